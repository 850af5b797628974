"""From a stack's record to the source of its pixels."""

import itertools
from typing import Any

import numpy as np

from ... import _limits
from ..._errors import PartError
from ..._storage.arrays.linear import LinearSource
from ..._storage.arrays.source import Array, Mapped, Source
from ..._storage.streams.files import FileRef
from ..._storage.streams.stream import RawStream, StoredBytes, Stream
from ..._storage.streams.zlib_streams import FlushedStream, SequentialStream
from . import layout
from .layout import StackRecord

_LARGEST_FLUSH_BLOCK = 64 * _limits.MIB
_SMALLEST_DECODED_BLOCK = _limits.MIB // 4
_ZLIB_HEADER_BYTES = 2


def pixels_present(record: StackRecord) -> int:
    """How many pixels were measured; the rest read as zero."""
    if not record.data_length:
        return 0
    return min(record.samples_written or record.pixel_count, record.pixel_count)


def open_pixels(file: FileRef, record: StackRecord, label: str) -> Source:
    """The pixels in C order, with RGB samples as a last axis."""
    dtype, samples = _stored_type(record.data_type)
    shape = [axis.size for axis in reversed(record.axes)] + ([samples] if samples > 1 else [])
    _limits.check_image_size(shape, dtype.itemsize)
    stream = _stream(file, label, record, pixels_present(record) * samples * dtype.itemsize)
    if dtype.kind == "b":
        return Mapped(LinearSource(file, stream, shape, np.uint8, label), _is_set, bool)
    source = LinearSource(file, stream, shape, dtype, label)
    if dtype.names:
        return Mapped(source, _join_parts, np.result_type(dtype["real"], np.complex64))
    return source


def _is_set(data: Array) -> Array:
    return np.asarray(data != 0)


def _join_parts(data: Array) -> Array:
    return np.asarray(data["real"] + 1j * data["imag"])


def _stored_type(code: int) -> tuple[np.dtype[Any], int]:
    if code in layout.RGB_SAMPLES:
        return np.dtype(np.uint8), layout.RGB_SAMPLES[code]
    scalar = layout.SCALAR_TYPES.get(code & ~layout.COMPLEX_FLAG)
    if scalar is None or (code & layout.COMPLEX_FLAG and scalar.kind == "b"):
        raise PartError(f"its data type {code:#x} is unknown")
    if not code & layout.COMPLEX_FLAG:
        return scalar, 1
    if scalar.kind == "f":
        return np.dtype(f"<c{2 * scalar.itemsize}"), 1
    return np.dtype([("real", scalar), ("imag", scalar)]), 1


def _stream(file: FileRef, label: str, record: StackRecord, size: int) -> Stream:
    if not size:
        return RawStream.at(record.data_start, 0)
    if not record.is_compressed:
        return RawStream(_stored_bytes(record, size))
    # The last chunk of a compressed stack runs up to the footer.
    last_start, last_offset = record.chunks[-1] if record.chunks else (0, 0)
    stored = _stored_bytes(record, last_start + max(0, record.data_length - last_offset))
    if size > stored.size * _limits.DEFLATE_RATIO:
        raise PartError(f"{stored.size} compressed bytes cannot hold the {size} that it declares")
    is_complete = pixels_present(record) == record.pixel_count
    if starts := _block_starts(record, size, stored.size):
        # Each block costs time, so those of small planes are decoded several at once.
        count = max(1, min(_SMALLEST_DECODED_BLOCK // record.flush_block_size, len(starts) // 64))
        block_size, starts = count * record.flush_block_size, starts[count - 1 :: count]
        return FlushedStream(file, label, stored, size, is_complete, block_size, starts)
    return SequentialStream(file, label, stored, size, is_complete)


def _stored_bytes(record: StackRecord, size: int) -> StoredBytes:
    if size > record.data_length:
        raise PartError(f"it needs {size} bytes of pixels, but stores only {record.data_length}")
    chunks = [[0, 0], *record.chunks]
    stops = [start for start, _ in record.chunks] + [max(size, chunks[-1][0])]
    for (start, offset), stop in zip(chunks, stops, strict=True):
        used = min(stop, size) - start
        if stop < start or (used > 0 and offset + used > record.data_length):
            raise PartError("its chunk table points outside its data: the file is damaged")
    starts = tuple(start for start, _ in chunks)
    return StoredBytes(starts, tuple(record.data_start + offset for _, offset in chunks), size)


def _block_starts(record: StackRecord, size: int, stored_size: int) -> list[int]:
    """List where the second and later blocks start, or nothing if the flush table is unusable."""
    if not 0 < record.flush_block_size <= _LARGEST_FLUSH_BLOCK:
        return []
    # Imspector lists where blocks end. The format's description lists starts, from block 0.
    points = record.flush_points
    if points and points[0] <= _ZLIB_HEADER_BYTES:
        points = points[1:]
    needed = (size - 1) // record.flush_block_size
    starts = points[:needed]
    bounds = itertools.pairwise([_ZLIB_HEADER_BYTES, *starts, stored_size])
    is_sound = len(starts) == needed and all(start < stop for start, stop in bounds)
    return starts if is_sound else []
