"""All that we assume about the internals of dask.

`tests/storage/test_dask_private.py` fails if a release of dask breaks an assumption.
"""

import functools
import logging
import threading
from collections.abc import Callable, Iterator
from types import MemberDescriptorType
from typing import Any, Self

import dask.array as da
import dask.threaded
import dask.tokenize
import numpy as np

from ..._forking import after_fork

_LOG = logging.getLogger(__name__)

# With the setting array.query-planning, dask's array is another class, made from an expression.
_PLANS_QUERIES = hasattr(da.Array, "expr")
# Without query planning, a dask array keeps its graph, name, chunks and type in these slots.
_GRAPH_FIELDS = frozenset(
    name for name, member in vars(da.Array).items() if isinstance(member, MemberDescriptorType)
)


def _renew_dask() -> None:
    # A forked child would wait for ever for the threads that dask started in its parent.
    dask.threaded.default_pool = None
    # Renew dask's locks, which another thread may have held at the fork: the lock for tokens and,
    # on Python 3.11, those of cached properties.
    dask.tokenize.tokenize_lock = threading.RLock()
    for member in vars(da.Array).values():
        if isinstance(member, functools.cached_property) and hasattr(member, "lock"):
            member.lock = threading.RLock()


after_fork(_renew_dask)


class DeferredArray(da.Array):
    """A dask array that builds its graph only when dask first needs it.

    Use it only if `can_defer_graphs()`. With query planning, the graph is built at once.
    """

    _make_plain: Callable[[], da.Array]
    _first_name: str | None
    """The name of the graph as it was built; None while there is no graph yet."""

    @classmethod
    def _standing_for(cls, make_plain: Callable[[], da.Array]) -> Self:
        if _PLANS_QUERIES:
            array = cls(make_plain().expr)  # type: ignore[call-arg, attr-defined]
            array._first_name = array.name
            return array
        array = object.__new__(cls)
        vars(array).update(_make_plain=make_plain, _first_name=None)
        return array

    def __getattr__(self, name: str) -> Any:
        if _PLANS_QUERIES:
            return super().__getattr__(name)  # type: ignore[misc]
        if name in _GRAPH_FIELDS and self._first_name is None:
            self._build_graph()
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _GRAPH_FIELDS and getattr(self, "_first_name", "") is None:
            self._build_graph()
        super().__setattr__(name, value)

    def _build_graph(self) -> None:
        plain = self._make_plain()
        for name in _GRAPH_FIELDS:
            object.__setattr__(self, name, getattr(plain, name))
        self._first_name = plain.name

    def _is_unchanged(self) -> bool:
        """False after an assignment into the array, which makes dask rename the graph."""
        name = getattr(self, "_first_name", "")
        return bool(name is None or name == self.name)


@functools.cache
def can_defer_graphs() -> bool:
    """Whether `DeferredArray` works with the installed dask. If not, log one warning."""
    try:
        _try_deferring()
    except Exception as error:
        _LOG.warning(
            "dask has changed its array class (%r), so napari-scopeio gives plain dask arrays. "
            "The pixels are right, but slices are slower to read, and tools that need to know "
            "which part of a file a layer shows, such as Cut out, do not work",
            error,
        )
        return False
    return True


def _try_deferring() -> None:
    """Raise if a deferred array differs from a plain one.

    Nothing is computed, so the user's scheduler and progress bars never see this check.
    """
    plain = da.from_array(np.zeros(2, np.uint8), chunks=1, name="scopeio-check")
    deferred = DeferredArray._standing_for(lambda: plain)
    for name in ("name", "chunks", "shape", "dtype"):
        if getattr(deferred, name) != getattr(plain, name):
            raise TypeError(f"a deferred array has the wrong {name}")
    if _PLANS_QUERIES:
        return
    is_complete = all(hasattr(deferred, name) for name in vars(plain))
    if not is_complete or deferred.__dask_graph__() is not plain.__dask_graph__():
        raise TypeError("a deferred array lacks a part of the plain array")
    deferred[...] = 1
    if deferred._is_unchanged():
        raise TypeError("an assignment goes unnoticed")


def arrays_behind(array: da.Array) -> Iterator[Any]:
    """The array-like objects that the graph of a dask array starts from."""
    if _PLANS_QUERIES:
        steps = array.expr.walk()  # type: ignore[attr-defined]
        yield from (step.array for step in steps if type(step).__name__ == "FromArray")
        return
    for name, layer in array.dask.layers.items():
        if name.startswith("original-"):
            for value in layer.values():
                yield getattr(value, "value", value)
