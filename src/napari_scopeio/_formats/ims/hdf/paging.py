"""Serving many small reads that lie close together with a few large ones."""

from ...._storage.streams.files import Handle

_MOST_PAGES = 12


class PagedHandle(Handle):
    """Caches the first `_MOST_PAGES` pages touched; other reads go straight to the file."""

    def __init__(self, base: Handle, page_bytes: int) -> None:
        self._base, self._page_bytes, self.size = base, page_bytes, base.size
        self._pages: dict[int, memoryview] = {}

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        number, start = divmod(offset, self._page_bytes)
        if number not in self._pages and len(self._pages) < _MOST_PAGES and offset < self.size:
            first = offset - start
            count = min(self._page_bytes, self.size - first)
            self._pages[number] = memoryview(self._base.read(first, count, what))
        part = self._pages.get(number, memoryview(b""))[start : start + len(buffer)]
        if len(part) == len(buffer):
            buffer[:] = part
        else:
            self._base.read_into(offset, buffer, what)
