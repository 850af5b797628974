"""One Data dataset: where its chunks are, and how they decode."""

import importlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import h5py
import numpy as np

from .... import _limits
from ...._errors import PartError
from ...._storage.arrays.regions import Shape, grid_shape, run_shape, whole
from ...._storage.arrays.source import Array
from ...._storage.streams import codecs
from ...._storage.streams.files import ByteRange, FileRef, Handle
from ...._text import shape_text, size_text
from . import headers
from .chunk_index import Address, ChunkIndex
from .nodes import Node, Store, hdf5_errors

DEFLATE, SHUFFLE, LZ4 = 1, 2, 32004

# Up to this many chunks we list all their addresses. Beyond it, each is looked up.
_LARGEST_LISTED_GRID = 4096
_BYTES_PER_ADDRESS = 250

ChunkReader: TypeAlias = Callable[[Shape, slice], Array | None]
"""Reads some planes of the chunk at a place in the grid; gives None if it was never written."""


class Layout(NamedTuple):
    """What is needed to read a dataset without opening it again."""

    file: FileRef
    dtype: np.dtype[Any]
    shape: Shape
    """The shape includes the padding."""
    chunks: Shape
    fill_value: Any
    filters: tuple[int, ...] | None
    """None if only HDF5 can decode the data."""
    addresses: dict[Shape, Address] | None = None
    tree: ChunkIndex | None = None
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
        return self.filters == () and self.is_direct

    @property
    def is_direct(self) -> bool:
        """Whether chunks are found and read without HDF5."""
        return self.addresses is not None or self.tree is not None

    def may_skip_filters(self, place: Shape, stored_size: int) -> bool:
        """Whether a chunk may be an unfiltered edge chunk. h5py hides that option of HDF5."""
        if stored_size != self.chunk_bytes or not self.filters:
            return False
        sides = zip(place, self.chunks, self.shape, strict=True)
        return any((at + 1) * side > length for at, side, length in sides)


class Voxels:
    """The Data of a channel's group, as a volume even where it is stored as a plane."""

    def __init__(self, channel: Node) -> None:
        node = channel.require("Data")
        self.file, self.dataset, self._node = node.file, node.dataset, node
        self.dtype: np.dtype[Any] = self.dataset.dtype
        shape, chunks = self.dataset.shape, self.dataset.chunks
        if len(shape) not in (2, 3) or self.dtype.kind not in "uif":
            raise PartError(f"its Data is {shape_text(shape)} of {self.dtype}, not a volume")
        if chunks and math.prod(chunks) * self.dtype.itemsize > _limits.BLOCK_BYTES:
            raise PartError(f"its chunks are larger than {size_text(_limits.BLOCK_BYTES)}")
        self.rank, self.is_chunked = len(shape), bool(chunks)
        self.shape: Shape = (1, *shape)[-3:]
        self.chunks: Shape = (1, *(chunks or run_shape(shape[-2:], _limits.MIB)))[-3:]
        properties = self.dataset.id.get_create_plist()
        self.filters = tuple(properties.get_filter(n)[0] for n in range(properties.get_nfilters()))

    @property
    def fill_value(self) -> Any:
        state = self.dataset.id.get_create_plist().fill_value_defined()
        return 0 if state == h5py.h5d.FILL_VALUE_UNDEFINED else self.dataset.fillvalue

    def corner(self, place: Shape) -> Shape:
        """The dataset's index of the first voxel of a chunk."""
        return tuple(at * side for at, side in zip(place, self.chunks, strict=True))[-self.rank :]

    def has_pixels(self) -> bool:
        if self.is_chunked:
            return bool(self.dataset.id.chunk_iter(lambda _: True))  # stops at the first chunk
        return bool(self.dataset.id.get_storage_size())

    def can_list_chunks(self) -> bool:
        """Whether HDF5 lists this dataset's chunk offsets correctly.

        They are wrong if exactly one axis, not the first, is unlimited.
        """
        growing = [axis for axis, most in enumerate(self.dataset.maxshape) if most is None]
        return len(growing) != 1 or growing == [0]

    def addresses(self) -> dict[Shape, Address]:
        found: list[Any] = []
        self.dataset.id.chunk_iter(found.append)
        depth, height, width = self.chunks
        addresses: dict[Shape, Address] = {}
        for chunk in found:
            z, y, x = (0, *chunk.chunk_offset)[-3:]
            place = z // depth, y // height, x // width
            addresses[place] = chunk.byte_offset, chunk.size, chunk.filter_mask
        return addresses

    def tree(self) -> ChunkIndex | None:
        found = self._node.messages() or ()
        layout = next((content for kind, _, content in found if kind == headers.LAYOUT), b"")
        root = headers.chunk_tree(layout)
        return None if root is None else ChunkIndex(self.file, root, self.chunks[-self.rank :])

    def written_places(self) -> list[Shape]:
        """The places in the grid of the chunks that were written."""
        if not self.has_pixels():
            return []
        if self.is_chunked and self.can_list_chunks():
            return list(self.addresses())
        places = itertools.product(*whole(grid_shape(self.shape, self.chunks)))
        if not self.is_chunked:
            return list(places)
        written = filter(self._is_written, places)
        return list(itertools.islice(written, self.dataset.id.get_num_chunks()))

    def _is_written(self, place: Shape) -> bool:
        try:
            return self.stored_chunk(place) is not None
        except OSError:  # it is there but damaged, which decoding it will report
            return True

    def stored_chunk(self, place: Shape) -> tuple[int, bytes] | None:
        """A chunk's mask of skipped filters and its stored bytes; None if it was never written."""
        corner = self.corner(place)
        with suppress(RuntimeError, OSError):
            return self.dataset.id.read_direct_chunk(corner)  # type: ignore[no-any-return]
        # Unwritten and damaged chunks give the same error. An ordinary read tells them apart: it
        # raises only for a damaged chunk.
        self.dataset[corner]
        with suppress(RuntimeError, OSError):  # again, in case the drive had a passing fault
            return self.dataset.id.read_direct_chunk(corner)  # type: ignore[no-any-return]
        return None

    def decoded_by_hdf5(self, place: Shape) -> Array:
        sides = zip(self.corner(place), self.chunks[-self.rank :], strict=True)
        data = self.dataset[tuple(slice(at, at + side) for at, side in sides)]
        return np.asarray(data).reshape((1, *data.shape)[-3:])


