"""Sources as dask arrays."""

import functools
import threading
from collections.abc import Callable, Iterator
from types import MemberDescriptorType
from typing import Any

import dask
import dask.array as da
import dask.threaded
import dask.tokenize
import numpy as np

from ..._forking import after_fork
from ..._places import Place
from .. import pool
from .readahead import read_and_look_ahead
from .runs import PlaneRuns
from .source import Array, Source
from .view import View, is_basic_index

# Dask lists the chunks of each axis, so an absurdly long axis gets longer chunks.
_CHUNKS_PER_AXIS = 2**14
# With the setting array.query-planning, dask's array is another class, made from an expression.
_PLANS_QUERIES = hasattr(da.Array, "expr")
_GRAPH_FIELDS = frozenset(
    name for name, member in vars(da.Array).items() if isinstance(member, MemberDescriptorType)
)


def _renew_dask() -> None:
    # A forked child would wait for ever for the threads that dask started in its parent.
    dask.threaded.default_pool = None
    # Another thread may have held this lock or, on Python 3.11, that of a cached property.
    dask.tokenize.tokenize_lock = threading.RLock()
    for member in vars(da.Array).values():
        if isinstance(member, functools.cached_property) and hasattr(member, "lock"):
            member.lock = threading.RLock()


after_fork(_renew_dask)


class _TaskReader:
    """The array-like object that dask's tasks index to read their chunk."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.shape, self.dtype, self.ndim = view.shape, view.dtype, len(view.shape)

    def __getitem__(self, key: Any) -> Array:
        with pool.single_threaded():
            return self.view.select(key).read_all()

    def __dask_tokenize__(self) -> str:
        return self.view.token


def _plain_array(view: View) -> da.Array:
    chunks = tuple(
        chunk * max(1, -(-length // (chunk * _CHUNKS_PER_AXIS)))
        for length, chunk in zip(view.shape, view.chunks, strict=True)
    )
    return da.from_array(  # type: ignore[no-any-return]
        _TaskReader(view),
        chunks=chunks,
        name=f"scopeio-{view.token}",
        asarray=False,
        fancy=False,
        meta=np.empty((0,) * len(chunks), view.dtype),
    )


class LazyArray(da.Array):
    """A dask array that hands plain slices straight to its source.

    Through a graph, a plane costs a task for each chunk, a copy to join them, and all the
    planes that share those chunks. Everything but plain slicing is left to dask.
    """

    _view: View
    _view_name: str | None
    """The name of the graph that reads the view; None while there is no graph yet."""
    _runs: PlaneRuns | None = None
    _read_in_run: Callable[[View], Array] | None = None

    @classmethod
    def of(cls, source: Source) -> "LazyArray":
        view = View.of(source)
        if _PLANS_QUERIES:
            array = cls(_plain_array(view).expr)  # type: ignore[call-arg, attr-defined]
            array._view, array._view_name = view, array.name
            return array
        # A graph takes longer to build than a plane takes to read, and most slices need none.
        array = object.__new__(cls)
        array._view, array._view_name = view, None
        return array

    def __getattr__(self, name: str) -> Any:
        if _PLANS_QUERIES:
            return super().__getattr__(name)  # type: ignore[misc]
        if name in _GRAPH_FIELDS and self._view_name is None:
            self._build_graph()
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _GRAPH_FIELDS and getattr(self, "_view_name", "") is None:
            self._build_graph()
        super().__setattr__(name, value)

    def _build_graph(self) -> None:
        plain = _plain_array(self._view)
        for name in _GRAPH_FIELDS:
            object.__setattr__(self, name, getattr(plain, name))
        self._view_name = plain.name

    @property
    def source(self) -> View | None:
        """The source, unless an assignment into the array has changed its graph."""
        name = getattr(self, "_view_name", "")
        return self._view if name is None or name == self.name else None

    @property
    def shape(self) -> tuple[int, ...]:
        source = self.source
        return tuple(map(sum, self.chunks)) if source is None else source.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        source = self.source
        return super().dtype if source is None else source.dtype

    def __getitem__(self, key: Any) -> da.Array:
        source = self.source
        if source is None or not is_basic_index(key):
            return da.Array.__getitem__(self, key)  # type: ignore[no-any-return]
        part = self.of(source.select(key))
        index = key if isinstance(key, tuple) else (key,)
        if index and all(isinstance(at, int | np.integer) and at >= 0 for at in index):
            self._runs = self._runs or PlaneRuns(source)
            part._read_in_run = functools.partial(self._runs.read, tuple(map(int, index)))
        return part

    def compute(self, **kwargs: Any) -> Any:
        source = self.source
        if source is None or kwargs or dask.config.get("scheduler", None):
            return da.Array.compute(self, **kwargs)
        data = (self._read_in_run or read_and_look_ahead)(source)
        if not data.ndim:
            return data[()]
        # A view of the user's own array is read-only, so we return a copy of it.
        return data if data.flags.writeable else data.copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None, **_: Any) -> Array:
        return np.asarray(self.compute(), dtype)

    def copy(self) -> da.Array:
        source = self.source
        return da.Array.copy(self) if source is None else self.of(source)

    def __reduce__(self) -> Any:
        source = self.source
        return da.Array.__reduce__(self) if source is None else (LazyArray.of, (source,))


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


def files_behind(reader: object) -> set[Place]:
    return reader.view.files() if isinstance(reader, _TaskReader) else set()
