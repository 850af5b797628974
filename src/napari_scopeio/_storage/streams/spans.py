"""Fetching the byte ranges that a read will need: near ones merged, and several at once."""

import bisect
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from operator import attrgetter

from ..._forking import after_fork
from ..._limits import MIB
from .. import pool
from .files import ByteRange

LONGEST_SPAN = 2 * MIB
_WIDEST_GAP = 32 * 1024
_AT_ONCE = 8
_START = attrgetter("start")


@cache
def _executor() -> ThreadPoolExecutor:
    # These threads only wait for replies, so their number does not depend on the CPU cores.
    return ThreadPoolExecutor(2 * _AT_ONCE, thread_name_prefix="scopeio-fetch")


after_fork(_executor.cache_clear)


@dataclass(eq=False)
class _Span:
    """The bytes that one request fetches."""

    start: int
    stop: int
    unread: int
    turn: int
    """The index of the span's first byte range in the order of reading."""
    reply: "Future[bytes] | None" = None


def _merged(byte_ranges: Iterable[ByteRange]) -> Iterator[_Span]:
    span, covered = None, 0
    for (offset, count), turn in sorted((each, turn) for turn, each in enumerate(byte_ranges)):
        for start in range(max(offset, covered), offset + count, LONGEST_SPAN):
            covered = min(start + LONGEST_SPAN, offset + count)
            if span and start - span.stop <= _WIDEST_GAP and covered - span.start <= LONGEST_SPAN:
                span.stop, span.turn = covered, min(span.turn, turn)
                span.unread += covered - start
                continue
            if span:
                yield span
            span = _Span(start, covered, covered - start, turn)
    if span:
        yield span


class Spans:
    """Keeps a few requests ahead of the readers, and drops each reply once it has been read."""

    def __init__(self, fetch: Callable[[int, int], bytes]) -> None:
        self._fetch = fetch
        self._lock = threading.Lock()
        self._spans: list[_Span] = []
        self._waiting: deque[_Span] = deque()
        self._ahead: set[_Span] = set()

    def add(self, byte_ranges: Iterable[ByteRange]) -> None:
        """Queue byte ranges for fetching, except those that are queued already and still unread."""
        byte_ranges = list(byte_ranges)
        with self._lock:
            spans = list(_merged(filter(None, map(self._uncovered, byte_ranges))))
            if not spans:
                return
            self._spans = sorted([*self._spans, *spans], key=_START)
            self._waiting.extend(sorted(spans, key=attrgetter("turn")))
            self._keep_ahead()

    def _index_at(self, offset: int) -> int | None:
        index = bisect.bisect_right(self._spans, offset, key=_START) - 1
        return index if index >= 0 and offset < self._spans[index].stop else None

    def _uncovered(self, byte_range: ByteRange) -> ByteRange | None:
        start, stop = byte_range[0], sum(byte_range)
        while start < stop and (index := self._index_at(start)) is not None:
            start = self._spans[index].stop
        return (start, stop - start) if start < stop else None

    def _keep_ahead(self) -> None:
        while self._waiting and len(self._ahead) < _AT_ONCE:
            if (span := self._waiting.popleft()).reply is None:
                self._ahead.add(span)
                self._start(span)

    def _start(self, span: _Span) -> None:
        with suppress(RuntimeError), pool.SUBMITTING:  # the interpreter may be exiting
            span.reply = _executor().submit(self._fetch, span.start, span.stop)

    def take(self, offset: int, count: int) -> memoryview | None:
        """As much of a byte range's start as one span holds; None if no span has `offset`."""
        with self._lock:
            if (index := self._index_at(offset)) is None:
                return None
            span = self._spans[index]
            count = min(count, span.stop - offset)
            span.unread -= count
            if span.unread <= 0:
                del self._spans[index]
            if span.reply is None:
                self._start(span)
            self._ahead.discard(span)
            self._keep_ahead()
        data = span.reply.result() if span.reply else self._fetch(span.start, span.stop)
        return memoryview(data)[offset - span.start :][:count]

    def close(self) -> None:
        with self._lock:
            for span in self._ahead:
                if span.reply is not None:
                    span.reply.cancel()
            self._spans, self._waiting, self._ahead = [], deque(), set()
