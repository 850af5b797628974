"""Finding the file that an external link means, inside the folders that we may read."""

import glob
import ntpath
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from ...._errors import PartError
from ...._storage.streams.local import LocalFile
from ...._text import escape_markup, quoted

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
        # The two folders differ if the IMS file is a symbolic link.
        self._own = list(dict.fromkeys([Path(os.path.realpath(shown.parent)), real.parent]))
        names = filter(None, map(str.strip, os.environ.get(_SETTING, "").split(os.pathsep)))
        self._extra = [Path(os.path.realpath(os.path.expanduser(name))) for name in names]
        self._moved: dict[PurePath, Path | None] | None = None
        self._moved_folders: dict[PurePath, Path] = {}
        self._listings: dict[Path, dict[str, tuple[int, int]]] = {}
        self.notice: str | None = None
        """What to tell the user, if finding the files took a guess."""

    def open(self, text: str, holder: Path | None, all_links: Callable[[], list[str]]) -> LocalFile:
        """`holder` is the linked file that holds this link; None for the IMS file itself."""
        path = self._resolve(text, holder, all_links)
        # Note the sizes and times of a folder's files now, to notice a change when they are read.
        if path.parent not in self._listings:
            self._listings[path.parent] = _sizes_and_times(path.parent, path.suffix)
        file = LocalFile.of(path)
        size, time = self._listings[path.parent].get(path.name, (file.size, file.modified_ns))
        return replace(file, size=size, modified_ns=time)

    def _resolve(self, text: str, holder: Path | None, all_links: Callable[[], list[str]]) -> Path:
        link = parse_link(text)
        folders = self._own if holder is None else [holder.parent]
        path = self._as_written(link, folders)
        if link.anchor and not (path and _lies_in(path, self._own)):
            if holder is None:
                path = self._after_move(link, all_links)
            elif (folder := self._moved_folders.get(link.parent)) and _is_file(folder / link.name):
                path = folder / link.name
        if path is None and len(link.parts) < 2:
            raise PartError(f"it links to {quoted(link.name)}, which is not in the same folder")
        if path is None:
            raise PartError(
                f"it links to {quoted(link.name)} in {quoted(str(link.parent))}, which was not "
                "found; copy the linked files along with the IMS file, in their own folders"
            )
        if not _lies_in(path, self._roots()):
            raise PartError(
                f"it links to {quoted(path.name)}, which is not in the same folder but in "
                f"'{escape_markup(str(path.parent))}'; to allow that, set the environment variable "
                f"{_SETTING} to that folder or one above it"
            )
        return path

    def _after_move(self, link: PurePath, all_links: Callable[[], list[str]]) -> Path | None:
        if self._moved is None:
            self._moved = self._relocate({parse_link(each) for each in all_links()})
        path = self._moved.get(link)
        if path is None and link in self._moved:
            raise PartError(
                f"it links to {quoted(str(link))} and to another file that cannot be told "
                "from it here; put the linked files back into their own subfolders"
            )
        if path is not None:
            self._moved_folders[link.parent] = path.parent
        return path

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
        """The current path of each moved absolute link; None if two links lead to one file."""
        by_drive: dict[PurePath, list[PurePath]] = {}
        claims: dict[PurePath, Path] = {}
        for link in sorted(links, key=str):
            if link.anchor:
                by_drive.setdefault(type(link)(link.anchor), []).append(link)
            path = self._as_written(link, self._own)
            if path and (not link.anchor or _lies_in(path, self._own)):
                claims[link] = path
        names = Counter(link.name.casefold() for group in by_drive.values() for link in group)
        moved = {}
        for group in by_drive.values():
            move = self._best_move(group, names)
            for link in group:
                # A link into the IMS folder has not moved: if its file is absent, it is lost.
                is_settled = link in claims or any(map(Path(link).is_relative_to, self._own))
                if not is_settled and move is not None and _is_file(path := move(link)):
                    moved[link] = path
        uses = Counter([*set(claims.values()), *moved.values()])
        return {link: path if uses[path] == 1 else None for link, path in moved.items()}

    def _best_move(self, links: Sequence[PurePath], names: Counter[str]) -> _Move | None:
        """Choose one move for all the links, so that different links keep different files."""
        samples = list({link.parent: link for link in links[::-1]}.values())[-_MOST_FOLDERS_TRIED:]
        moves = list(self._moves(links))
        if len(samples) > 1 and all(names[link.name.casefold()] == 1 for link in links):
            moves += [_Move(_NAME_ONLY, folder) for folder in self._own]
        found = {move: [at for link in samples if _is_file(at := move(link))] for move in moves}
        # Avoid files that belong to a copy of the data set, known by an IMS file of the same name.
        ratings = {
            move: (len(paths), not any(map(self._is_in_a_copy, paths)))
            for move, paths in found.items()
        }
        best = max(ratings.values(), default=(0, True))
        if not best[0]:
            return None
        return self._choose(
            {move: found[move] for move in moves if ratings[move] == best}, samples[0]
        )

    def _choose(self, options: dict[_Move, list[Path]], link: PurePath) -> _Move:
        """Choose among equally good moves. The first option keeps most of the link's path."""
        first = next(iter(options))
        at_home = (m for m, paths in options.items() if all(_lies_in(p, self._own) for p in paths))
        chosen = next(at_home, first)
        elsewhere = options[first][-1]
        is_named = not set(self._extra).isdisjoint(self._own)
        if options[chosen] != options[first] and chosen.dropped != first.dropped and not is_named:
            # Either the IMS folder was renamed, or the link means a same-named file elsewhere.
            if elsewhere.parent in self._extra:
                return first
            if not self._has_its_own_ims(elsewhere):
                raise PartError(
                    f"it links to {quoted(elsewhere.name)}, which is both with the IMS file and "
                    f"in '{escape_markup(str(elsewhere.parent))}'; set the environment variable "
                    f"{_SETTING} to that folder or to the IMS file's own, whichever is meant"
                )
        dropped_folders = link.parent.parts[: chosen.dropped]
        if chosen.dropped == _NAME_ONLY or self._own[0].name in dropped_folders[:-1]:
            self.notice = "its linked files have left their folders, and were matched by name alone"
        elif not is_named and any(paths != options[chosen] for paths in options.values()):
            self.notice = (
                f"several folders hold files that its links could mean; those in "
                f"{quoted(options[chosen][0].parent.name)} are used"
            )
        return chosen

    def _moves(self, links: Sequence[PurePath]) -> Iterator[_Move]:
        """List the possible moves, starting with those that keep most of a link's folders."""
        folders = zip(*(link.parent.parts for link in links), strict=False)
        shared = next(
            (index for index, names in enumerate(folders) if len(set(names)) > 1 and index),
            min(len(link.parent.parts) for link in links),
        )
        above = (parent for folder in self._roots() for parent in folder.parents)
        bases = dict.fromkeys([*self._roots(), *above])
        for dropped in range(1, shared + 1):
            for base in bases:
                # Above the allowed folders, a folder name must match as well as the file name.
                if base in self._roots() or all(len(link.parts) - dropped > 1 for link in links):
                    yield _Move(dropped, base)

    def _is_in_a_copy(self, path: Path) -> bool:
        """Whether a file outside the IMS folder has a same-named IMS file beside or above it."""
        if _lies_in(path, self._own):
            return False
        return any(os.path.lexists(folder / self._name) for folder in path.parents)

    def _has_its_own_ims(self, path: Path) -> bool:
        """Whether a file has an IMS file beside or above it, in a folder not shared with ours."""
        if _lies_in(path, self._own):
            return False
        folders = (folder for folder in path.parents if folder not in self._own[0].parents)
        return any(glob.glob("*.[iI][mM][sS]", root_dir=folder) for folder in folders)


def _sizes_and_times(folder: Path, suffix: str) -> dict[str, tuple[int, int]]:
    listing = {}
    with suppress(OSError):
        for path in folder.iterdir():
            if path.suffix == suffix:
                status = path.stat()
                listing[path.name] = status.st_size, status.st_mtime_ns
    return listing


def _lies_in(path: Path, roots: Sequence[Path]) -> bool:
    places = (path.parent, Path(os.path.realpath(path.parent)))
    return any(place.is_relative_to(root) for place in places for root in roots)


def parse_link(text: str) -> PurePath:
    """Parse a link with either separator. With a drive it is a Windows path, and ignores case."""
    link = PureWindowsPath(ntpath.normpath(text))
    return link if link.drive else PurePosixPath(link.as_posix())


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # unlike Path.is_file, this never raises
