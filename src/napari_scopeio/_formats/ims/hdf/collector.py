"""Keeping the garbage collector from a deadlock with h5py.

h5py holds its lock while it reads, and a remote read waits for fsspec's thread. If that thread
collected any object of h5py meanwhile, it would wait for the lock for ever.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ...._forking import after_fork


class _Pauses:
    def __init__(self) -> None:
        self.lock, self.count, self.was_enabled = threading.RLock(), 0, False

    def end_all(self) -> None:
        if self.count and self.was_enabled:
            gc.enable()
        self.lock, self.count = threading.RLock(), 0


_PAUSES = _Pauses()
after_fork(_PAUSES.end_all)


@contextmanager
def collector_paused() -> Iterator[None]:
    with _PAUSES.lock:
        if not _PAUSES.count:
            _PAUSES.was_enabled = gc.isenabled()
            gc.disable()
        _PAUSES.count += 1
    try:
        yield
    finally:
        with _PAUSES.lock:
            _PAUSES.count -= 1
            if not _PAUSES.count and _PAUSES.was_enabled:
                gc.enable()
