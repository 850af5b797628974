"""Reading an open local file: directly on a quick drive, or in merged requests on a slow one."""

import io
import os
import threading
from collections.abc import Callable, Hashable, Iterable
from time import perf_counter

from ..._errors import PartError
from .files import ByteRange, Handle, HandleStream
from .pace import Pace
from .planned import PlannedHandle

_LONGEST_READ = 2**30  # macOS refuses 2 GiB and more in one call


class Descriptors:
    """The system's handles of one file, opened when they are needed.

    Without positioned reads, as on Windows, each thread that waits for the drive needs its own
    handle.
    """

    def __init__(self, open_raw: Callable[[], io.FileIO], pace: Pace, is_positioned: bool) -> None:
        self._open_raw, self._pace, self._is_positioned = open_raw, pace, is_positioned
        self.opened: list[io.FileIO] = []
        self._idle: list[io.FileIO] = []
        self._first_lock, self._returned = threading.Lock(), threading.Condition()
        self._requests, self._is_stopped = 0, False

    def first(self) -> io.FileIO:
        if not self.opened:
            with self._first_lock:
                if not self.opened:
                    self._give_back(self._another())
        return self.opened[0]

    def _another(self) -> io.FileIO:
        raw = self._open_raw()
        self.opened.append(raw)
        return raw

    def _borrow(self) -> io.FileIO:
        with self._returned:
            # On a quick drive a read ends sooner than another handle would open.
            while self.opened and not self._idle and not self._pace.is_slow:
                self._returned.wait()
            if self._idle:
                return self._idle.pop()
        return self._another()

    def _give_back(self, raw: io.FileIO) -> None:
        with self._returned:
            self._idle.append(raw)
            self._returned.notify_all()

    def fetch(self, start: int, stop: int) -> bytes:
        """Read for a `PlannedHandle`, whose threads may still call after the readers finish."""
        with self._returned:
            if self._is_stopped:
                raise PartError("the file is closed")
            self._requests += 1
        try:
            return self.read(start, stop)
        finally:
            with self._returned:
                self._requests -= 1
                self._returned.notify_all()

    def stop(self) -> None:
        """Wait for the requests that are under way, and refuse any more."""
        with self._returned:
            self._is_stopped = True
            self._returned.wait_for(lambda: not self._requests)

    def read(self, start: int, stop: int, what: str = "the data") -> bytes:
        count = stop - start
        if self._is_positioned and count <= _LONGEST_READ:
            descriptor, started = self.first().fileno(), perf_counter()
            try:
                if len(data := os.pread(descriptor, count, start)) == count:
                    self._pace.note_read(perf_counter() - started, count)
                    return data
            except OSError:
                pass  # `read_into` below tries again, and reports the error
        buffer = bytearray(count)
        self.read_into(start, memoryview(buffer), what)
        return bytes(buffer)

    def read_into(self, offset: int, buffer: memoryview, what: str) -> None:
        raw = self.first() if self._is_positioned else self._borrow()
        try:
            while buffer:
                started = perf_counter()
                count = self._read_some(raw, offset, buffer[:_LONGEST_READ])
                if not count:
                    raise PartError(f"the file was shortened while {what} was read")
                self._pace.note_read(perf_counter() - started, count)
                offset, buffer = offset + count, buffer[count:]
        except OSError as error:
            raise PartError(f"{what} cannot be read: {error.strerror or error}") from error
        finally:
            if not self._is_positioned:
                self._give_back(raw)

    def _read_some(self, raw: io.FileIO, offset: int, buffer: memoryview) -> int:
        if self._is_positioned:
            return os.preadv(raw.fileno(), [buffer], offset)
        raw.seek(offset)
        return raw.readinto(buffer) or 0

    def close(self) -> None:
        for raw in self.opened:
            raw.close()


class DriveHandle(Handle):
    """Switches to a `PlannedHandle` as soon as the drive proves slow, even within one read."""

    def __init__(self, descriptors: Descriptors, pace: Pace, size: int, key: Hashable) -> None:
        self._descriptors, self._pace, self.size, self._key = descriptors, pace, size, key
        self._plan: PlannedHandle | None = None
        self._lock = threading.Lock()
        self._may_plan = True
        # Kept in case the drive proves slow: ranges to prefetch, and offsets already read.
        self._announced: list[Iterable[ByteRange]] = []
        self._started: set[int] = set()

    @property
    def is_slow(self) -> bool:
        return self._planned() is not None

    @property
    def raw(self) -> io.RawIOBase:
        if self.is_slow:
            return HandleStream(self)
        self._may_plan = False  # prefetching threads would move the file position
        return self._descriptors.first()

    def _planned(self, offset: int | None = None) -> PlannedHandle | None:
        """The `PlannedHandle` if the drive is slow. Else None, and `offset` is noted as read."""
        if self._plan is None and self._pace.is_slow and self._may_plan:
            with self._lock:
                if self._plan is None:
                    plan = PlannedHandle(self._descriptors.fetch, self.size, self._key)
                    for byte_ranges in self._announced:
                        plan.expect(each for each in byte_ranges if each[0] not in self._started)
                    self._plan = plan
        if self._plan is None and self._announced and offset is not None:
            self._started.add(offset)
        return self._plan

    def expect(self, byte_ranges: Iterable[ByteRange]) -> None:
        if plan := self._planned():
            plan.expect(byte_ranges)
        else:
            self._announced.append(byte_ranges)

    def expect_headers(self, offset: int, count: int) -> None:
        if plan := self._planned():
            plan.expect_headers(offset, count)

    def read(self, offset: int, count: int, what: str = "the data") -> bytes:
        if plan := self._planned(offset):
            return plan.read(offset, count, what)
        self.require(offset, count, what)
        return self._descriptors.read(offset, offset + count, what)

    def view(self, offset: int, count: int, what: str = "the data") -> memoryview:
        plan = self._planned()
        return plan.view(offset, count, what) if plan else super().view(offset, count, what)

    def read_into(self, offset: int, buffer: memoryview, what: str = "the data") -> None:
        if plan := self._planned(offset):
            plan.read_into(offset, buffer, what)
            return
        self.require(offset, len(buffer), what)
        self._descriptors.read_into(offset, buffer, what)

    def close(self) -> None:
        self._announced.clear()
        if self._plan is not None:
            self._plan.close()
            self._descriptors.stop()
