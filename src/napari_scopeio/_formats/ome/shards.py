"""Writing one shard of a Zarr array, and reading it back, a chunk at a time.

zarr itself would hold the whole shard in memory, several times over, and encode it on one core.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, Zstd

from ..._storage.arrays.regions import Shape, grid_shape
from ..._storage.arrays.source import Array
from ..._storage.streams import codecs

ZSTD_LEVEL, GZIP_LEVEL = 1, 2
_ABSENT = 2**64 - 1


@contextmanager
def shard_file(
    path: Path, shape: Shape, chunks: Shape, compression: str
) -> Iterator[Callable[[Shape, Array], None]]:
    """Give a function that stores a chunk by its corner in the shard. Any thread may call it."""
    index, lock = np.full((*grid_shape(shape, chunks), 2), _ABSENT, "<u8"), Lock()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:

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


def read_chunk(
    path: Path, shape: Shape, chunks: Shape, dtype: np.dtype[Any], compression: str, place: Shape
) -> Array:
    """A chunk that `shard_file` has stored, by its place in the shard's grid."""
    grid = grid_shape(shape, chunks)
    with path.open("rb", buffering=0) as file:
        file.seek(16 * (int(np.ravel_multi_index(place, grid)) - math.prod(grid)) - 4, 2)
        offset, size = np.frombuffer(file.read(16), "<u8").tolist()
        if offset == _ABSENT:
            return np.zeros(chunks, dtype)
        file.seek(offset)
        data: codecs.Bytes = file.read(size)
    if compression == "gzip":
        data = codecs.gzip_decode(data, math.prod(chunks) * dtype.itemsize)
    elif compression != "none":
        data = (Zstd() if compression == "zstd" else Blosc()).decode(data)
    return np.frombuffer(data, dtype.newbyteorder("<")).reshape(chunks)


def _encode(data: codecs.Bytes, itemsize: int, compression: str) -> codecs.Bytes:
    if compression == "shuffle-zstd":
        # Blosc takes the size of an item from the array.
        items = np.frombuffer(data, f"V{itemsize}")
        return bytes(Blosc("zstd", ZSTD_LEVEL, Blosc.SHUFFLE).encode(items))
    if compression == "zstd":
        return bytes(Zstd(ZSTD_LEVEL).encode(data))
    return codecs.gzip_encode(data) if compression == "gzip" else data
