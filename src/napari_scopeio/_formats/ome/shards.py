"""Writing one shard of a Zarr array, and reading it back, a chunk at a time.

zarr itself would hold the whole shard in memory, several times over, and encode it on one core.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, Zstd

from ..._saving.output import WRITE_BYTES
from ..._storage.arrays.regions import Shape, grid_shape
from ..._storage.arrays.source import Array
from ..._storage.streams import codecs
from ..._storage.streams.local import LocalFile

ZSTD_LEVEL, GZIP_LEVEL = 1, 2
BLOSC_BLOCK_BYTES = 2**20
"""Blosc's own choice, 32 KiB, takes twice as long to compress and is no smaller."""
_ABSENT = 2**64 - 1


@contextmanager
def shard_file(
    path: Path, shape: Shape, chunks: Shape, compression: str
) -> Iterator[Callable[[Shape, Array], None]]:
    """Give a function that stores a chunk by its corner in the shard. Any thread may call it."""
    index, lock = np.full((*grid_shape(shape, chunks), 2), _ABSENT, "<u8"), Lock()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb", WRITE_BYTES) as file:

        def store(corner: Shape, chunk: Array) -> None:
            if chunk.shape != chunks:
                padded = np.zeros(chunks, chunk.dtype)
                padded[tuple(map(slice, chunk.shape))] = chunk
                chunk = padded
            data = codecs.bytes_of(np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<")))
            if np.frombuffer(data, np.uint8).max():  # an absent chunk reads as zeros
                encoded = _encode(data, chunk.itemsize, compression)
                place = tuple(at // side for at, side in zip(corner, chunks, strict=True))
                with lock:
                    index[place] = file.tell(), len(encoded)
                    file.write(encoded)

        yield store
        table = index.tobytes()
        file.write(table + google_crc32c.value(table).to_bytes(4, "little"))


@contextmanager
def shard_reader(
    path: Path,
    shape: Shape,
    chunks: Shape,
    dtype: np.dtype[Any],
    compression: str,
    wanted: Iterable[Shape],
) -> Iterator[Callable[[Shape], Array]]:
    """Give a function that reads one of the `wanted` chunks back, by its place in the shard."""
    grid = grid_shape(shape, chunks)
    with LocalFile.of(path).open() as handle:
        table_bytes = 16 * math.prod(grid)
        table = handle.read(handle.size - table_bytes - 4, table_bytes)
        index = np.frombuffer(table, "<u8").reshape(*grid, 2)
        stretches = {place: (int(index[place][0]), int(index[place][1])) for place in wanted}
        handle.expect(each for each in stretches.values() if each[0] != _ABSENT)

        def read(place: Shape) -> Array:
            if stretches[place][0] == _ABSENT:
                return np.zeros(chunks, dtype)
            return _decode(handle.view(*stretches[place]), chunks, dtype, compression)

        yield read


def _decode(data: codecs.Bytes, chunks: Shape, dtype: np.dtype[Any], compression: str) -> Array:
    if compression == "gzip":
        data = codecs.gzip_decode(data, math.prod(chunks) * dtype.itemsize)
    elif compression != "none":
        data = (Zstd() if compression == "zstd" else Blosc()).decode(data)
    return np.frombuffer(data, dtype.newbyteorder("<")).reshape(chunks)


def _encode(data: codecs.Bytes, itemsize: int, compression: str) -> codecs.Bytes:
    if compression == "shuffle-zstd":
        # Blosc takes the size of an item from the array.
        items = np.frombuffer(data, f"V{itemsize}")
        return bytes(Blosc("zstd", ZSTD_LEVEL, Blosc.SHUFFLE, BLOSC_BLOCK_BYTES).encode(items))
    if compression == "zstd":
        return bytes(Zstd(ZSTD_LEVEL).encode(data))
    return codecs.gzip_encode(data) if compression == "gzip" else data
