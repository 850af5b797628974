"""Reading a file in few requests, for servers and network drives, where each request is slow."""

from collections.abc import Callable, Hashable, Iterable

from ..._progress import stop_if_cancelled
from ..cache import CACHE
from .files import ByteRange, Handle
from .spans import LONGEST_SPAN, Spans

PAGE_BYTES = 32 * 1024
_PAGES_PER_READ = 4
_PAGES_PER_REQUEST = LONGEST_SPAN // PAGE_BYTES
_PAGES_PER_HANDLE = 2 * _PAGES_PER_REQUEST


def keep_first_page(key: Hashable, data: bytes) -> None:
    CACHE.put({(key, "page", 0): memoryview(data)})


class PlannedHandle(Handle):
    """Merges and prefetches announced reads. Small reads, as of headers, use cached pages.

    `fetch(start, stop)` makes one request, on any thread. Handles with one `key` share pages.
    """

    def __init__(self, fetch: Callable[[int, int], bytes], size: int, key: Hashable) -> None:
        self._fetch, self.size, self._key = fetch, size, key
        self._spans = Spans(fetch)
        # The handle keeps its own pages too, since the shared cache may be too small.
        self._pages: dict[int, memoryview] = {}

    @property
    def is_slow(self) -> bool:
        return True

    def close(self) -> None:
        self._spans.close()
        self._pages.clear()

    def expect(self, byte_ranges: Iterable[ByteRange]) -> None:
        inside = ((at, count) for at, count in byte_ranges if count > 0 and at + count <= self.size)
        self._spans.add(each for each in inside if not all(map(self._has, _pages_of(*each))))

    def expect_headers(self, offset: int, count: int) -> None:
        pages = _pages_of(offset, min(count, LONGEST_SPAN, self.size - offset))
        if missing := [page for page in pages if not self._has(page)]:
            self._page(range(missing[0], missing[-1] + 1))

    def view(self, offset: int, count: int, what: str = "the data") -> memoryview:
        self.require(offset, count, what)
        first = self._next(offset, count) if count else memoryview(b"")
        if len(first) == count:
            return first
        buffer = memoryview(bytearray(count))
        buffer[: len(first)] = first
        self.read_into(offset + len(first), buffer[len(first) :], what)
        return buffer

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        self.require(offset, len(buffer), what)
        while buffer:
            part = self._next(offset, len(buffer))
            buffer[: len(part)] = part
            offset, buffer = offset + len(part), buffer[len(part) :]

    def _next(self, offset: int, count: int) -> memoryview:
        """The leading part of a byte range; empty if it was only just requested, so call again."""
        if part := self._spans.take(offset, count):
            return part
        pages = _pages_of(offset, count)
        if len(pages) > _PAGES_PER_READ and not self._has(pages[0]):
            self._spans.add([(offset, count)])
            return memoryview(b"")
        return self._page(pages)[offset - pages[0] * PAGE_BYTES :][:count]

    def _has(self, page: int) -> bool:
        return page in self._pages or (self._key, "page", page) in CACHE

    def _page(self, pages: range) -> memoryview:
        """The first of `pages`. If it must be fetched, the same request fetches the others."""
        if (page := self._pages.get(pages[0])) is None:
            if len(self._pages) > _PAGES_PER_HANDLE:
                self._pages = {}
            page = CACHE.get((self._key, "page", pages[0]), lambda: self._load(pages))
            self._pages[pages[0]] = page
        return page

    def _load(self, pages: range) -> memoryview:
        stop_if_cancelled()
        # Fetch as many pages as are cached just before, so that sequential requests keep growing.
        first, behind = pages[0], 0
        while behind < _PAGES_PER_REQUEST and self._has(first - behind - 1):
            behind += 1
        stop = max(pages.stop, first + behind)
        while stop > pages.stop and self._has(stop - 1):
            stop -= 1
        data = self._fetch(first * PAGE_BYTES, min(stop * PAGE_BYTES, self.size))
        loaded = {
            page: memoryview(data[at : at + PAGE_BYTES])
            for page, at in enumerate(range(0, len(data), PAGE_BYTES), first)
        }
        self._pages.update(loaded)
        CACHE.put({(self._key, "page", page): part for page, part in loaded.items()})
        return loaded[first]


def _pages_of(offset: int, count: int) -> range:
    if count <= 0:
        return range(0)
    return range(offset // PAGE_BYTES, (offset + count - 1) // PAGE_BYTES + 1)
