"""A file at a URL."""

import hashlib
import sys
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from ...._errors import ScopeioError
from ...._places import Url
from ..files import FileRef, Handle
from ..planned import PAGE_BYTES, PlannedHandle, keep_first_page
from .downloads import DOWNLOADS
from .replies import Reply
from .transport import fetch

# For each opened URL, by its random ID: the count of replies that showed an unchanged file.
_confirmations: Counter[str] = Counter()


@dataclass(frozen=True)
class RemoteFile(FileRef):
    path: Url
    tag: str | None = field(repr=False)

    @classmethod
    def of(cls, url: Url, opening: str = "") -> Self:
        opening = opening or uuid.uuid4().hex
        data, size, tag, _ = fetch(url, slice(0, PAGE_BYTES), opening)
        if size is None:  # ask for the last byte, whose offset gives the size
            last = fetch(url, slice(-1, None), opening) if data else Reply(b"", 0, tag)
            size = last.start + len(last.data)
            if last.tag != tag or size < len(data):
                raise ScopeioError(f"{url}: the server does not tell its size")
        file = cls(url, size, tag, opening=opening)
        keep_first_page(file.cache_key, data)
        return file

    @property
    def version(self) -> tuple[object, ...]:
        # The query or an option, such as the endpoint, may be all that tells two files apart.
        secrets = ascii((self.path.whole, self.path.options)).encode()
        return hashlib.sha256(secrets).hexdigest(), self.size, self.tag or self.opening

    @property
    def is_slow(self) -> bool:
        return True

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


class _RemoteHandle(PlannedHandle):
    def __init__(self, file: RemoteFile) -> None:
        super().__init__(file.fetch, file.size, file.cache_key)
        self._failure: ScopeioError | None = None

    def close(self) -> None:
        super().close()
        # Raise a network failure again: a library that reads `raw` may have hidden it or taken it
        # for damage. Forget it first, since its traceback may hold HDF5's reference to this handle,
        # and that cycle would crash Python at exit.
        failure, self._failure = self._failure, None
        if failure is not None and not isinstance(sys.exception(), KeyboardInterrupt):
            raise failure

    def _next(self, offset: int, count: int) -> memoryview:
        if self._failure is not None:
            raise self._failure
        try:
            return super()._next(offset, count)
        except ScopeioError as error:
            self._failure = error
            raise
