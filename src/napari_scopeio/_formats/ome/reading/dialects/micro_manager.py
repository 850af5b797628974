"""Micro-Manager's stacks and NDTiff into series. Each position of the stage is an image."""

import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ..... import _limits
from ....._errors import PartError
from ....._model import Axis, Display
from ....._model.axis import at_centres, standard_name, unique_name
from ....._units import MICROMETRE, SECOND
from ..series import ChannelFacts, Series, at_depths, color_of, measured, number, stem_of
from ..tiff_series import OpenTiff, listed_series
from ..tiff_source import ListedPages
from .micro_manager_index import Index, Plane, read_index

_STAGE_AXES = ("position", "row", "column")
_MOST_PLANES_ASKED = 2048
"""The most planes whose settings are read. Each plane has its own, and they are long."""
_SAMPLED_FRAMES = 9
_DOWNSAMPLED = re.compile(r"Downsampled_x(\d{1,6})")


def read(opened: OpenTiff) -> list[Series] | None:
    index = read_index(opened)
    if index is None or not index.planes:
        return None
    by_place: dict[tuple[Any, ...], list[Plane]] = {}
    for plane in index.planes:
        by_place.setdefault(tuple(map(plane.at.get, _STAGE_AXES)), []).append(plane)
    if len(by_place) > _limits.IMAGES_PER_FILE:
        raise PartError(f"it has more than {_limits.IMAGES_PER_FILE} positions")
    opened.entries["micro_manager"] = index.summary
    found: list[Series] = []
    for place in _in_order(by_place):
        pairs = zip(_STAGE_AXES, place, strict=True)
        words = (
            at if isinstance(at, str) else f"{key} {at}" for key, at in pairs if at is not None
        )
        name = " ".join((stem_of(opened.path), *(words if len(by_place) > 1 else ())))
        most = _MOST_PLANES_ASKED // len(by_place)
        found.append(_Image(index, by_place[place], most).series(opened, name, len(found)))
    return found


def _in_order(values: Any) -> list[Any]:
    """The distinct values of an axis: numbers ascending, and names in the order of acquisition."""
    listed = list(dict.fromkeys(values))
    parts = (part for value in listed for part in (value if isinstance(value, tuple) else [value]))
    with suppress(TypeError):
        return listed if any(isinstance(part, str) for part in parts) else sorted(listed)
    return listed


