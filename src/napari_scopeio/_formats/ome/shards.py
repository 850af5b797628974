"""Writing one shard of a Zarr array, a chunk at a time.

zarr itself would hold the whole shard in memory, several times over, and encode it on one core.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

import google_crc32c
import numpy as np
from numcodecs import Zstd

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
                encoded = _encode(data, compression)
                place = tuple(at // side for at, side in zip(corner, chunks, strict=True))
                with lock:
                    index[place] = file.tell(), len(encoded)
                    file.write(encoded)

        yield store
        table = index.tobytes()
        file.write(table + google_crc32c.value(table).to_bytes(4, "little"))


def _encode(data: codecs.Bytes, compression: str) -> codecs.Bytes:
    if compression == "zstd":
        return bytes(Zstd(ZSTD_LEVEL).encode(data))
    return codecs.gzip_encode(data) if compression == "gzip" else data
