"""Sources as dask arrays."""

import functools
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._places import Place
from .. import pool
from .dask_private import DeferredArray, arrays_behind, can_defer_graphs
from .readahead import read_and_look_ahead
from .runs import PlaneRuns
from .source import Array, Source
from .view import View, is_basic_index

__all__ = ["LazyArray", "arrays_behind", "files_behind"]

# Dask lists the chunks of each axis, so an absurdly long axis gets longer chunks.
_CHUNKS_PER_AXIS = 2**14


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


class LazyArray(DeferredArray):
    """A dask array that hands plain slices straight to its source.

    Through a graph, reading a plane costs a task for each chunk and a copy to join the chunks,
    and also reads all other planes in those chunks. Everything but plain slicing is left to dask.
    """

    _view: View
    _runs: PlaneRuns | None = None
    _read_in_run: Callable[[View], Array] | None = None

    @classmethod
    def of(cls, source: Source) -> da.Array:
        """A `LazyArray`, or a plain dask array if the installed dask does not allow that."""
        view = View.of(source)
        return cls._of_view(view) if can_defer_graphs() else _plain_array(view)

    @classmethod
    def _of_view(cls, view: View) -> "LazyArray":
        # A graph takes longer to build than a plane takes to read, and most slices need none.
        array = cls._standing_for(functools.partial(_plain_array, view))
        array._view = view
        return array

    @property
    def source(self) -> View | None:
        """The source, unless an assignment into the array has changed its graph."""
        return self._view if self._is_unchanged() else None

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
        part = self._of_view(source.select(key))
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


def files_behind(reader: object) -> set[Place]:
    return reader.view.files() if isinstance(reader, _TaskReader) else set()
