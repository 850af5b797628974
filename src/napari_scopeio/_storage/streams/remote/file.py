"""A file at a URL."""

import hashlib
import sys
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from ...._errors import ScopeioError
from ...._places import Url
from ...cache import CACHE
from ..files import FileRef, Handle, HandleStream, Stretch
from .downloads import DOWNLOADS
from .replies import Reply
from .spans import Spans
from .transport import fetch

# Headers take many small reads that lie close together, so those are served from pages.
_PAGE = 32 * 1024
_PAGES_PER_READ = 4
_PAGES_PER_HANDLE = 64

# For each opening, how many replies have shown the file to be unchanged.
_confirmations: Counter[str] = Counter()


@dataclass(frozen=True)
class RemoteFile(FileRef):
    path: Url
    tag: str | None = field(repr=False)

    @classmethod
    def of(cls, url: Url, opening: str = "") -> Self:
        opening = opening or uuid.uuid4().hex
        data, size, tag, _ = fetch(url, slice(0, _PAGE), opening)
        if size is None:  # the place of the last byte tells
            last = fetch(url, slice(-1, None), opening) if data else Reply(b"", 0, tag)
            size = last.start + len(last.data)
            if last.tag != tag or size < len(data):
                raise ScopeioError(f"{url}: the server does not tell its size")
        file = cls(url, size, tag, opening=opening)
        CACHE.get((file.opening, 0), lambda: memoryview(data))
        return file

    @property
    def version(self) -> tuple[object, ...]:
        # The query or an option, such as the endpoint, may be all that tells two files apart.
        secrets = ascii((self.path.whole, self.path.options)).encode()
        return hashlib.sha256(secrets).hexdigest(), self.size, self.tag or self.opening

    def fetch(self, start: int, stop: int) -> bytes:
        copy = DOWNLOADS.find(self.path)
        if (
            copy
            and self.opening in copy.openings
            and (copy.size, copy.tag) == (self.size, self.tag)
        ):
            return (copy.read(slice(start, stop)) or self._ask(start, stop)).data
        return self._ask(start, stop).data

    def _ask(self, start: int, stop: int) -> Reply:
        try:
            reply = fetch(self.path, slice(start, stop), self.opening)
        except FileNotFoundError:
            raise self.changed("moved or removed") from None
        is_whole = len(reply.data) == len(range(self.size)[start:stop])
        if not is_whole or reply.size not in (None, self.size) or reply.tag != self.tag:
            raise self.changed()
        _confirmations[self.opening] += 1
        return reply

    @contextmanager
    def open(self) -> Iterator[Handle]:
        handle = _RemoteHandle(self)
        try:
            yield handle
        finally:
            handle.close()

    @contextmanager
    def watched(self) -> Iterator[Handle]:
        before = _confirmations[self.opening]
        with self.open() as handle:
            yield handle
        if _confirmations[self.opening] == before:
            self._ask(0, 1)


class _RemoteHandle(Handle):
    def __init__(self, file: RemoteFile) -> None:
        self._file, self.size = file, file.size
        self.raw = HandleStream(self)
        self._spans = Spans(file.fetch)
        self._pages: dict[int, memoryview] = {}
        self._failure: ScopeioError | None = None

    def close(self) -> None:
        self._spans.close()
        self._pages.clear()
        # A library that reads `raw` may have taken a fault of the network for damage, or hidden it.
        # Its traceback may hold HDF5's reference to us. Kept, that circle would crash the exit.
        failure, self._failure = self._failure, None
        if failure is not None and not isinstance(sys.exception(), KeyboardInterrupt):
            raise failure

    def expect(self, stretches: Iterable[Stretch]) -> None:
        inside = ((at, count) for at, count in stretches if count > 0 and at + count <= self.size)
        self._spans.add(stretch for stretch in inside if not self._is_at_hand(*stretch))

    def _is_at_hand(self, offset: int, count: int) -> bool:
        return all((self._file.opening, page) in CACHE for page in _pages_of(offset, count))

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        self.require(offset, len(buffer), what)
        if self._failure is not None:
            raise self._failure
        try:
            while buffer:
                part = self._spans.take(offset, len(buffer)) or self._unexpected(
                    offset, len(buffer)
                )
                buffer[: len(part)] = part
                offset, buffer = offset + len(part), buffer[len(part) :]
        except ScopeioError as error:
            self._failure = error
            raise

    def _unexpected(self, offset: int, count: int) -> memoryview:
        """The first of these bytes, or none if they are now on their way."""
        pages = _pages_of(offset, count)
        if len(pages) > _PAGES_PER_READ:
            self._spans.add([(offset, count)])
            return memoryview(b"")
        return self._page(pages)[offset - pages[0] * _PAGE :][:count]

    def _page(self, pages: range) -> memoryview:
        """The first of these pages. If that takes a request, the others come with it."""

        def load() -> memoryview:
            data = self._file.fetch(pages[0] * _PAGE, min(pages.stop * _PAGE, self.size))
            for index, page in enumerate(pages[1:], 1):
                self._pages[page] = memoryview(data[index * _PAGE : (index + 1) * _PAGE])
            return memoryview(data[:_PAGE])

        # The shared cache may be too small to keep anything.
        if len(self._pages) > _PAGES_PER_HANDLE:
            self._pages.clear()
        key = self._file.opening, pages[0]
        page = self._pages[pages[0]] = CACHE.get(key, lambda: self._pages.get(pages[0]) or load())
        return page


def _pages_of(offset: int, count: int) -> range:
    return range(offset // _PAGE, (offset + count - 1) // _PAGE + 1)
