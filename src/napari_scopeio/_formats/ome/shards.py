"""Writing the chunks of a Zarr array to its files, and reading them back, a chunk at a time.

zarr itself would hold a whole shard in memory, several times over, and encode it on one core.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import floordiv, mod
from pathlib import Path
from threading import Lock

import google_crc32c
import numpy as np

from ..._saving.output import WRITE_BYTES
from ..._storage.arrays.regions import Shape, grid_shape
from ..._storage.arrays.source import Array
from ..._storage.streams.local import LocalFile
from .chunk_codecs import ChunkCodec

_ABSENT = 2**64 - 1

Store = Callable[[Shape, Array], None]
Fetch = Callable[[Shape], Array]


@dataclass(frozen=True)
class Shards:
    """The files of Zarr 3. A chunk is known by its corner along T, Z, Y and X of the array."""

    folder: Path
    shape: Shape
    """The shape of one shard."""
    codec: ChunkCodec

    def _path(self, channel: int, corner: Shape) -> Path:
        time, *space = map(floordiv, corner, self.shape)
        return self.folder.joinpath("c", *map(str, (time, channel, *space)))

    def _place(self, corner: Shape) -> Shape:
        return tuple(map(floordiv, map(mod, corner, self.shape), self.codec.shape))

    @contextmanager
    def writing(self, channel: int, first: Shape) -> Iterator[Store]:
        """Write the shard that starts at this corner. Any thread may store its chunks."""
        index = np.full((*grid_shape(self.shape, self.codec.shape), 2), _ABSENT, "<u8")
        path, lock = self._path(channel, first), Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb", WRITE_BYTES) as file:

            def store(corner: Shape, chunk: Array) -> None:
                raw = self.codec.raw(chunk)
                if np.frombuffer(raw, np.uint8).max():  # an absent chunk reads as zeros
                    encoded = self.codec.encode(raw)
                    with lock:
                        index[self._place(corner)] = file.tell(), len(encoded)
                        file.write(encoded)

            yield store
            table = index.tobytes()
            file.write(table + google_crc32c.value(table).to_bytes(4, "little"))

    @contextmanager
    def reading(self, channel: int, corners: Iterable[Shape]) -> Iterator[Fetch]:
        """Read these chunks of one shard."""
        grid, corners = grid_shape(self.shape, self.codec.shape), list(corners)
        with LocalFile.of(self._path(channel, corners[0])).open() as handle:
            table_bytes = 16 * math.prod(grid)
            table = handle.read(handle.size - table_bytes - 4, table_bytes)
            index = np.frombuffer(table, "<u8").reshape(*grid, 2)
            byte_ranges = {corner: index[self._place(corner)].tolist() for corner in corners}
            handle.expect((at, count) for at, count in byte_ranges.values() if at != _ABSENT)

            def fetch(corner: Shape) -> Array:
                if byte_ranges[corner][0] == _ABSENT:
                    return np.zeros(self.codec.shape, self.codec.dtype)
                return self.codec.decode(handle.view(*byte_ranges[corner]))

            yield fetch


class ChunkFiles(Shards):
    """Zarr 2 has no shards, but a file for each chunk. Here a shard is only a unit of work."""

    def _path(self, channel: int, corner: Shape) -> Path:
        time, *space = map(floordiv, corner, self.codec.shape)
        return self.folder.joinpath(*map(str, (time, channel, *space)))

    @contextmanager
    def writing(self, channel: int, first: Shape) -> Iterator[Store]:
        made: set[Path] = set()

        # Blank chunks are written too, so that `verify` can tell them from lost ones.
        def store(corner: Shape, chunk: Array) -> None:
            if (path := self._path(channel, corner)).parent not in made:
                path.parent.mkdir(parents=True, exist_ok=True)
                made.add(path.parent)
            path.write_bytes(self.codec.encode(self.codec.raw(chunk)))

        yield store

    @contextmanager
    def reading(self, channel: int, corners: Iterable[Shape]) -> Iterator[Fetch]:
        yield lambda corner: self.codec.decode(self._path(channel, corner).read_bytes())
