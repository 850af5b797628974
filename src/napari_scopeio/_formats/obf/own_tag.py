"""The stack tag in which we keep what OBF has no field for. docs/saving.md lists its fields."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ..._model import Display, Image
from ..._model.display import LayerStyle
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


def pack(image: Image, axis_names: Sequence[str], settings: Settings | None = None) -> bytes:
    display, style = image.display, image.display._style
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
        "record": OwnRecord.of(settings or Settings()).to_text() or None,
    }
    return encode_text(properties.to_xml({k: v for k, v in fields.items() if v is not None}))


def unpack(raw: bytes | None, rank: int) -> Extras:
    """Read the fields that we know. That works for any version, since versions only add fields."""
    fields = parse_text(raw) if raw else None
    if not isinstance(fields, dict) or "version" not in fields:
        return Extras()
    start_time = None
    with suppress(TypeError, ValueError):
        start_time = datetime.fromisoformat(fields.get("start_time", ""))
    return Extras(
        _axis_names(fields.get("axes"), rank),
        _display(fields),
        start_time,
        fields.get("labels") is True,
        OwnRecord.from_text(fields.get("record")),
    )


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
