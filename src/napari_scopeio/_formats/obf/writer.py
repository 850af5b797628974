"""OBF files of version 2, with stacks of version 6."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import PartError
from ..._limits import TEXT_BYTES
from ..._model import Image
from ..._model.axis import unique_name
from ..._model.views import arranged
from ..._saving.account import Part
from ..._saving.conversion import InexactError, convert_exactly
from ..._saving.job import Job
from ..._saving.output import OutputFile
from ..._saving.slabs import slabs
from ..._storage.arrays.source import Source
from ..._storage.streams import codecs
from ..._text import encode_text, quoted, size_text
from ..signatures import OBF_MAGIC
from . import deflating, layout
from .layout import StackRecord
from .records import (
    axes_in_file_order,
    file_tags,
    file_texts,
    stack_records,
    stored_type,
    type_code,
)

_FILE_VERSION = 2
_TYPES_THAT_IMSPECTOR_READS = {
    "bool": ("uint8",),
    "uint64": ("uint32",),
    "int64": ("int32", "uint32"),
}


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    settings = [job.account.settings[image] for image in images]
    for image in images:
        job.account.tick(image, *{*Part} - {Part.XY_TABLES})
    job.account.tick_objects(*(item for item in job.objects if item._archive))
    images = [_storable(image, job) for image in images]
    orders = [axes_in_file_order(image) for image in images]
    records = stack_records(images, orders, settings)
    texts = file_texts(job)
    job.start(sum(math.prod(image.shape) for image in images))
    with OutputFile(path) as file:
        description = texts.description
        first_stack = layout.FILE_HEADER.itemsize + len(description) + 8
        file.seek(first_stack)
        for image, axes, record in zip(images, orders, records, strict=True):
            samples = [axis.name for axis in image.axes if axis.name == "S"]
            source = arranged(image, [axis.name for axis in reversed(axes)] + samples)
            _write_image(file, image, source, record, job, is_last=record is records[-1])
        tags_position = file.tell()
        file.write(_pack_tags(file_tags(images, orders, records, texts)))
        header = (OBF_MAGIC, _FILE_VERSION, first_stack, len(description))
        file.seek(0)
        file.write(np.array(header, layout.FILE_HEADER).tobytes())
        file.write(description + struct.pack("<Q", tags_position))


def _storable(image: Image, job: Job) -> Image:
    """Turn RGB deeper than 8 bits into an axis of its own, since OBF's RGB types are bytes."""
    if not image.axes or image.axes[-1].name != "S" or image.dtype == np.uint8:
        return image
    name = unique_name("C", [axis.name for axis in image.axes])
    job.note(f"OBF has no RGB of {image.dtype}, so the colours of {quoted(image.name)} are axis C")
    return replace(image, axes=(*image.axes[:-1], replace(image.axes[-1], name=name)))


def _write_image(
    file: OutputFile, image: Image, source: Source, record: StackRecord, job: Job, is_last: bool
) -> None:
    """Write a stack in the first type that holds its values."""
    own = stored_type(image)[1]
    narrower = _TYPES_THAT_IMSPECTOR_READS.get(own.name, ())
    for dtype in [*map(np.dtype, narrower), own] if job.has_layers else [own]:
        if narrower:
            record.data_type = type_code(dtype)
        with suppress(InexactError):
            _write_as(file, source, dtype, record, job, is_last)
            break
    if narrower and dtype == own:
        advice = "its values need that type" if job.has_layers else f"it reads {narrower[0]}"
        job.note(
            f"{quoted(image.name)} is saved as {own}, which Abberior's library refuses; {advice}"
        )


def _write_as(
    file: OutputFile,
    source: Source,
    dtype: np.dtype[Any],
    record: StackRecord,
    job: Job,
    is_last: bool,
) -> None:
    """Write a stack, compressed if asked and if it shrinks. Inexact values undo the write."""
    start, size = file.tell(), math.prod(source.shape) * dtype.itemsize
    plane_bytes = size // math.prod(axis.size for axis in record.axes[2:])
    record.flush_block_size = deflating.block_size(plane_bytes)
    wants_zlib = job.compression != "none" and deflating.is_worth_trying(plane_bytes, size)
    for record.is_compressed in (True, False) if wants_zlib else (False,):
        try:
            with job.attempt():
                _write_stack(file, record, _pixel_bytes(source, dtype, job), is_last)
            return
        except (InexactError, deflating.DoesNotShrinkError) as error:
            file.truncate(file.seek(start))
            if isinstance(error, InexactError):
                raise


