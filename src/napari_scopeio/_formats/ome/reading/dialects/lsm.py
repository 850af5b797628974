"""Zeiss's LSM files. tifffile knows their axes; we add the steps, names and colours."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....._metadata import dig
from ....._model import Axis, Display
from ....._model.axis import at_centres
from ....._units import MICROMETRE, SECOND
from ..series import ChannelFacts, Series, color_of, measured, number, stem_of
from ..tiff_series import OpenTiff, series_of


def read(opened: OpenTiff) -> list[Series] | None:
    facts = opened.tiff.lsm_metadata if opened.tiff.is_lsm else None
    if not facts:
        return None
    # The second series has the thumbnails.
    series = series_of(opened, 0)[0]
    series.name = opened.series[0].name or stem_of(opened.path)
    series.axes = [_axis(axis, facts) for axis in series.axes]
    names, colors = (dig(facts, "ChannelColors", key) or () for key in ("ColorNames", "Colors"))
    series.channels = [
        ChannelFacts(name or None, Display(color=color_of(*color[:3])))
        for name, color in zip(names, colors, strict=False)
    ] or series.channels
    opened.entries["lsm"] = facts
    return [series]


def _axis(axis: Axis, facts: Mapping[str, Any]) -> Axis:
    if axis.name == "Phase":  # tifffile's letter P has another meaning here
        return replace(axis, name="Position")
    if axis.name in ("Z", "Y", "X"):
        step = number(facts.get(f"VoxelSize{axis.name}"))
        return measured(axis.name, axis.size, step, None, (MICROMETRE, 1e6))
    if axis.name != "T":
        return axis
    stamps = [number(stamp) for stamp in facts.get("TimeStamps", ())]
    times = [stamp - (stamps[0] or 0) for stamp in stamps if stamp is not None]
    if len(times) == axis.size and times == sorted(set(times)):
        return at_centres(Axis("T", axis.size, unit=SECOND), times)
    return measured("T", axis.size, number(facts.get("TimeIntervall")), None, (SECOND, 1))
