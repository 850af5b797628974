"""Reading many planes at once for a loop that asks for them one by one."""

from contextlib import suppress
from typing import NamedTuple

from ..._errors import ScopeioError
from ..._limits import MIB
from ..cache import CACHE
from .readahead import read_and_look_ahead
from .source import Array
from .view import View

_USUAL_BYTES = 32 * MIB
_LARGEST_BYTES = 256 * MIB
_LARGE_PLANE_BYTES = 2 * MIB
_PLANES_THAT_MAKE_A_LOOP = 3


class _Run(NamedTuple):
    expected: tuple[int, ...]
    """The index that would continue the loop."""
    length: int
    ahead: Array | None
    """The planes from `expected` on that are read already."""


class PlaneRuns:
    """Serves ``view[i]`` or ``view[i, j]``. The longer a loop runs, the more is read ahead."""

    def __init__(self, view: View) -> None:
        self._view = view
        # The state of the current loop. This tuple is replaced whole, so threads need no lock.
        self._run = _Run((), 0, None)

    def read(self, index: tuple[int, ...], plane: View) -> Array:
        expected, length, ahead = self._run
        if index != expected:
            length, ahead = 0, None
        if ahead is None and length >= _PLANES_THAT_MAKE_A_LOOP:
            ahead = self._block(index, length, plane.nbytes)
        following = (*index[:-1], index[-1] + 1)
        rest = ahead[1:] if ahead is not None and len(ahead) > 1 else None
        self._run = _Run(following, length + 1, rest)
        return read_and_look_ahead(plane) if ahead is None else ahead[0, ...].copy()

    def _block(self, index: tuple[int, ...], length: int, plane_bytes: int) -> Array | None:
        *outer, start = index
        depth = self._view.chunks[len(outer)]
        stays_cached = self._view.is_cached and CACHE.has_room_for(depth * plane_bytes)
        if stays_cached and plane_bytes >= _LARGE_PLANE_BYTES:
            return None  # the cache serves these planes; a block would only add a copy
        stop = start + min(4 * length, _USUAL_BYTES // max(1, plane_bytes))
        if depth * plane_bytes <= _LARGEST_BYTES:
            stop += -stop % depth  # so that no chunk is decoded twice
        if stop > start + 1:
            with suppress(ScopeioError):  # damage further on is not this plane's error
                return self._view.select((*outer, slice(start, stop))).read_all()
        return None
