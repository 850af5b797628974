"""Finding the file that an external link means, under the prefix of a remote IMS file."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import PurePath

from ...._errors import PartError, ScopeioError
from ...._places import Url
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import file_at
from ...._text import quoted
from .links import parse_link

_MOST_FOLDERS_TRIED = 8


class RemoteLinks:
    """A link gives only names below the IMS file's folder. It never gives a host or a bucket."""

    notice = None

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
            with suppress(FileNotFoundError):
                return file_at(url)
        # A bucket that may not be listed denies access to a file that it lacks.
        refusal = None
        for dropped in self._ways_to_shorten(link, all_links) if link.anchor else ():
            if url := self._folder.below(link.parts[dropped:]):
                try:
                    file = file_at(url)
                except (FileNotFoundError, ScopeioError) as error:
                    refusal = error if isinstance(error, ScopeioError) else refusal
                    continue
                self._dropped = dropped
                return file
        raise refusal or PartError(
            f"it links to {quoted(link.name)}, which was not found under its own folder; "
            "upload the linked files along with the IMS file"
        )

    def _ways_to_shorten(self, link: PurePath, all_links: Callable[[], list[str]]) -> Iterator[int]:
        """Only folders that all links share are dropped, so two links never become one."""
        if self._dropped is not None:
            yield from [self._dropped] if self._dropped < len(link.parts) else []
            return
        others = (other for other in map(parse_link, all_links()) if other.anchor)
        columns = zip(*(each.parent.parts for each in {link, *others}), strict=False)
        shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, columns))
        yield from range(max(1, shared - _MOST_FOLDERS_TRIED), shared + 1)