def _pixel_bytes(source: Source, dtype: np.dtype[np.generic], job: Job) -> Iterator[memoryview]:
    for slab in slabs(source, job):
        yield codecs.bytes_of(convert_exactly(slab, dtype))


def _write_stack(
    file: OutputFile, record: StackRecord, pixels: Iterable[memoryview], is_last: bool
) -> None:
    start = file.tell()
    file.write(bytes(layout.STACK_HEADER.itemsize) + record.name + record.description)
    record.data_start = file.tell()
    if record.is_compressed:
        record.flush_points = deflating.write_compressed(file, pixels, record.flush_block_size)
    else:
        file.writelines(pixels)
    record.data_length = file.tell() - record.data_start
    file.write(_pack_footer(record, file.tell()))
    end = file.tell()
    file.seek(start)
    file.write(_pack_header(record, next_stack=0 if is_last else end))
    file.seek(end)


def _pack_header(record: StackRecord, next_stack: int) -> bytes:
    rank = len(record.axes)
    header = np.zeros((), layout.STACK_HEADER)
    header["magic"] = layout.STACK_MAGIC
    header["version"] = record.version
    header["rank"] = rank
    header["sizes"][:rank] = [axis.size for axis in record.axes]
    header["lengths"][:rank] = [axis.length for axis in record.axes]
    header["offsets"][:rank] = [axis.offset for axis in record.axes]
    header["data_type"] = record.data_type
    header["compression"] = record.is_compressed
    header["compression_level"] = header["reserved"] = 1  # as Imspector writes them
    header["name_length"] = len(record.name)
    header["description_length"] = len(record.description)
    header["data_length"] = record.data_length
    header["next_stack"] = next_stack
    return header.tobytes()


def _pack_footer(record: StackRecord, position: int) -> bytes:
    axes = record.axes
    tags = _pack_tags(record.tags)
    tables = b"".join(
        [
            *(_pack_string(encode_text(axis.label)) for axis in axes),
            *(np.array(axis.positions or [], "<f8").tobytes() for axis in axes),
            *(
                _pack_string(encode_text(text))
                for axis in axes
                for text in axis.column_labels or []
            ),
            record.metadata_string,
            np.array(record.flush_points, "<u8").tobytes(),
            tags,
        ]
    )
    units = [axis.unit for axis in axes] + [None] * (layout.MAX_RANK - len(axes))
    footer = np.zeros((), layout.FOOTER)
    footer["size"] = layout.FOOTER.itemsize
    footer["has_positions"][: len(axes)] = [axis.positions is not None for axis in axes]
    footer["has_labels"][: len(axes)] = [axis.column_labels is not None for axis in axes]
    footer["metadata_length"] = len(record.metadata_string)
    footer["value_unit"] = layout.pack_unit(record.value_unit)
    footer["axis_units"] = [layout.pack_unit(unit) for unit in units]
    footer["flush_count"] = len(record.flush_points)
    footer["flush_block_size"] = record.flush_block_size
    footer["tags_length"] = len(tags)
    footer["end"] = footer["used_end"] = position + layout.FOOTER.itemsize + len(tables)
    footer["samples_written"] = record.pixel_count  # Bio-Formats reads 0 as "no pixels written"
    return footer.tobytes() + tables


def _pack_string(data: bytes) -> bytes:
    if len(data) > TEXT_BYTES:
        raise PartError(
            f"a tag of {size_text(len(data))} is over the limit of {size_text(TEXT_BYTES)}"
        )
    return struct.pack("<I", len(data)) + data


def _pack_tags(tags: Mapping[str, bytes]) -> bytes:
    pairs = (
        _pack_string(encode_text(key)) + _pack_string(data) for key, data in tags.items() if key
    )
    return b"".join(pairs) + _pack_string(b"")
