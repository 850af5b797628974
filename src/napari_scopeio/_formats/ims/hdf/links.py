"""Finding the file that an external link means, inside the folders that we may read."""

import ntpath
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from ...._errors import PartError
from ...._text import inert, quoted

_SETTING = "SCOPEIO_LINK_FOLDERS"
_MOST_FOLDERS_TRIED = 32
_NAME_ONLY = -1


class _Move(NamedTuple):
    """A guess at where a data set went: drop the first parts of a link, and start at `base`."""

    dropped: int
    base: Path

    def __call__(self, link: PurePath) -> Path:
        return self.base.joinpath(*link.parts[self.dropped :])


class Links:
    """The external links of one IMS file. It pickles with the folders that the user allowed."""

    def __init__(self, shown: Path, real: Path) -> None:
        self._name = real.name
        # The two differ where the IMS file is a symbolic link.
        self._own = list(dict.fromkeys([Path(os.path.realpath(shown.parent)), real.parent]))
        names = filter(None, map(str.strip, os.environ.get(_SETTING, "").split(os.pathsep)))
        self._extra = [Path(os.path.realpath(os.path.expanduser(name))) for name in names]
        self._moved: dict[PurePath, Path | None] | None = None
        self.notice: str | None = None
        """What to tell the user, if finding the files took a guess."""

    def resolve(self, text: str, holder: Path | None, all_links: Callable[[], list[str]]) -> Path:
        """`holder` is the linked file that holds this link; None for the IMS file itself."""
        link = _parse(text)
        folders = self._own if holder is None else [holder.parent]
        path = self._as_written(link, folders)
        is_usable = path is not None and self._is_allowed(path)
        if link.anchor and holder is None and not is_usable:
            if self._moved is None:
                self._moved = self._relocate({_parse(each) for each in all_links()})
            if link in self._moved and self._moved[link] is None:
                raise PartError(
                    f"it links to {quoted(str(link))} and to another file that cannot be told "
                    "from it here; put the linked files back into their own subfolders"
                )
            path = self._moved.get(link)
        if path is None and len(link.parts) < 2:
            raise PartError(f"it links to {quoted(link.name)}, which is not in the same folder")
        if path is None:
            raise PartError(
                f"it links to {quoted(link.name)} in {quoted(str(link.parent))}, which was not "
                "found; copy the linked files along with the IMS file, in their own folders"
            )
        if not self._is_allowed(path):
            raise PartError(
                f"it links to {quoted(path.name)}, which is not in the same folder but in "
                f"'{inert(str(path.parent))}'; to allow that, set the environment variable "
                f"{_SETTING} to that folder or one above it"
            )
        return path

    def _is_allowed(self, path: Path) -> bool:
        places = (path.parent, Path(os.path.realpath(path.parent)))
        return any(place.is_relative_to(root) for place in places for root in self._roots())

    def _roots(self) -> list[Path]:
        return [*self._own, *self._extra]

    def _as_written(self, link: PurePath, folders: Sequence[Path]) -> Path | None:
        if not link.anchor:
            paths = (Path(os.path.normpath(folder.joinpath(*link.parts))) for folder in folders)
            return next(filter(_is_file, paths), None)
        # Merely looking for a file on a server that the link names would contact that server.
        path = Path(os.path.normpath(link))
        is_here = any(Path(path.anchor) == Path(root.anchor) for root in self._roots())
        return path if is_here and _is_file(path) else None

    def _relocate(self, links: Iterable[PurePath]) -> dict[PurePath, Path | None]:
        """Where each absolute link leads now; None where two links would meet in one file."""
        by_drive: dict[PurePath, list[PurePath]] = {}
        claims: dict[PurePath, Path] = {}
        for link in sorted(links, key=str):
            if link.anchor:
                by_drive.setdefault(type(link)(link.anchor), []).append(link)
            if (path := self._as_written(link, self._own)) and self._is_allowed(path):
                claims[link] = path
        names = Counter(link.name.casefold() for group in by_drive.values() for link in group)
        moved = {}
        for group in by_drive.values():
            move = self._best_move(group, names)
            for link in group:
                if link not in claims and move is not None and _is_file(path := move(link)):
                    moved[link] = path
        uses = Counter([*set(claims.values()), *moved.values()])
        return {link: path if uses[path] == 1 else None for link, path in moved.items()}

    def _best_move(self, links: Sequence[PurePath], names: Counter[str]) -> _Move | None:
        """All the links move together, which keeps their files apart."""
        samples = list({link.parent: link for link in links[::-1]}.values())[-_MOST_FOLDERS_TRIED:]
        moves = list(self._moves(links))
        if len(samples) > 1 and all(names[link.name.casefold()] == 1 for link in links):
            moves += [_Move(_NAME_ONLY, folder) for folder in self._own]
        ratings = {}
        for move in moves:
            if found := [path for link in samples if _is_file(path := move(link))]:
                ratings[move] = (len(found), not any(map(self._is_in_another_copy, found))), found
        if not ratings:
            return None
        best = max(ratings, key=lambda move: ratings[move][0])
        rating, found = ratings[best]
        if best.dropped == _NAME_ONLY:
            self.notice = "its linked files have left their folders, and were matched by name alone"
        elif any(other == rating and files != found for other, files in ratings.values()):
            self.notice = (
                f"several folders hold files that its links could mean; those in "
                f"{quoted(found[0].parent.name)} match best"
            )
        return best

    def _moves(self, links: Sequence[PurePath]) -> Iterator[_Move]:
        """List the possible moves, starting with those that keep most of a link's folders."""
        folders = zip(*(link.parent.parts for link in links), strict=False)
        shared = next(
            (index for index, names in enumerate(folders) if len(set(names)) > 1 and index),
            min(len(link.parent.parts) for link in links),
        )
        above = (parent for folder in self._own for parent in folder.parents)
        bases = dict.fromkeys([*self._roots(), *above])
        for dropped in range(1, shared + 1):
            for base in bases:
                # Above our own folder, a file counts only if its folder also has the link's name.
                if base in self._roots() or all(len(link.parts) - dropped > 1 for link in links):
                    yield _Move(dropped, base)

    def _is_in_another_copy(self, path: Path) -> bool:
        """Whether a file lies with another IMS of our name, and so belongs to a copy."""
        for folder in path.parents:
            if folder in self._own:
                return False
            if _is_file(folder / self._name):
                return True
        return False


def _parse(text: str) -> PurePath:
    """Windows rules read both kinds of separator, but only Windows paths ignore case."""
    link = PureWindowsPath(ntpath.normpath(text))
    return link if link.drive else PurePosixPath(link.as_posix())


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # unlike Path.is_file, this never raises
