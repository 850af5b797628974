"""Arrays from elsewhere (NumPy, dask, zarr, h5py, xarray) as sources."""

import math
import sys
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import ScopeioError
from ..._limits import MIB
from ..._places import Place
from .regions import Region, as_slices, run_shape
from .source import Array, Source


class ForeignSource(Source):
    def __init__(self, array: Any, label: str) -> None:
        if any(length is None or math.isnan(length) for length in array.shape):
            raise ScopeioError(f"{label}: its shape is unknown; call compute_chunk_sizes() on it")
        self.array = array
        self.shape = tuple(int(length) for length in array.shape)
        self.dtype = np.dtype(array.dtype).newbyteorder("=")
        self.label = label
        self.token = uuid.uuid4().hex
        chunks = getattr(array, "chunks", None)
        if is_dask_array(array):
            chunks = tuple(max(sizes) for sizes in array.chunks)
        if isinstance(chunks, tuple) and all(isinstance(size, int) for size in chunks):
            self.chunks = tuple(max(1, size) for size in chunks)
        else:
            self.chunks = run_shape(self.shape, 16 * MIB // max(1, self.dtype.itemsize))

    def read(self, region: Region) -> Array:
        part = self.array[as_slices(region)]
        data = np.asarray(part.compute() if is_dask_array(part) else part, self.dtype).view()
        data.flags.writeable = False
        return data

    def files(self) -> set[Place]:
        return _files_of(self.array)


def is_dask_array(array: object) -> bool:
    # Nothing can be a dask array before dask is imported, and importing it is slow.
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


def is_data_array(array: object) -> bool:
    """Whether this is xarray's DataArray."""
    return hasattr(array, "dims") and hasattr(array, "variable")


def as_source(array: Any, label: str) -> Source:
    """Wrap any array as a source. One of our own arrays gives its source back."""
    if is_data_array(array):
        array = array.data
    if is_dask_array(array):
        from .lazy import LazyArray

        if isinstance(array, LazyArray) and array.source is not None:
            return array.source
    elif not all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__")):
        array = np.asarray(array)
    return ForeignSource(array, label)


def _files_of(array: Any) -> set[Place]:
    if is_dask_array(array):
        from .lazy import arrays_behind, files_behind

        found = (files_behind(start) or _files_of(start) for start in arrays_behind(array))
        return set().union(*found)
    if isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        return set() if array.base is None else _files_of(array.base)
    candidates = (
        getattr(array, "filename", None),  # numpy.memmap
        getattr(getattr(array, "file", None), "filename", None),  # h5py
        getattr(getattr(array, "store", None), "root", None),  # zarr
    )
    return {Path(name) for name in candidates if isinstance(name, str | Path)}
