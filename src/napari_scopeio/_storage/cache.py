"""The one bounded cache of decoded blocks."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from .._forking import after_fork, cached_property
from .._limits import MIB
from . import memory, settings

_SETTING = "SCOPEIO_CACHE_MB"
_STREAMING_GROWTH = 256 * MIB
_ENTRY_OVERHEAD = 512


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Block = TypeVar("Block", bound=Sized | None)


def _cost(block: Sized | None) -> int:
    """The bytes that a cache entry counts for. None stands for a block that was never written."""
    return _ENTRY_OVERHEAD + (0 if block is None else block.nbytes)


class BlockCache:
    """Least recently used blocks go first. Two threads never decode one block twice."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Start afresh without taking the lock, as a forked child must."""
        self._lock = threading.Lock()
        self._blocks: OrderedDict[Hashable, Any] = OrderedDict()
        self._loading: dict[Hashable, threading.Event] = {}
        self._ceilings: list[int] = []
        self.nbytes = 0

    @cached_property
    def capacity(self) -> int:
        default = min(2048, memory.process_limit() // 8 // MIB)
        return settings.whole_number(_SETTING, default) * MIB

    def _limit(self) -> int:
        # A dask worker's memory limit is visible only inside its tasks, so look it up each time.
        worker = memory.worker_limit()
        if worker is None or settings.is_set(_SETTING):
            return self.capacity
        return min(self.capacity, worker // 8)

    def clear(self) -> None:
        with self._lock:
            self._blocks.clear()
            self.nbytes = 0

    @contextmanager
    def streaming(self, growth: int = _STREAMING_GROWTH) -> Iterator[None]:
        """Limit the cache's growth during one pass over whole images, such as a save."""
        with self._lock:
            ceiling = self.nbytes + growth
            self._ceilings.append(ceiling)
        try:
            yield
        finally:
            with self._lock:
                self._ceilings.remove(ceiling)

    @property
    def is_streaming(self) -> bool:
        return bool(self._ceilings)

    def wants_whole_blocks(self, read_bytes: int) -> bool:
        """Whether a read of this size should also cache the blocks that it needs in full."""
        return read_bytes <= 64 * MIB and self.has_room_for(read_bytes)

    def has_room_for(self, count: int) -> bool:
        """Whether this many bytes are few enough to stay cached beside other layers' blocks."""
        return not self.is_streaming and count <= self._limit() // 8

    def __contains__(self, key: Hashable) -> bool:
        return key in self._blocks

    def get(self, key: Hashable, load: Callable[[], Block], *, keep: bool = True) -> Block:
        while True:
            with self._lock:
                if key in self._blocks:
                    self._blocks.move_to_end(key)
                    found: Block = self._blocks[key]
                    return found
                other_thread = self._loading.get(key)
                if other_thread is None:
                    if keep:
                        self._loading[key] = threading.Event()
                    break
            other_thread.wait()
        if not keep:
            return load()
        try:
            block = load()
            self.put({key: block})
            return block
        finally:
            with self._lock:
                self._loading.pop(key).set()

    def put(self, blocks: Mapping[Any, Sized | None]) -> None:
        with self._lock:
            limit = min([self._limit(), *self._ceilings])
            for key, block in blocks.items():
                if key not in self._blocks and (cost := _cost(block)) <= limit:
                    self._blocks[key] = block
                    self.nbytes += cost
            while self.nbytes > limit:
                _, evicted = self._blocks.popitem(last=False)
                self.nbytes -= _cost(evicted)


CACHE = BlockCache()
after_fork(CACHE.reset)
