"""A table for each object, in the CSV that spreadsheets open right."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model import Filaments, File, Image, Localisations, SceneObject, Surface, Tracks
from ..._model.acquisitions import image_under
from ..._model.axis import coordinates, unique_name
from ..._model.objects import TRACK_ID, Features, track_numbers
from ..._model.views import axis_named
from ..._saving.output import WRITE_BYTES
from ..._text import xml_safe

SPREADSHEET_ROWS = 2**20 - 1

_ROWS_AT_ONCE = 2**14
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # noqa: RUF001
# Finds a formula after a semicolon, tab or line break in a text. Where Excel's separator is the
# semicolon, Excel starts a new cell there.
_FORMULA_IN_A_LATER_CELL = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+\-@])")

Table = dict[str, NDArray[Any]]


def length_unit(file: File, item: SceneObject) -> str | None:
    is_calibrated = isinstance(item, Localisations) or axis_named(image_under(file, item), "X").unit
    return "um" if is_calibrated else None


def table_of(item: SceneObject, others: Sequence[SceneObject], unit: str | None) -> Table:
    """A row for each spot, surface, tree, localisation or track."""
    if isinstance(item, Tracks):
        ids, firsts, counts = np.unique(track_ids(item), return_index=True, return_counts=True)
        own = {TRACK_ID: ids, "Points": counts}
        return _joined(
            own, {name: x[firsts] for name, x in item.features.items() if name != TRACK_ID}
        )
    rows: Any = item._centres if isinstance(item, Surface) else item
    chosen = item.roots if isinstance(item, Filaments) else slice(None)
    positions = (item.vertices if isinstance(item, Filaments) else rows.positions)[chosen]
    suffix = f" [{unit}]" if unit else ""
    table = {name: rows.features[name] for name in ("ID", "Name") if name in rows.features}
    if not isinstance(item, Localisations):
        table["Time point"] = rows.time_indices[chosen]
    table |= {name + suffix: values for name, values in zip("XYZ", positions.T[::-1], strict=True)}
    if not isinstance(item, Localisations | Surface | Filaments):
        table["Radius" + suffix] = item.radii
    for tracks in others:
        if isinstance(tracks, Tracks) and tracks._key == item._key:
            table[TRACK_ID] = _track_of_each(tracks, table.get("ID", np.arange(len(positions))))
    return _joined(table, {k: v for k, v in rows.features.items() if k not in ("ID", "Name")})


def table_of_curve(curve: Image) -> Table:
    """A row for each point: its place in the model's units, and its value."""
    table: Table = {}
    for axis in (axis for axis in curve.axes if axis.name != "S"):
        label = (axis._stored and axis._stored.label) or axis.name
        is_placed = axis.scale is not None or axis.positions is not None
        table[_with_unit(label, axis.unit)] = (
            coordinates(axis) if is_placed else np.arange(axis.size)
        )
        if axis.labels:
            table[f"{label} label"] = np.array(axis.labels, object)
    values = np.asarray(curve)
    parts = {"": values.reshape(-1)}
    if "S" in curve.sizes:
        columns = values.reshape(-1, values.shape[-1]).T
        parts = dict(zip((" red", " green", " blue", " alpha"), columns, strict=False))
    elif values.dtype.kind == "c":
        parts = {" real": values.real.reshape(-1), " imaginary": values.imag.reshape(-1)}
    return _joined(table, {_with_unit(curve.name + k, curve.unit): v for k, v in parts.items()})


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{unit.replace('µ', 'u')}]" if unit else name


def track_ids(tracks: Tracks) -> NDArray[Any]:
    return tracks.features[TRACK_ID] if TRACK_ID in tracks.features else track_numbers(tracks)


def _track_of_each(tracks: Tracks, ids: NDArray[Any]) -> NDArray[Any]:
    members = np.asarray(tracks._member_ids).tolist()
    track_of = dict(zip(members, track_ids(tracks).tolist(), strict=True))
    return np.array([track_of.get(each, "") for each in ids.tolist()], object)


def _joined(table: Table, features: Features) -> Table:
    for name, values in features.items():
        table[unique_name(name, table)] = values
    return table


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, str):
        return value
    text = _FORMULA_IN_A_LATER_CELL.sub("'", xml_safe(value))
    return f"'{text}" if _FORMULA.match(text) else text


def _cells(values: NDArray[Any]) -> Iterable[object]:
    if values.dtype.kind == "f":
        return list(np.where(np.isfinite(values), values.astype(str), "").tolist())
    return map(as_text, (values.astype(np.uint8) if values.dtype == bool else values).tolist())


def write_csv(
    path: Path, table: Table, progress: Callable[[int, int], object] = lambda *_: None
) -> None:
    # Without the byte order mark, Excel reads µ wrongly, and takes a first cell "ID" for SYLK.
    with path.open("x", WRITE_BYTES, encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, table))
        for start in range(0, row_count(table), _ROWS_AT_ONCE):
            progress(start, row_count(table))
            columns = (_cells(x[start : start + _ROWS_AT_ONCE]) for x in table.values())
            writer.writerows(zip(*columns, strict=True))


def row_count(table: Table) -> int:
    return len(next(iter(table.values())))
