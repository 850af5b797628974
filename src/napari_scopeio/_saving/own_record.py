"""Our JSON record of what a format has no field for. docs/saving.md lists its fields."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

from .._metadata import to_jsonable
from .._model.settings import Settings, TagSummary

VERSION = 1
RECORD_KEY = "ScopeioRecord"
"""The record's key in the DataSetInfo section of an IMS channel."""


class OwnRecord(NamedTuple):
    """The record's fields. None means that the format's standard fields apply."""

    acquisition: Any = None
    labels: bool | None = None
    stack_name: str | None = None
    software: str | None = None
    """With `stack_name` and `software`, a reader rebuilds `acquisition` from the saved OBF tags."""
    utc_offset_s: float | None = None
    limits: tuple[float, float] | None = None
    gamma: float | None = None
    opacity: float | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if isinstance(summary := settings.summary, TagSummary):
            return cls(stack_name=summary.stack_name, software=summary.software)
        return cls(summary or None)

    def to_text(self) -> str:
        """Return the record as JSON, or "" if there is nothing to record."""
        fields = {key: value for key, value in self._asdict().items() if value is not None}
        return json.dumps(to_jsonable({"version": VERSION} | fields)) if fields else ""

    @classmethod
    def from_text(cls, text: object) -> Self:
        """Parse a record, ignoring unknown fields and invalid values."""
        fields: dict[str, Any] = {}
        if isinstance(text, str):
            with suppress(ValueError, RecursionError):
                fields = _sound(json.loads(text), _FIELDS)
        if "acquisition" in fields:
            fields["acquisition"] = _sound(fields["acquisition"], _ACQUISITION)
        return cls(**{key: value for key, value in fields.items() if key in cls._fields})


def _sound(tree: Any, checks: dict[str, Callable[[Any], bool]]) -> dict[str, Any]:
    pairs = tree.items() if isinstance(tree, dict) else ()
    return {key: value for key, value in pairs if key not in checks or checks[key](value)}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300 and math.isfinite(value)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_list(value: Any, check: Callable[[Any], bool]) -> bool:
    return isinstance(value, list) and all(map(check, value))


def _is_pair(value: Any) -> bool:
    return _is_list(value, _is_number) and len(value) == 2


def _is_laser(value: Any) -> bool:
    return isinstance(value, dict) and "active" in value and _sound(value, _LASER) == value


def _is_position(value: Any) -> bool:
    return isinstance(value, dict) and {*value} <= {*"XYZ"} and all(map(_is_number, value.values()))


_FIELDS: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(("stack_name", "software"), _is_text),
    "utc_offset_s": lambda value: _is_number(value) and abs(value) < 86_400,
    "limits": lambda value: _is_pair(value) and value[0] < value[1],
    "gamma": lambda value: _is_number(value) and value > 0,
    "opacity": lambda value: _is_number(value) and 0 <= value <= 1,
}
_LASER: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(("name", "power_unit"), _is_text),
    **dict.fromkeys(("wavelength_nm", "power"), _is_number),
}
_ACQUISITION: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(("objective", "detector", "dye", "software", "microscope_mode"), _is_text),
    **dict.fromkeys(("dwell_time_s", "line_accumulation", "emission_nm"), _is_number),
    **dict.fromkeys(("pinhole", "pinhole_um", "pinhole_airy_units", "laser_rate_hz"), _is_number),
    **dict.fromkeys(("detection_range_nm", "gate_ns"), _is_pair),
    "measurement_dyes": lambda value: _is_list(value, _is_text),
    "lasers": lambda value: _is_list(value, _is_laser),
    "stage_position_um": _is_position,
}
