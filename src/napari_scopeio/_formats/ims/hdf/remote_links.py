"""Finding the file that an external link means, under the prefix of a remote IMS file."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import PurePath

from ...._errors import PartError
from ...._places import Url
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import denies_what_it_lacks, file_if_there
from ...._text import quoted
from .links import parse_link

_MOST_FOLDERS_TRIED = 8


class RemoteLinks:
    """Resolves links only below the IMS file's folder, never to another host or bucket."""

    notice: str | None = None

    def __init__(self, url: Url) -> None:
        self._folder = url.parent
        self._dropped: int | None = None

    def open(self, text: str, holder: Url | None, all_links: Callable[[], list[str]]) -> FileRef:
        """`holder` is the linked file that holds this link; None for the IMS file itself."""
        link = parse_link(text)
        if not link.anchor:
            url = (holder.parent if holder else self._folder).below(link.parts)
            if url is None:
                raise PartError(f"it links to {quoted(text)}, which is not under its own folder")
            if file := file_if_there(url):
                return file
        has_passed_over = False
        for dropped in self._ways_to_shorten(link, all_links) if link.anchor else ():
            url = self._folder.below(link.parts[dropped:])
            if url and (file := file_if_there(url)):
                self._dropped = dropped
                if has_passed_over and denies_what_it_lacks(self._folder):
                    self.notice = (
                        f"the server does not tell absent files from forbidden ones, so "
                        f"{quoted('/'.join(link.parts[dropped:]))} is taken for the linked file"
                    )
                return file
            has_passed_over = True
        raise PartError(
            f"it links to {quoted(link.name)}, which was not found under its own folder; "
            "upload the linked files along with the IMS file"
        )

    def _ways_to_shorten(self, link: PurePath, all_links: Callable[[], list[str]]) -> Iterator[int]:
        """How many leading parts of a link to try dropping.

        Only folders that all links share are dropped, so two links never lead to one file.
        """
        if self._dropped is not None:
            yield from [self._dropped] if self._dropped < len(link.parts) else []
            return
        others = (other for other in map(parse_link, all_links()) if other.anchor)
        columns = zip(*(each.parent.parts for each in {link, *others}), strict=False)
        shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, columns))
        yield from range(max(1, shared - _MOST_FOLDERS_TRIED), shared + 1)
