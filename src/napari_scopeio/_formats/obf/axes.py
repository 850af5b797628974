"""Which axis is which, and what its numbers mean."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from ..._model import Axis, StoredAxis
from ..._model.axis import (
    SHORTEST_FRAME_SECONDS,
    SPATIAL,
    STANDARD_ORDER,
    edge_axis,
    unique_name,
    with_positions,
)
from ..._units import SIUnit
from .layout import AxisRecord

_PLACEHOLDER = re.compile(r"(none|(ax|axis|dim|dimension)[ _]?\d*)?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"[\[(][^\[(]{0,20}[\])]$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_OTHER_KINDS = {"LT", "LIFETIME", "TCSPC", "FLIM", "LAMBDA", "WAVELENGTH", "SPECTRAL", "SPECTRUM"}
# Unitless lengths below this are metres, and others µm, as in the vendor's library.
_SMALLEST_MICROMETRES = 0.01


def describe_axes(records: Sequence[AxisRecord], known_names: Sequence[str] | None) -> list[Axis]:
    """Name and calibrate the axes, in file order. With `known_names`, guess nothing."""
    names = known_names or _identify(records)
    counts_pixels = all(record.length == record.size for record in records)
    axes = []
    for index, (name, record) in enumerate(zip(names, records, strict=True)):
        unit = record.unit
        if unit is None and not known_names and not counts_pixels:
            unit = _guess_unit(name, record)
        stored = StoredAxis(record.label, index, record.length, record.offset, record.unit)
        labels = None if record.column_labels is None else tuple(record.column_labels)
        axes.append(replace(_calibrate(name, record, unit), labels=labels, _stored=stored))
    return axes


def _calibrate(name: str, record: AxisRecord, unit: SIUnit | None) -> Axis:
    model_unit, factor = unit.to_model() if unit else (None, 1.0)
    axis = edge_axis(name, record.size, record.offset * factor, record.length * factor, model_unit)
    if record.positions is not None:
        positions = [position * factor for position in record.positions]
        if all(map(math.isfinite, positions)):
            return with_positions(axis, positions)
    if unit is None and record.length == record.size and record.offset in (0, -0.5):
        return Axis(name, record.size)
    return axis


def _guess_unit(name: str, record: AxisRecord) -> SIUnit | None:
    is_labelled = _name_in_label(record) == name
    if not is_labelled and record.length == record.size:
        return None
    if name in SPATIAL:
        return SIUnit.of(1.0 if abs(record.length) < _SMALLEST_MICROMETRES else 1e-6, m=1)
    return SIUnit.of(s=1) if name == "T" and is_labelled else None


def _words(label: str) -> list[str]:
    return [word.upper() for word in _WORD.findall(_UNIT_SUFFIX.sub("", label[-200:].strip()))]


def _allows(record: AxisRecord, name: str) -> bool:
    """Whether the axis's unit, if it has one, suits this name."""
    unit = record.unit
    return unit is None or not unit.powers or (unit.is_time if name == "T" else unit.is_length)


def _name_in_label(record: AxisRecord) -> str | None:
    last = (_words(record.label) or [""])[-1]
    name = "T" if last == "TIME" else last
    if name == "T" and _is_labelled_otherwise(record):
        return None
    return name if name in ("X", "Y", "Z", "T") and _allows(record, name) else None


def _is_lifetime_step(record: AxisRecord) -> bool:
    if record.unit is None or not record.unit.is_time or record.size < 2:
        return False
    return 0 < abs(record.length) * record.unit.scale / record.size < SHORTEST_FRAME_SECONDS


def _is_labelled_otherwise(record: AxisRecord) -> bool:
    return record.label.startswith("SPCM") or not _OTHER_KINDS.isdisjoint(_words(record.label))


def _identify(records: Sequence[AxisRecord]) -> list[str]:
    names: dict[int, str] = {}
    # If two labels give the same name, the axis that is longer than 1 gets it.
    for index in sorted(range(len(records)), key=lambda index: records[index].size == 1):
        name = _name_in_label(records[index])
        if name and name not in names.values():
            names[index] = name
    has_spatial_label = not set(SPATIAL).isdisjoint(names.values())

    for index, record in enumerate(records):
        if index in names:
            continue
        is_placeholder = bool(_PLACEHOLDER.fullmatch(record.label.strip()))
        if _is_labelled_otherwise(record) or _is_lifetime_step(record):
            candidates = ""
        elif is_placeholder:
            candidates = "XYZT"
        elif record.unit is not None and record.unit.powers:
            needs_plane = len(set(SPATIAL) & set(names.values())) < 2
            candidates = "XYT" if needs_plane else "T"
        else:
            candidates = "" if has_spatial_label else "XY"
        free = (name for name in candidates if name not in names.values() and _allows(record, name))
        unnamed = "Lifetime" if _is_lifetime_step(record) else f"axis {index}"
        own = unique_name(
            unnamed if is_placeholder else record.label, (*STANDARD_ORDER, *names.values())
        )
        names[index] = next(free, own)
    return [names[index] for index in range(len(records))]
