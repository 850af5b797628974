"""One Data dataset: where its chunks are, and how they decode."""

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import h5py
import numpy as np

from ... import _limits
from ..._errors import PartError
from ..._storage import codecs
from ..._storage.files import FileRef, Handle
from ..._storage.regions import Shape, grid_shape, run_shape
from ..._storage.source import Array
from ..._text import shape_text, size_text
from .hdf import Node, Store, hdf5_errors

DEFLATE, SHUFFLE, LZ4 = 1, 2, 32004

# Listing every address is the quicker way up to here; beyond, HDF5 looks up each chunk.
_LARGEST_LISTED_GRID = 4096
_BYTES_PER_ADDRESS = 250

ChunkReader: TypeAlias = Callable[[Shape, slice], Array | None]
"""Takes a chunk's place in the grid and the planes wanted of it; None if it was never written."""


@dataclass(frozen=True)
class Layout:
    """What is needed to read a dataset without opening it again."""

    file: FileRef
    dtype: np.dtype[Any]
    shape: Shape
    """Including the padding."""
    chunks: Shape
    fill_value: Any
    filters: tuple[int, ...] | None
    """None if only HDF5 can decode the data."""
    addresses: dict[Shape, tuple[int, int, int]] | None = None
    """For each chunk its offset, its size, and the mask of the filters that it skips."""
    contiguous_offset: int | None = None

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_ADDRESS * len(self.addresses or ())

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * self.dtype.itemsize

    @property
    def is_raw(self) -> bool:
        """Whether single planes of a chunk can be read straight from the file."""
        return self.filters == () and self.addresses is not None


def pixel_dataset(channel: Node) -> tuple[Node, Any]:
    node = channel.require("Data")
    dataset = node.dataset
    if dataset.ndim != 3 or dataset.dtype.kind not in "uif":
        raise PartError(f"its Data is {shape_text(dataset.shape)} of {dataset.dtype}, not a volume")
    if dataset.chunks and math.prod(dataset.chunks) * dataset.dtype.itemsize > _limits.BLOCK_BYTES:
        raise PartError(f"its chunks are larger than {size_text(_limits.BLOCK_BYTES)}")
    return node, dataset


def filter_ids(dataset: Any) -> tuple[int, ...]:
    properties = dataset.id.get_create_plist()
    return tuple(properties.get_filter(index)[0] for index in range(properties.get_nfilters()))


def block_shape(dataset: Any) -> Shape:
    chunks: Shape | None = dataset.chunks
    return chunks or (1, *run_shape(dataset.shape[1:], _limits.MIB))


def describe(channel: Node) -> Layout:
    node, dataset = pixel_dataset(channel)
    chunks, filters = block_shape(dataset), filter_ids(dataset)
    # An unusual number type (12 bits in 16, say) needs HDF5's own conversion.
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    is_direct = is_plain and dataset.file.userblock_size == 0
    is_known = dataset.chunks and is_plain and _can_decode(filters)
    if not is_known:
        _require_filters(filters)
    addresses = None
    if (
        is_known
        and is_direct
        and math.prod(grid_shape(dataset.shape, chunks)) <= _LARGEST_LISTED_GRID
    ):
        addresses = {
            place: (chunk.byte_offset, chunk.size, chunk.filter_mask)
            for place, chunk in stored_chunks(dataset)
        }
    return Layout(
        file=node.file,
        dtype=dataset.dtype,
        shape=dataset.shape,
        chunks=chunks,
        fill_value=dataset.fillvalue,
        filters=filters if is_known else None,
        addresses=addresses,
        contiguous_offset=dataset.id.get_offset() if is_direct and not dataset.chunks else None,
    )


def stored_chunks(dataset: Any) -> Iterator[tuple[Shape, Any]]:
    """The chunks that were written, each with its place in the grid."""
    found: list[Any] = []
    dataset.id.chunk_iter(found.append)
    depth, height, width = dataset.chunks
    for chunk in found:
        z, y, x = chunk.chunk_offset
        yield (z // depth, y // height, x // width), chunk


def _can_decode(filters: tuple[int, ...]) -> bool:
    return (filters[1:] if filters[:1] == (SHUFFLE,) else filters) in ((), (DEFLATE,), (LZ4,))


def _require_filters(filters: tuple[int, ...]) -> None:
    for filter_id in filters:
        if not h5py.h5z.filter_avail(filter_id):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(filter_id):
            raise PartError(f"it needs HDF5 filter {filter_id}; try 'pip install hdf5plugin'")


def _decode(layout: Layout, stored: codecs.Bytes, mask: int) -> Array:
    size = layout.chunk_bytes
    for position, filter_id in reversed(list(enumerate(layout.filters or ()))):
        if mask >> position & 1:
            continue
        if filter_id == DEFLATE:
            stored = codecs.zlib_decode(stored, size)
        elif filter_id == LZ4:
            stored = codecs.lz4_decode(stored, size)
        elif len(stored) == size:
            stored = codecs.unshuffle(stored, layout.dtype.itemsize)
    if len(stored) != size:
        raise PartError(f"it holds {len(stored)} bytes instead of {size}")
    return np.frombuffer(stored, layout.dtype).reshape(layout.chunks)


def _read_listed(layout: Layout, handle: Handle, place: Shape, planes: slice) -> Array | None:
    address = (layout.addresses or {}).get(place)
    if address is None:
        return None
    offset, size, mask = address
    if layout.is_raw and size == layout.chunk_bytes:
        start, stop, _ = planes.indices(layout.chunks[0])
        data = np.empty((stop - start, *layout.chunks[1:]), layout.dtype)
        handle.read_into(offset + start * data[0].nbytes, codecs.bytes_of(data), "the chunk")
        return data[:: planes.step]
    handle.require(offset, size, "the chunk")
    stored = np.empty(size, np.uint8).data
    handle.read_into(offset, stored, "the chunk")
    return _decode(layout, stored, mask)[planes]


def _read_with_hdf5(layout: Layout, dataset: Any, place: Shape, planes: slice) -> Array | None:
    corner = tuple(index * size for index, size in zip(place, layout.chunks, strict=True))
    with hdf5_errors():
        if layout.filters is None:
            cuts = (slice(at, at + size) for at, size in zip(corner, layout.chunks, strict=True))
            return np.asarray(dataset[tuple(cuts)])[planes]
        try:
            mask, stored = dataset.id.read_direct_chunk(corner)
        except (RuntimeError, OSError):
            # The error does not tell an unwritten chunk from a damaged one, but HDF5's
            # ordinary read does: it gives the fill value for the first only.
            dataset[corner]
            try:  # again, or a passing fault of the drive would read as an empty chunk
                mask, stored = dataset.id.read_direct_chunk(corner)
            except (RuntimeError, OSError):
                return None
    return _decode(layout, stored, mask)[planes]


@contextmanager
def open_chunks(store: Store, channel_path: str, layout: Layout) -> Iterator[ChunkReader]:
    """A reader that several threads may call. Decoding happens outside HDF5's lock."""
    if layout.addresses is not None:
        with layout.file.open() as handle:
            yield partial(_read_listed, layout, handle)
    else:
        with layout.file.open(), store.open() as root:
            yield partial(_read_with_hdf5, layout, pixel_dataset(root.require(channel_path))[1])
