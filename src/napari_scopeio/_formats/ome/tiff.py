"""OME-TIFF output: BigTIFF with tiles, a pyramid in SubIFDs, and a series for each volume."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import tifffile

from ..._errors import PartError
from ..._model import Image
from ..._saving.binning import binned, plane_pyramid
from ..._saving.channels import Volume, group_for_ome
from ..._saving.conversion import InexactError, convert_exactly
from ..._saving.job import Job
from ..._saving.ome_xml.elements import type_name
from ..._saving.ome_xml.volumes import describe_volumes
from ..._saving.output import WRITE_BYTES, OutputFile
from ..._saving.slabs import slabs
from ..._storage import pool
from ..._storage.arrays.source import Array
from ..._storage.streams import codecs
from ..._text import quoted

_TILE = 512
_STAND_IN_TYPES = {"bool": "uint8", "float16": "float32", "int64": "int32", "uint64": "uint32"}


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    volumes = group_for_ome(images, "OME-TIFF", job)
    for axis in (axis for volume in volumes for axis in volume.axes):
        if not axis.unit and (axis.scale not in (None, 1) or axis.origin):
            job.note(f"OME-TIFF does not keep the step and position of {axis.name} without a unit")
    job.start(sum(math.prod(volume.shape) * len(volume.channels) for volume in volumes))
    types = [str(type_name(_stored_type(volume))) for volume in volumes]
    description: bytes | None = describe_volumes(volumes, types, job, in_tiff=True)
    with (
        OutputFile(path) as file,
        tifffile.TiffWriter(cast(IO[bytes], file), bigtiff=True, ome=False) as tiff,
    ):
        for volume in volumes:
            _write_volume(tiff, volume, description, path.parent, job)
            description = None


def _stored_type(volume: Volume) -> np.dtype[Any]:
    name = volume.dtype.name
    return np.dtype(_STAND_IN_TYPES.get(name, name))


def _write_volume(
    tiff: tifffile.TiffWriter, volume: Volume, description: bytes | None, folder: Path, job: Job
) -> None:
    dtype = _stored_type(volume)
    plane_count = len(volume.channels) * math.prod(volume.shape[:2])
    planes = plane_pyramid(*volume.shape[2:])
    rows = _source_rows(volume, dtype, job)
    with ExitStack() as stack:
        for level, (height, width) in enumerate(planes):
            bands = _bands(rows, height)
            if level + 1 < len(planes):
                # TIFF needs each level whole before the next, so the next waits on disk.
                scratch = stack.enter_context(
                    tempfile.TemporaryFile(buffering=WRITE_BYTES, dir=folder)
                )
                bands = _spilling_next_level(bands, scratch, volume, height)
                rows = _spilled_rows(scratch, planes[level + 1][1], dtype)
            tile = (_tile_side(height), _tile_side(width))
            tiff.write(
                _encoded_tiles(bands, tile, job.compression != "none"),
                shape=(plane_count, height, width),
                dtype=dtype,
                tile=tile,
                photometric="minisblack",
                compression=None if job.compression == "none" else "zlib",
                description=None if level else description,
                metadata=None,
                software="napari-scopeio",
                subifds=None if level else len(planes) - 1,
                subfiletype=1 if level else 0,
            )
            for _ in bands:  # tifffile stops at the last tile, before the last progress step
                pass


def _tile_side(length: int) -> int:
    return min(_TILE, -(-length // 16) * 16)


def _source_rows(volume: Volume, dtype: np.dtype[Any], job: Job) -> Iterator[Array]:
    """Runs of whole rows, in the order C, T, Z, Y."""
    width = volume.shape[-1]
    for channel in volume.channels:
        for slab in slabs(channel.pixels, job):
            if slab.shape[-1] != width:
                raise PartError(f"the rows of {quoted(channel.name)} are too long; OBF holds them")
            try:
                yield convert_exactly(slab, dtype).reshape(-1, width)
            except InexactError:
                raise PartError(
                    f"OME-TIFF has no 64-bit integers, which {quoted(channel.name)} needs; "
                    "OBF and OME-Zarr have"
                ) from None


def _bands(runs: Iterable[Array], height: int) -> Iterator[Array]:
    """Cut runs of rows into bands that are one tile high and end with their plane."""
    parts: list[Array] = []
    row = 0
    for run in runs:
        while len(run):
            count = min(_TILE - row % _TILE, height - row, len(run))
            parts.append(run[:count])
            run, row = run[count:], (row + count) % height
            if row % _TILE == 0:
                yield parts[0] if len(parts) == 1 else np.concatenate(parts)
                parts = []


def _spilling_next_level(
    bands: Iterable[Array], scratch: IO[bytes], volume: Volume, height: int
) -> Iterator[Array]:
    row, rows_per_channel = 0, math.prod(volume.shape[:2]) * height
    for band in bands:
        small = binned(band, (2, 2), volume.channels[row // rows_per_channel].image._is_labels)
        scratch.write(codecs.bytes_of(np.ascontiguousarray(small)))
        row += len(band)
        yield band


def _spilled_rows(scratch: IO[bytes], width: int, dtype: np.dtype[Any]) -> Iterator[Array]:
    scratch.seek(0)
    while data := scratch.read(_TILE * width * dtype.itemsize):
        yield np.frombuffer(data, dtype).reshape(-1, width)


def _encoded_tiles(
    bands: Iterable[Array], tile: tuple[int, int], compress: bool
) -> Iterator[bytes]:
    def encode(part: Array) -> bytes:
        padded = np.zeros(tile, part.dtype)
        padded[: part.shape[0], : part.shape[1]] = part
        return codecs.zlib_encode(codecs.bytes_of(padded)) if compress else padded.tobytes()

    for band in bands:
        starts = range(0, band.shape[1], tile[1])
        yield from pool.map_all(encode, [band[:, start : start + tile[1]] for start in starts])
