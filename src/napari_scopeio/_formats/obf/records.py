"""Converting images into the stack records that the OBF writer stores."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._decoding import decode_document_or_text
from ..._errors import PartError
from ..._metadata import dig
from ..._model import Axis, Image
from ..._model.axis import edge_of, order_key
from ..._model.settings import IMARIS_TAG, OWN_TAG, ObfTexts, Settings
from ..._model.views import all_axes
from ..._saving.job import Job
from ..._text import encode_text, quoted
from ..._units import SIUnit, parse_unit
from . import layout, ome_tag, own_tag
from .layout import AxisRecord, StackRecord

_LONGEST_AXIS = 2**31 - 1


def axes_in_file_order(image: Image) -> list[Axis]:
    """Order the axes fastest first: as in the source if that was OBF, else X, Y, Z, T, others."""
    axes = [axis for axis in image.axes if axis.name != "S"]
    names = {axis.name for axis in axes}
    dropped = [axis for axis in image._dropped_axes if axis.name not in names]
    indices = {a.name: (stored := a._stored) and stored.index for a in (*axes, *dropped)}
    if dig(image.metadata, "file", "format") == "OBF" and None not in indices.values():
        return sorted((*axes, *dropped), key=lambda axis: indices[axis.name] or 0)
    placed = [axis for axis in dropped if axis.origin is not None]
    return sorted((*axes, *placed), key=lambda axis: order_key(axis.name))[::-1]


def stored_type(image: Image) -> tuple[int, np.dtype[Any]]:
    """OBF's code for the image's type, and the type to store its samples in."""
    if image.axes and image.axes[-1].name == "S":
        code = next(code for code, n in layout.RGB_SAMPLES.items() if n == image.shape[-1])
        return code, np.dtype(np.uint8)
    dtype = np.dtype(np.float32) if image.dtype == np.float16 else image.dtype
    return type_code(dtype), dtype


def type_code(dtype: np.dtype[Any]) -> int:
    scalar = np.dtype(f"f{dtype.itemsize // 2}") if dtype.kind == "c" else dtype
    code = next(code for code, known in layout.SCALAR_TYPES.items() if known == scalar)
    return code | (layout.COMPLEX_FLAG if dtype.kind == "c" else 0)


def stack_records(
    images: Sequence[Image], orders: Sequence[Sequence[Axis]], settings: Sequence[Settings]
) -> list[StackRecord]:
    """Build the records. A whole, unchanged Lightbox session keeps its own headers."""
    is_placed = [dig(x.metadata, "stored", "placement") for x in images]
    if any(is_placed) and all(
        stored in (None, placement_of(image))
        for stored, image in zip(is_placed, images, strict=True)
    ):
        records = list(map(stack_record, images, orders, settings, map(bool, is_placed)))
        if _are_the_same_stacks(images, records):
            return records
    return list(map(stack_record, images, orders, settings))


def placement_of(image: Image) -> tuple[object, ...]:
    """The rotation and axis geometry of an image, for telling whether it has moved."""
    axes = ((a.name, a.size, a.origin, a.scale, a._tiles) for a in all_axes(image))
    return image.rotation, *sorted(axes, key=lambda axis: axis[0])


def stack_record(
    image: Image, axes: Sequence[Axis], settings: Settings, is_as_measured: bool = False
) -> StackRecord:
    if not 1 <= len(axes) <= layout.MAX_RANK or any(axis.size > _LONGEST_AXIS for axis in axes):
        raise PartError(
            f"OBF holds 1 to {layout.MAX_RANK} axes of up to {_LONGEST_AXIS} pixels, "
            f"which {quoted(image.name)} does not fit"
        )
    metadata = image.metadata
    stored = metadata.get("stored", {})
    tags = dict(settings.obf_stack.tags)
    tags[OWN_TAG] = own_tag.pack(image, [axis.name for axis in axes], settings, is_as_measured)
    channel = {f"Channel {metadata.get('channel_index', 0)}": settings.ims_channel}
    if info := dict(settings.ims_sections) | (channel if settings.ims_channel else {}):
        tags[IMARIS_TAG] = encode_text(json.dumps(info))
    # The reader names an unnamed stack "Stack n". We save it unnamed again.
    is_unnamed = stored.get("name") == b"" and image.name == f"Stack {metadata['stack_index']}"
    description = settings.ims_channel.get("Description") or settings.comment
    return StackRecord(
        name=b"" if is_unnamed else encode_text(image.name),
        description=_as_utf8(settings.obf_stack.description or encode_text(description)),
        data_type=stored_type(image)[0],
        is_compressed=False,
        axes=[(_stored_record if is_as_measured else _axis_record)(axis) for axis in axes],
        value_unit=parse_unit(image.unit),
        metadata_string=settings.obf_stack.metadata_string,
        tags=tags,
    )


def _as_utf8(raw: bytes) -> bytes:
    return encode_text(decode_document_or_text(raw))


def _stored_record(axis: Axis) -> AxisRecord:
    record, stored = _axis_record(axis), axis._stored
    if stored is None or stored.length is None or stored.offset is None:
        return record
    return replace(record, length=stored.length, offset=stored.offset, unit=stored.unit)


def _axis_record(axis: Axis) -> AxisRecord:
    # We always write base units with scale 1, because Bio-Formats ignores the stored unit.
    parsed = parse_unit(axis.unit)
    unit, factor = (SIUnit(parsed.exponents), parsed.scale) if parsed else (None, 1.0)
    length = axis.size * (axis.scale or 1.0) * factor
    offset = edge_of(axis) * factor
    if axis.scale is None and axis.origin is not None:
        length, offset = 0.0, axis.origin * factor
    stored = axis._stored
    if stored is not None and stored.length is not None and stored.offset is not None:
        is_same_unit = stored.unit == unit
        # An axis with listed positions, or with no origin, keeps its stored length and offset.
        is_moot = axis.positions is not None or axis.origin is None
        is_unchanged = math.isclose(length, stored.length, rel_tol=1e-12) and math.isclose(
            offset, stored.offset, rel_tol=1e-12, abs_tol=abs(length) * 1e-12
        )
        if is_same_unit and (is_moot or is_unchanged):
            length, offset = stored.length, stored.offset
    has_label = stored is not None and (stored.label or stored.offset is not None)
    return AxisRecord(
        size=axis.size,
        length=length,
        offset=offset,
        label=stored.label if stored and has_label else axis.name,
        unit=unit,
        positions=None if axis.positions is None else [p * factor for p in axis.positions],
        column_labels=None if axis.labels is None else list(axis.labels),
    )


def file_texts(job: Job) -> ObfTexts:
    """The description and tags of the first OBF file that any of the images come from."""
    first, *others = [x.obf_file for x in job.account.settings.values() if x.obf_file] or [
        ObfTexts()
    ]
    if any(other != first for other in others):
        job.note("the description and tags of the file are those of the first source only")
    return first._replace(description=_as_utf8(first.description))


def file_tags(
    images: Sequence[Image],
    orders: Sequence[Sequence[Axis]],
    records: Sequence[StackRecord],
    source: ObfTexts,
) -> dict[str, bytes]:
    """The source file's tags, with `ome_xml` rewritten unless the vendor's still applies."""
    tags = dict(source.tags)
    is_from_vendor = ome_tag.read_facts(tags.get(ome_tag.NAME)).software is not None
    if not (is_from_vendor and _are_the_same_stacks(images, records)):
        tags.pop(ome_tag.NAME, None)
        types = [layout.SCALAR_TYPES.get(record.data_type) for record in records]
        if xml := ome_tag.describe(images, orders, types):
            tags[ome_tag.NAME] = xml
    return tags


def _are_the_same_stacks(images: Sequence[Image], records: Sequence[StackRecord]) -> bool:
    """Whether these are all the stacks of one file, in order and as they were."""
    first = images[0].metadata.get("file", {})
    for index, (image, record) in enumerate(zip(images, records, strict=True)):
        metadata = image.metadata
        if dig(metadata, "file", "path") != first.get("path"):
            return False
        if (metadata.get("stack_index"), first.get("stack_count")) != (index, len(images)):
            return False
        before = [(row["size"], row["length"], row["offset"]) for row in metadata["axes"][::-1]]
        if before != [(axis.size, axis.length, axis.offset) for axis in record.axes]:
            return False
        stored = metadata["stored"]
        if (stored["name"], stored["data_type"]) != (record.name, record.data_type):
            return False
    return True
