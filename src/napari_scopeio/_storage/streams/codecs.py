"""Deflate, LZ4 and byte shuffling. The libraries behind these release the GIL."""

import importlib
import struct
import zlib
from typing import Any, TypeAlias

import deflate
import lz4.block
import numpy as np
from numpy.typing import NDArray

from ..._errors import PartError

try:
    quick_zlib: Any = importlib.import_module("isal.isal_zlib")
except ImportError:  # ISA-L has no wheel for some systems, such as Windows on ARM
    quick_zlib = zlib

Bytes: TypeAlias = bytes | bytearray | memoryview

ZLIB_HEADER = b"\x78\x01"
FINAL_DEFLATE_BLOCK = b"\x03\x00"
EMPTY_ADLER = 1

_ADLER_MODULUS = 65521
_LZ4_HEADER = struct.Struct(">QI")
_LZ4_BLOCK_SIZE = struct.Struct(">I")


def bytes_of(array: NDArray[Any]) -> memoryview:
    """The bytes of a C-contiguous array, not copied."""
    return array.reshape(-1).view(np.uint8).data


def _require_size(data: Bytes, size: int) -> Bytes:
    if len(data) != size:
        raise PartError(f"it decodes to {len(data)} bytes instead of {size}")
    return data


def zlib_decode(stored: Bytes, size: int) -> Bytes:
    """Inflate a whole zlib stream of known size, and check its Adler-32."""
    try:
        return _require_size(deflate.zlib_decompress(stored, size), size)
    except deflate.DeflateError as error:
        raise PartError("its compressed data or checksum is wrong") from error


def gzip_decode(stored: Bytes, size: int) -> Bytes:
    try:
        return _require_size(deflate.gzip_decompress(stored, size), size)
    except (deflate.DeflateError, ValueError) as error:
        raise PartError("its compressed data or checksum is wrong") from error


def zlib_encode(data: Bytes) -> bytes:
    return bytes(quick_zlib.compress(data, 2))


def gzip_encode(data: Bytes) -> bytes:
    return bytes(quick_zlib.compress(data, 2, wbits=31))


def flushed_block_decode(stored: Bytes, size: int) -> Bytes:
    """Inflate the raw deflate data between two full flushes."""
    try:
        # We add an end marker, so that libdeflate checks that the block ends where it should.
        closed = b"".join((stored, FINAL_DEFLATE_BLOCK))
        return _require_size(deflate.deflate_decompress(closed, size), size)
    except deflate.DeflateError as error:
        raise PartError("its compressed data is wrong") from error


def flushed_blocks_encode(data: Bytes, size: int) -> list[bytes]:
    """Deflate each block of this size. Each ends in a full flush, so that they can be joined."""
    compressor, view = quick_zlib.compressobj(1, quick_zlib.DEFLATED, -15), memoryview(data)
    return [
        compressor.compress(view[start : start + size]) + compressor.flush(quick_zlib.Z_FULL_FLUSH)
        for start in range(0, len(view), size)
    ]


def adler32(data: Bytes, start: int = EMPTY_ADLER) -> int:
    return int(deflate.adler32(data, start))


def join_adler32(first: int, second: int, second_size: int) -> int:
    """The Adler-32 of two byte strings in a row, from the checksum of each."""
    first_sum, second_sum = first & 0xFFFF, second & 0xFFFF
    low = (first_sum + second_sum - 1) % _ADLER_MODULUS
    high = ((first >> 16) + (second >> 16) + second_size * (first_sum - 1)) % _ADLER_MODULUS
    return high << 16 | low


def lz4_decode(stored: Bytes, size: int) -> Bytes:
    """Decode a chunk of HDF5's LZ4 filter: a header, then length-prefixed raw blocks."""
    view = memoryview(stored)
    blocks: list[Bytes] = []
    try:
        declared, block_size = _LZ4_HEADER.unpack_from(view)
        if declared != size or block_size == 0:
            raise PartError(f"its LZ4 header declares {declared} bytes in blocks of {block_size}")
        position = _LZ4_HEADER.size
        for start in range(0, size, block_size):
            wanted = min(block_size, size - start)
            (length,) = _LZ4_BLOCK_SIZE.unpack_from(view, position)
            position += _LZ4_BLOCK_SIZE.size + length
            block: Bytes = view[position - length : position]
            if length != wanted:
                block = lz4.block.decompress(block, uncompressed_size=wanted)
            blocks.append(_require_size(block, wanted))
    except (struct.error, lz4.block.LZ4BlockError) as error:
        raise PartError("its LZ4 data is wrong") from error
    return blocks[0] if len(blocks) == 1 else b"".join(blocks)


def lz4_encode(data: Bytes) -> bytes:
    block: Bytes = lz4.block.compress(data, store_size=False)
    # Readers take a block as uncompressed when it is exactly as long as its data.
    if len(block) >= len(data):
        block = data
    header = _LZ4_HEADER.pack(len(data), len(data)) + _LZ4_BLOCK_SIZE.pack(len(block))
    return b"".join((header, block))


def shuffle(data: Bytes, itemsize: int) -> Bytes:
    """Put the first bytes of all items together, then the second bytes, and so on."""
    if itemsize == 1:
        return data
    items = np.frombuffer(data, f"<u{itemsize}")
    planes = np.empty((itemsize, len(items)), np.uint8)
    # NumPy shifts whole numbers much more quickly than it transposes bytes.
    np.copyto(planes[0], items, casting="unsafe")
    for index in range(1, itemsize):
        np.right_shift(items, 8 * index, out=planes[index], casting="unsafe")
    return bytes_of(planes)


def unshuffle(data: Bytes, itemsize: int) -> Bytes:
    if itemsize == 1:
        return data
    planes = np.frombuffer(data, np.uint8).reshape(itemsize, -1)
    items = planes[-1].astype(f"<u{itemsize}")
    for plane in planes[-2::-1]:
        items <<= 8
        items |= plane
    return bytes_of(items)
