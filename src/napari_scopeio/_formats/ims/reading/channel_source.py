"""One channel at one resolution level, over all time points."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from functools import lru_cache, partial
from operator import lt

import numpy as np

from ...._errors import PartError, ScopeioError, ScopeioWarning
from ...._places import Place
from ...._storage import pool
from ...._storage.arrays.linear import LinearSource
from ...._storage.arrays.regions import (
    Overlap,
    Region,
    Shape,
    grid_shape,
    overlaps,
    shape_of,
    tiles,
    whole,
)
from ...._storage.arrays.source import Array, Source, make_token
from ...._storage.cache import CACHE
from ...._storage.streams.files import Handle
from ...._storage.streams.stream import RawStream
from ..hdf import chunks
from ..hdf.chunks import ChunkReader, Layout, Voxels
from ..hdf.nodes import Store
from .layouts import Layouts
from .levels import Level

# Each dask chunk costs time, so small storage chunks are merged up to this side.
_SMALLEST_TILE_SIDE = 512
_ALL_PLANES = slice(None)
_FRAMES_AT_ONCE = 1024
_SMALLEST_SHARED_BYTES = 64 * 1024


@lru_cache(maxsize=2)
def _overlaps(region: Region, chunk_shape: Shape) -> tuple[Overlap, ...]:
    """The chunks that a region touches. Cached, as each frame of a movie has the same region."""
    return tuple(overlaps(region, chunk_shape))


class ChannelSource(Source):
    def __init__(
        self,
        store: Store,
        level: Level,
        channel: int,
        size: Shape,
        voxels: Voxels,
        label: str,
        finer: "ChannelSource | None",
    ) -> None:
        self.store, self.level, self.channel, self.finer = store, level, channel, finer
        self.shape = (len(level.time_points), *size)
        self.dtype = voxels.dtype.newbyteorder("=")
        depth, *plane = voxels.chunks
        self.chunks = (1, depth, *(side * -(-_SMALLEST_TILE_SIDE // side) for side in plane))
        self.label = label
        self.is_cached = bool(voxels.filters)
        self.token = make_token(store.identity, level.path, channel)
        self._layouts = Layouts(store, level, channel, size, self.dtype, self.token)
        self._chunk_bytes = math.prod(voxels.chunks) * self.dtype.itemsize
        self.gaps_are_known = False
        """Whether the user has been told that some volumes are missing."""

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        # For small frames, caching and threads cost more time than they save.
        is_small = max(self._chunk_bytes, out[0].nbytes) < _SMALLEST_SHARED_BYTES
        keep = CACHE.wants_whole_blocks(out.nbytes) and not (is_small and len(out) > 1)
        with (
            self.store.file.watched() as handle,
            pool.single_threaded() if is_small else nullcontext(),
        ):

            def fill(known: Mapping[int, Layout], position: int) -> None:
                time = region[0][position]
                try:
                    layout = known.get(time) or self._layouts.at(time)
                    self._read_volume(handle, layout, time, region[1:], out[position], keep)
                except PartError as error:
                    raise ScopeioError(f"{self.label}, time point {time}: {error}") from error

            for (batch,) in tiles(whole([len(out)]), [_FRAMES_AT_ONCE]):
                known = self._layouts.survey(region[0][batch.start : batch.stop])
                pool.for_each(partial(fill, known), batch)
        return out

    def files(self) -> set[Place]:
        paths = {self.store.file.location}
        for time in range(self.shape[0]):
            with suppress(ScopeioError):  # reading the time point reports the error
                if layout := self._layouts.at(time):
                    paths.add(layout.file.location)
        return paths

    def _read_missing(self, time: int, region: Region, out: Array) -> None:
        if self.finer is not None:
            out[...] = self._sample_finer(self.finer, time, region)
            return
        out[...] = 0
        if not self.gaps_are_known:
            self.gaps_are_known = True
            message = f"{self.label}: time point {time} was never written, and reads as zeros"
            warnings.warn(message, ScopeioWarning, stacklevel=2)

    def _read_volume(
        self,
        handle: Handle,
        layout: Layout | None,
        time: int,
        region: Region,
        out: Array,
        keep: bool,
    ) -> None:
        """Read a region of one time point into `out`.

        `handle` is the open IMS file, even if the volume lies in a linked file.
        """
        if layout is None:
            self._read_missing(time, region, out)
            return
        if layout.contiguous_offset is not None:
            out[...] = self._contiguous(layout, layout.contiguous_offset).read(region)
            return
        key = (self.token, time, layout.file.cache_key)
        parts = _overlaps(region, layout.chunks)

        def fill(read_chunk: ChunkReader, overlap: Overlap) -> None:
            place, (planes, *rest), in_region = overlap
            if layout.is_raw:
                data = self._chunk(layout, read_chunk, place, planes)
            else:
                data = CACHE.get(
                    (key, place),
                    lambda: self._chunk(layout, read_chunk, place, _ALL_PLANES),
                    keep=keep or out[in_region].shape != shape_of(self._extent(layout, place)),
                )
                data = None if data is None else data[planes]
            out[in_region] = layout.fill_value if data is None else data[(_ALL_PLANES, *rest)]

        coming = ((place, cut[0]) for place, cut, _ in parts if (key, place) not in CACHE)
        if layout.is_direct and layout.file.opening == self.store.file.opening:
            pool.for_each(partial(fill, chunks.direct_reader(layout, handle, coming)), parts)
            return
        path = self.level.volume_path(time, self.channel)
        with chunks.open_chunks(self.store, path, layout, coming) as read_chunk:
            pool.for_each(partial(fill, read_chunk), parts)

    def _contiguous(self, layout: Layout, offset: int) -> Source:
        stream = RawStream.at(
            offset, int(np.prod(layout.shape, dtype=object)) * self.dtype.itemsize
        )
        return LinearSource(layout.file, stream, layout.shape, layout.dtype, self.label)

    def _extent(self, layout: Layout, place: Shape) -> Region:
        """The voxels of a chunk that are not padding."""
        sides = zip(place, layout.chunks, self.shape[1:], strict=True)
        return tuple(range(at * side, min((at + 1) * side, end)) for at, side, end in sides)

    def _chunk(
        self, layout: Layout, read_chunk: ChunkReader, place: Shape, planes: slice
    ) -> Array | None:
        try:
            return read_chunk(place, planes)
        except PartError as error:
            spans = zip("ZYX", self._extent(layout, place), strict=True)
            where = ", ".join(f"{name} {span.start}–{span.stop - 1}" for name, span in spans)
            raise PartError(f"the chunk at {where} is damaged: {error}") from error

    def _sample_finer(self, finer: Source, time: int, region: Region) -> Array:
        """Fill a volume that this level lacks with every n-th voxel of the finer level."""
        steps = (
            fine // coarse for fine, coarse in zip(finer.shape[1:], self.shape[1:], strict=True)
        )
        scaled = (
            range(indices[0] * step, indices[-1] * step + 1, indices.step * step)
            for indices, step in zip(region, steps, strict=True)
        )
        return np.asarray(finer.read((range(time, time + 1), *scaled))[0])

    def find_damage(self) -> Iterator[str]:
        for time in range(self.shape[0]):
            try:
                faults = self._volume_damage(time)
            except ScopeioError as error:
                faults = [str(error)]
            yield from (f"time point {time}: {fault}" for fault in faults)

    def find_gaps(self) -> Iterator[str]:
        for time in range(self.shape[0]):
            with suppress(ScopeioError):  # `find_damage` reports it
                if gap := self._volume_gap(time):
                    yield f"time point {time}: {gap}"

    def _written_places(self, time: int, layout: Layout) -> list[Shape]:
        if layout.addresses is not None:
            return list(layout.addresses)
        with self.store.open() as root:
            return Voxels(root.require(self.level.volume_path(time, self.channel))).written_places()

    def _volume_gap(self, time: int) -> str | None:
        layout = self._layouts.at(time)
        if layout is None:
            return "the volume is missing"
        # Chunks that hold only padding need not exist.
        grid = grid_shape(self.shape[1:], layout.chunks)
        written = sum(all(map(lt, place, grid)) for place in self._written_places(time, layout))
        needed = math.prod(grid)
        if written == needed:
            return None
        return f"{needed - written} of {needed} chunks were never written"

    def _volume_damage(self, time: int) -> list[str]:
        layout = self._layouts.at(time)
        if layout is None:
            return []
        if layout.contiguous_offset is not None:
            return list(self._contiguous(layout, layout.contiguous_offset).find_damage())
        path = self.level.volume_path(time, self.channel)
        places = self._written_places(time, layout)
        faults = {}
        coming = ((place, _ALL_PLANES) for place in places)
        with chunks.open_chunks(self.store, path, layout, coming) as read_chunk:

            def check(place: Shape) -> None:
                try:
                    self._chunk(layout, read_chunk, place, _ALL_PLANES)
                except PartError as error:
                    faults[place] = str(error)

            pool.for_each(check, places)
        return [faults[place] for place in sorted(faults)]