def describe(channel: Node) -> Layout:
    voxels = Voxels(channel)
    dataset = voxels.dataset
    # An unusual number type (12 bits in 16, say) needs HDF5's own conversion.
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(voxels.dtype)
    is_direct = is_plain and dataset.file.userblock_size == 0
    is_known = voxels.is_chunked and is_plain and _can_decode(voxels.filters)
    if not is_known:
        _require_filters(voxels.filters)
    layout = Layout(
        file=voxels.file,
        dtype=voxels.dtype,
        shape=voxels.shape,
        chunks=voxels.chunks,
        fill_value=voxels.fill_value,
        filters=voxels.filters if is_known else None,
        contiguous_offset=dataset.id.get_offset() if is_direct and not voxels.is_chunked else None,
    )
    is_small = math.prod(grid_shape(voxels.shape, voxels.chunks)) <= _LARGEST_LISTED_GRID
    # Listing all chunks reads every index node, and on a slow file each read waits.
    is_slow_to_list = not is_small or voxels.file.is_slow
    if is_known and is_direct and is_slow_to_list and (tree := voxels.tree()):
        return layout._replace(tree=tree)
    if is_known and is_direct and is_small and voxels.can_list_chunks():
        addresses = voxels.addresses()
        sizes = ((place, size) for place, (_, size, _) in addresses.items())
        if not any(itertools.starmap(layout.may_skip_filters, sizes)):
            return layout._replace(addresses=addresses)
    # Asking HDF5 for a chunk of a dataset that has none gives a size that is garbage.
    return layout._replace(addresses={}) if is_known and not voxels.has_pixels() else layout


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


def _byte_range(layout: Layout, address: Address, planes: slice) -> ByteRange:
    """The byte range to read for some planes of a chunk. Only raw chunks are read in part."""
    offset, size, _ = address
    if not layout.is_raw or size != layout.chunk_bytes:
        return offset, size
    start, stop, _ = planes.indices(layout.chunks[0])
    plane_bytes = size // layout.chunks[0]
    return offset + start * plane_bytes, (stop - start) * plane_bytes


def _read_direct(
    layout: Layout, handle: Handle, known: Mapping[Shape, Address], place: Shape, planes: slice
) -> Array | None:
    address = known.get(place)
    if address is None and layout.tree is not None:
        address = layout.tree.find(handle, [place]).get(place)
    if address is None:
        return None
    offset, size = _byte_range(layout, address, planes)
    stored = handle.view(offset, size, "the chunk")
    if layout.is_raw and address[1] == layout.chunk_bytes:
        return np.frombuffer(stored, layout.dtype).reshape(-1, *layout.chunks[1:])[:: planes.step]
    return _decode(layout, stored, address[2])[planes]


def _read_with_hdf5(layout: Layout, voxels: Voxels, place: Shape, planes: slice) -> Array | None:
    with hdf5_errors():
        if layout.filters is None:
            return voxels.decoded_by_hdf5(place)[planes]
        found = voxels.stored_chunk(place)
        if found is None:
            return None
        mask, stored = found
        if layout.may_skip_filters(place, len(stored)):
            return voxels.decoded_by_hdf5(place)[planes]
    return _decode(layout, stored, mask)[planes]


def direct_reader(
    layout: Layout, handle: Handle, coming: Iterable[tuple[Shape, slice]]
) -> ChunkReader:
    """Like `open_chunks`, for a layout with `is_direct` and a file that is already open."""
    known = layout.addresses or {}
    if layout.tree and handle.is_slow:
        coming = list(coming)
        known = layout.tree.find(handle, (place for place, _ in coming))
    if known:
        handle.expect(
            _byte_range(layout, known[at], planes) for at, planes in coming if at in known
        )
    return partial(_read_direct, layout, handle, known)


@contextmanager
def open_chunks(
    store: Store, channel_path: str, layout: Layout, coming: Iterable[tuple[Shape, slice]]
) -> Iterator[ChunkReader]:
    """A reader that several threads may call. Decoding happens outside HDF5's lock.

    `coming` lists the reader's next calls, so that a slow file can fetch their bytes ahead.
    """
    with layout.file.open() as handle:
        if layout.is_direct:
            yield direct_reader(layout, handle, coming)
            return
        with store.open() as root:
            yield partial(_read_with_hdf5, layout, Voxels(root.require(channel_path)))
