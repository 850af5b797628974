"""Sources as dask arrays."""

import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import dask.threaded
import dask.tokenize
import numpy as np

from ..._forking import after_fork
from .. import pool
from . import readahead
from .regions import whole
from .source import Array, Source
from .view import View, is_basic_index

# Dask lists the chunks of each axis, so an absurdly long axis gets longer chunks.
_CHUNKS_PER_AXIS = 2**14
# With the setting array.query-planning, dask's array is another class, made from an expression.
_PLANS_QUERIES = hasattr(da.Array, "expr")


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


class LazyArray(da.Array):
    """A dask array that hands plain slices straight to its source.

    Through a graph, a plane costs a task for each chunk, a copy to join them, and all the
    planes that share those chunks. Everything but plain slicing is left to dask.
    """

    _view: View
    _view_name: str

    @classmethod
    def of(cls, source: Source) -> "LazyArray":
        view = View.of(source)
        chunks = tuple(
            chunk * max(1, -(-length // (chunk * _CHUNKS_PER_AXIS)))
            for length, chunk in zip(view.shape, view.chunks, strict=True)
        )
        plain = da.from_array(
            _TaskReader(view),
            chunks=chunks,
            name=f"scopeio-{view.token}",
            asarray=False,
            fancy=False,
            meta=np.empty((0,) * len(chunks), view.dtype),
        )
        if _PLANS_QUERIES:
            array = cls(plain.expr)  # type: ignore[call-arg]
        else:
            array = cls(plain.dask, plain.name, plain.chunks, dtype=view.dtype)
        array._view, array._view_name = view, plain.name
        return array

    @property
    def source(self) -> View | None:
        """The source, unless an assignment into the array has changed its graph."""
        return self._view if self.name == getattr(self, "_view_name", None) else None

    def __getitem__(self, key: Any) -> da.Array:
        source = self.source
        if source is None or not is_basic_index(key):
            return da.Array.__getitem__(self, key)  # type: ignore[no-any-return]
        return self.of(source.select(key))

    def compute(self, **kwargs: Any) -> Any:
        source = self.source
        if source is None or kwargs or dask.config.get("scheduler", None):
            return da.Array.compute(self, **kwargs)
        data = source.read_all()
        if data.size:
            readahead.follow(source.base, source.base_region(whole(source.shape)))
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


def files_behind(reader: object) -> set[Path]:
    return reader.view.files() if isinstance(reader, _TaskReader) else set()
