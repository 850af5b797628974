"""Imspector's DBL: a 128-byte header of mixed byte order, then floating-point pixels."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import PartError
from .._metadata import Metadata
from .._model import Axis, File, Image, StoredAxis
from .._model.axis import edge_axis
from .._model.building import describe_stored, from_stored
from .._model.views import arranged
from .._places import Place
from .._saving import bare_formats
from .._saving.account import Part
from .._saving.conversion import InexactError, convert_exactly, holds_every_value
from .._saving.job import Job
from .._saving.output import OutputFile
from .._saving.slabs import slabs
from .._storage.arrays.linear import LinearSource
from .._storage.streams.codecs import bytes_of
from .._storage.streams.files import FileRef
from .._storage.streams.stream import RawStream
from .._text import quoted, shape_text
from .._units import MICROMETRE, SECOND

_HEADER_BYTES = 128
_SIZES = struct.Struct(">4H")
_LENGTHS_AND_TYPE = struct.Struct("<4fB")
_HEADER_ORDER = "ZYXT"
_FILE_ORDER = "XYZT"
_UNITS = {"X": MICROMETRE, "Y": MICROMETRE, "Z": MICROMETRE, "T": SECOND}


def _is_calibrated(sizes: Mapping[str, int], lengths: Mapping[str, float]) -> bool:
    """Whether the header's float32 lengths are physical sizes, and not 0 or pixel counts."""
    return any(np.float32(lengths[name]) not in (0, sizes[name]) for name in sizes)


def recognises(head: bytes, size: int) -> bool:
    """Whether this is a DBL file. DBL has no signature, so its header must match the file size."""
    if size <= _HEADER_BYTES:
        return False
    pixels = math.prod(length or 1 for length in struct.unpack_from(">4H", head))
    return size == _HEADER_BYTES + pixels * (4 if head[24] == 1 else 8)


def read(file: FileRef, path: Place) -> File:
    with file.open() as handle:
        header = handle.read(0, _HEADER_BYTES, "the header")
    *stored_lengths, type_code = _LENGTHS_AND_TYPE.unpack_from(header, _SIZES.size)
    sizes = {
        name: size or 1 for name, size in zip(_HEADER_ORDER, _SIZES.unpack(header[:8]), strict=True)
    }
    lengths = dict(zip(_HEADER_ORDER, stored_lengths, strict=True))
    dtype = np.dtype("<f4" if type_code == 1 else "<f8")
    shape = [sizes[name] for name in reversed(_FILE_ORDER)]
    byte_count = math.prod(shape) * dtype.itemsize
    if _HEADER_BYTES + byte_count > file.size:
        raise PartError(
            f"{shape_text(shape)} pixels of {dtype.name} need {_HEADER_BYTES + byte_count} bytes, "
            f"but the file has {file.size}: it is cut off, or not a DBL file"
        )

    is_calibrated = _is_calibrated(sizes, lengths)
    axes = []
    for index, name in reversed(list(enumerate(_FILE_ORDER))):
        size, length = sizes[name], lengths[name]
        axis = edge_axis(name, size, 0.0, length, _UNITS[name])
        if not is_calibrated or axis.scale is None or size == length == 1:
            axis = Axis(name, size)
        axes.append(replace(axis, _stored=StoredAxis("", index, length)))

    source = LinearSource(file, RawStream.at(_HEADER_BYTES, byte_count), shape, dtype, str(path))
    file_metadata = Metadata({"path": str(path), "format": "DBL"})
    metadata = {"file": file_metadata, "compression": "none", "axes": describe_stored(axes)}
    image = from_stored(path.stem, axes, [source], metadata=Metadata(metadata))
    return File(path=path, format="DBL", images=(image,), metadata=file_metadata)


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    (image,) = images
    # The vendor's reader stops at the first axis of length 1, so we leave such axes out.
    axes = bare_formats.axes_to_store(image, "DBL", most=4)
    if any(axis.size == 1 for axis in axes[1:]) and math.prod(image.shape) > axes[-1].size:
        axes = [axis for axis in axes if axis.size > 1]
    sizes = dict.fromkeys(_FILE_ORDER, 1)
    lengths = dict.fromkeys(_FILE_ORDER, 1.0)
    keeps_steps, uncalibrated = True, []
    for axis, slot in zip(reversed(axes), _FILE_ORDER, strict=False):
        sizes[slot] = axis.size
        length = axis.size * (axis.scale or 1.0)
        fits = axis.unit == _UNITS[slot] and abs(length) <= np.finfo(np.float32).max.item()
        lengths[slot] = length if fits else axis.size
        if not fits and (axis.unit or axis.scale not in (None, 1)):
            keeps_steps = False
        if axis.size > 1 and not (fits and axis.scale):
            uncalibrated.append(f"{quoted(axis.name)} reads as 1 {_UNITS[slot]} a pixel")
    if _is_calibrated(sizes, lengths):
        for effect in uncalibrated:
            job.note(f"DBL is calibrated on all axes or on none, so {effect}")
    elif any(axis.unit and axis.scale == 1 for axis in axes):
        job.note("in DBL, steps that are all 1 read as uncalibrated")
    bare_formats.note_new_names(job, axes, _FILE_ORDER)
    if keeps_steps:
        job.account.tick(image, Part.PIXEL_SIZE)

    is_single = holds_every_value(np.dtype(np.float32), image.dtype)
    header = _SIZES.pack(*(sizes[name] for name in _HEADER_ORDER))
    header += _LENGTHS_AND_TYPE.pack(*(lengths[name] for name in _HEADER_ORDER), is_single)
    job.start(math.prod(image.shape))
    with OutputFile(path) as file:
        file.write(header.ljust(_HEADER_BYTES, b"\0"))
        for slab in slabs(arranged(image, [axis.name for axis in axes]), job):
            try:
                file.write(bytes_of(convert_exactly(slab, "<f4" if is_single else "<f8")))
            except InexactError:
                raise PartError(
                    f"some values of {quoted(image.name)} would be rounded in DBL's float64; "
                    "OBF can hold them"
                ) from None
