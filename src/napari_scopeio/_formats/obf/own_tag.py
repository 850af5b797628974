"""The stack tag in which we keep what OBF has no field for. docs/saving.md lists its fields."""

import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ..._model import Display, Image
from ..._model.axis import TilePlace
from ..._model.display import LayerStyle
from ..._model.placing import centre_of
from ..._model.settings import Settings
from ..._saving.own_record import OwnRecord
from ..._text import encode_text
from . import properties
from .tags import parse_text

VERSION = 1


class Extras(NamedTuple):
    axis_names: list[str] | None = None
    """The axis names are in file order."""
    display: Display = Display()
    start_time: datetime | None = None
    is_labels: bool = False
    record: OwnRecord = OwnRecord()
    rotation: float = 0.0
    tiles: tuple[TilePlace, ...] = ()
    entries: Mapping[str, Any] = {}
    """The metadata entries `dataset` and `folders`."""
    is_as_measured: bool = False
    """Whether the stack keeps Lightbox's header and XML, so that the XML gives its position."""


def pack(
    image: Image,
    axis_names: Sequence[str],
    settings: Settings | None = None,
    is_as_measured: bool = False,
) -> bytes:
    display, style = image.display, image.display._style
    tiles = next((axis._tiles for axis in image.axes if axis._tiles), None)
    fields = {
        "version": np.int32(VERSION),
        "axes": list(axis_names),
        "start_time": image.start_time and image.start_time.isoformat(),
        "color": display.color and np.array(display.color, float),
        "color_table": display.color_table and np.array(display.color_table, float).ravel(),
        "limits": display.limits and np.array(display.limits, float),
        "gamma": display.gamma,
        "opacity": display.opacity,
        "colormap": style.colormap,
        "blending": style.blending,
        "visible": style.visible,
        "labels": image._is_labels,
        "rotation": float(image.rotation) or None,
        "tiles": tiles and np.array(tiles, float).ravel(),
        "dataset": _dataset(image),
        "folders": list(image.metadata.get("folders", ())) or None,
        "as_measured": is_as_measured or None,
        "record": OwnRecord.of(settings or Settings()).to_text() or None,
    }
    return encode_text(properties.to_xml({k: v for k, v in fields.items() if v is not None}))


def _dataset(image: Image) -> str | None:
    """A hash of the data set and the field of view, so that a crop is another acquisition."""
    if (dataset := image.metadata.get("dataset")) is None:
        return None
    lengths = (f"{a.size * (a.scale or 1):.2g}" for a in image.axes if a.name in ("Y", "X"))
    field = *(f"{at:.2f}" for at in centre_of(image.axes)), *lengths
    return f"{zlib.crc32(encode_text(' '.join((str(dataset), *field)))):08x}"


def unpack(raw: bytes | None, rank: int) -> Extras:
    """Read the fields that we know. That works for any version, since versions only add fields."""
    fields = parse_text(raw) if raw else None
    if not isinstance(fields, dict) or "version" not in fields:
        return Extras()
    start_time, rotation = None, fields.get("rotation")
    with suppress(TypeError, ValueError):
        start_time = datetime.fromisoformat(fields.get("start_time", ""))
    return Extras(
        _axis_names(fields.get("axes"), rank),
        _display(fields),
        start_time,
        fields.get("labels") is True,
        OwnRecord.from_text(fields.get("record")),
        rotation if isinstance(rotation, float) and math.isfinite(rotation) else 0.0,
        _tiles(fields.get("tiles")),
        _entries(fields.get("dataset"), fields.get("folders")),
        fields.get("as_measured") is True,
    )


def _tiles(values: Any) -> tuple[TilePlace, ...]:
    width = len(TilePlace._fields)
    is_table = isinstance(values, np.ndarray) and values.dtype == float and not values.size % width
    if not (is_table and (np.abs(values) < 1e100).all()):
        return ()
    return tuple(TilePlace(*row) for row in values.reshape(-1, width).tolist())


def _entries(dataset: Any, folders: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {"dataset": dataset} if isinstance(dataset, str) else {}
    if isinstance(folders, list) and all(isinstance(name, str) for name in folders):
        entries["folders"] = tuple(folders)
    return entries


def _axis_names(names: Any, rank: int) -> list[str] | None:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return None
    return names if len(names) == len(set(names) - {"S", ""}) == rank else None


def _display(fields: dict[str, Any]) -> Display:
    def typed(key: str, kind: type) -> Any:
        value = fields.get(key)
        return value if isinstance(value, kind) else None

    def numbers(key: str) -> Any:
        values = typed(key, np.ndarray)
        is_usable = values is not None and values.dtype == float and np.isfinite(values).all()
        return values.ravel() if is_usable else np.empty(0)

    color, table = numbers("color").clip(0, 1), numbers("color_table").clip(0, 1)
    limits, gamma, opacity = numbers("limits"), typed("gamma", float), typed("opacity", float)
    has_table = table.size >= 6 and table.size % 3 == 0
    display = Display(
        color=tuple(color.tolist()) if color.size == 3 else None,
        color_table=tuple(map(tuple, table.reshape(-1, 3).tolist())) if has_table else None,
        limits=tuple(limits.tolist()) if limits.size == 2 and limits[0] < limits[1] else None,
        gamma=gamma if gamma and 0 < gamma < np.inf else 1.0,
        opacity=opacity if opacity is not None and 0 <= opacity <= 1 else 1.0,
    )
    style = LayerStyle(
        typed("colormap", str),
        typed("blending", str),
        typed("visible", bool),
    )
    return replace(display, _style=style)