class _Image:
    def __init__(self, index: Index, planes: Sequence[Plane], most_asked: int) -> None:
        self._index, self._planes, self._most_asked = index, planes, most_asked
        keys = dict.fromkeys(key for plane in planes for key in plane.at if key not in _STAGE_AXES)
        self._steps = {key: self._steps_along(key) for key in keys}

    def _steps_along(self, key: str) -> dict[Any, int]:
        """The index on our axis of each value of `key`. A lost frame or slice leaves a gap."""
        values = _in_order(plane.at.get(key, 0) for plane in self._planes)
        is_counted = standard_name(key) != "C" and all(isinstance(x, int) for x in values)
        if is_counted and values[-1] - values[0] < 4 * len(values):
            values = list(range(values[0], values[-1] + 1))
        return {value: step for step, value in enumerate(values)}

    def _along(self, key: str) -> list[Plane]:
        """For each step along an axis, the plane that was acquired first."""
        firsts = {plane.at.get(key, 0): plane for plane in reversed(self._planes)}
        return [firsts[value] for value in self._steps[key] if value in firsts]

    def series(self, opened: OpenTiff, name: str, position: int) -> Series:
        sizes = [len(steps) for steps in self._steps.values()] or [1]
        _limits.check_image_size(sizes, 1)
        rows = [
            [steps[p.at.get(key, 0)] for p in self._planes] for key, steps in self._steps.items()
        ]
        numbers = np.ravel_multi_index(rows or [[0] * len(self._planes)], sizes).tolist()
        # A plane that was acquired again replaces the earlier one.
        places = {n: (x.file, x.offset) for n, x in zip(numbers, self._planes, strict=True)}
        pages = ListedPages(self._index.files, places, self._index.pages_are_known_by)
        axes: list[Axis] = []
        for key in self._steps:
            axis = self._axis(key, opened.notices)
            axes.append(replace(axis, name=unique_name(axis.name, [x.name for x in axes] + ["S"])))
        series = listed_series(opened, name, axes or [Axis("Z", 1)], pages, position)
        first = self._planes[0].settings()
        series.calibrate(*(self._plane_axis(axis, first, opened) for axis in series.plane))
        series.channels = self._channels() or series.channels
        series.start_time = _start_time(self._index.summary)
        return series

    def _axis(self, key: str, notices: list[str]) -> Axis:
        name, size = standard_name(key), len(self._steps[key])
        summary = self._index.summary
        if name == "T" and size > 1:
            planned = number(summary.get("Interval_ms", summary.get("WaitInterval")))
            return self._times(key, notices) or measured(name, size, planned, None, (SECOND, 1e-3))
        if name == "Z" and size > 1:
            planes = self._along(key)[: max(2, self._most_asked)]
            depths = _recorded(planes, "ZPosition_um_Intended", "ZPositionUm")
            planned = number(summary.get("z-step_um")) or None
            axis = at_depths(Axis(name, size, planned, unit=MICROMETRE), depths, notices)
            return axis if axis.scale else Axis(name, size)
        is_named = name != "C" and all(isinstance(value, str) for value in self._steps[key])
        return Axis(name, size, labels=tuple(self._steps[key]) if is_named else None)

    def _times(self, key: str, notices: list[str]) -> Axis | None:
        """The T axis from the planes' elapsed times. Very long series are only sampled."""
        planes, axis = self._along(key), Axis("T", len(self._steps[key]), unit=SECOND)
        if len(planes) > max(self._most_asked, _SAMPLED_FRAMES):
            planes = [planes[round(n)] for n in np.linspace(0, len(planes) - 1, _SAMPLED_FRAMES)]
        times = [value / 1e3 for value in _recorded(planes, "ElapsedTime-ms")]
        if len(times) < 2 or times != sorted(set(times)):
            return None
        if len(times) == axis.size:
            return at_centres(axis, times)
        step = (times[-1] - times[0]) / (axis.size - 1)
        frames = np.array([self._steps[key][plane.at.get(key, 0)] for plane in planes])
        if np.abs(times[0] + step * frames - times).max() > step:
            notices.append(f"its frames are unevenly spaced, but get their mean step, {step:.4g} s")
        return replace(axis, scale=step, origin=times[0])

    def _plane_axis(self, axis: Axis, first: Mapping[str, Any], opened: OpenTiff) -> Axis:
        """Calibrate Y or X from Micro-Manager's own settings, if they state a pixel size.

        TIFF's resolution tags hold a rounded pixel size, and 1 cm if none was set.
        """
        keys = "PixelSizeUm", "PixelSize_um"
        step = _first_number({**self._index.summary, **first}, *keys)
        if step is None:
            return axis
        if folder := _DOWNSAMPLED.fullmatch(opened.path.parent.name):
            step *= int(folder[1])
        keys = f"{axis.name}PositionUm", f"{axis.name}Position_um_Intended"
        origin = _first_number(first, *keys) if step else None
        return measured(axis.name, axis.size, step, origin, (MICROMETRE, 1))

    def _channels(self) -> list[ChannelFacts]:
        key = next((key for key in self._steps if standard_name(key) == "C"), None)
        found = []
        for plane in self._along(key) if key else ():
            value = plane.at.get(key or "", 0)
            name = value if isinstance(value, str) else self._listed("ChNames", value)
            name = name or plane.settings().get("Channel")
            color = self._listed("ChColors", value)
            parts = (color % 2**24).to_bytes(3, "big") if isinstance(color, int) else bytes(3)
            found.append(ChannelFacts(str(name) if name else None, Display(color=color_of(*parts))))
        return found

    def _listed(self, key: str, channel: int | str) -> Any:
        listed = self._index.summary.get(key)
        is_listed = isinstance(listed, list) and channel in range(len(listed))
        return self._index.summary[key][channel] if is_listed else None


def _recorded(planes: Sequence[Plane], *keys: str) -> list[float]:
    """Each plane's value for the first of `keys` that it has; empty if any plane has none."""
    found = (_first_number(plane.settings(), *keys) for plane in planes)
    values = [x for x in itertools.takewhile(lambda x: x is not None, found) if x is not None]
    return values if len(values) == len(planes) else []


def _first_number(settings: Mapping[str, Any], *keys: str) -> float | None:
    return next((x for key in keys if (x := number(settings.get(key))) is not None), None)


def _start_time(summary: Mapping[str, Any]) -> datetime | None:
    for key in ("StartTime", "Time", "DateAndTime"):
        with suppress(ValueError):
            text = str(summary.get(key)).replace("/", "-")
            return datetime.fromisoformat(re.sub(r" (?=[-+]\d+$)", "", text))
    return None
