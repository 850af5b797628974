"""Decode the next block in the direction of scrolling, before it is asked for."""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from ..._errors import ScopeioError
from ..._forking import after_fork
from .. import pool
from ..cache import CACHE
from .regions import Region, shape_of, tiles, whole
from .source import Array, Source
from .view import View


@dataclass
class _Trail:
    """The last read of one source, and what is being decoded for its next one."""

    last: Region
    target: Region | None = None
    abandoned: threading.Event = field(default_factory=threading.Event)


_trails: WeakKeyDictionary[Source, _Trail] = WeakKeyDictionary()
after_fork(_trails.clear)


def read_and_look_ahead(view: View) -> Array:
    data = view.read_all()
    if data.size:
        _follow(view.base, view.base_region(whole(view.shape)))
    return data


def _follow(source: Source, region: Region) -> None:
    """Note a finished read, and start on the next block if the reads move along one axis."""
    if not source.is_cached or CACHE.is_streaming:
        return
    trail = _trails.setdefault(source, _Trail(region))
    previous, trail.last = trail.last, region
    if previous == region:
        return
    target = _next_block(source, previous, region)
    if target == trail.target:
        return
    trail.abandoned.set()
    abandoned = trail.abandoned = threading.Event()
    trail.target = target
    if target is not None:
        pool.submit(lambda: _warm(source, target, abandoned))


def _next_block(source: Source, previous: Region, region: Region) -> Region | None:
    moved = [axis for axis, indices in enumerate(region) if indices != previous[axis]]
    if len(moved) != 1 or len(region[moved[0]]) != 1 or len(previous[moved[0]]) != 1:
        return None
    (axis,) = moved
    index, depth = region[axis][0], source.chunks[axis]
    block_start = index - index % depth
    ahead = block_start + depth if index > previous[axis][0] else block_start - 1
    decoded = math.prod(map(max, shape_of(region), source.chunks)) * source.dtype.itemsize
    if not 0 <= ahead < source.shape[axis] or decoded > CACHE.capacity // 8:
        return None
    return (*region[:axis], range(ahead, ahead + 1), *region[axis + 1 :])


def _warm(source: Source, region: Region, abandoned: threading.Event) -> None:
    def decode(tile: Region) -> None:
        if not abandoned.is_set():
            source.read(tile)

    # Errors are left to the read that needs the block. Tiles are decoded last first, so that a read
    # that arrives early works from the other end instead of waiting for each tile.
    with suppress(ScopeioError):
        pool.for_each(decode, reversed(list(tiles(region, source.chunks))))
