"""A series is one array with all its channels. Each channel becomes an `Image`."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from .... import _limits
from ...._errors import PartError
from ...._metadata import Deferred, Metadata
from ...._model import Axis, Color, Display, File, FileDetails, Image, Skipped
from ...._model.acquisitions import is_same_grid
from ...._model.axis import NOTICEABLY_UNEVEN, USUAL_UNITS, at_centres, is_uneven, unique_name
from ...._model.building import from_stored
from ...._model.image import LevelGrids
from ...._model.settings import CARRIED
from ...._places import Place
from ...._storage.arrays.reshaping import Unfolded
from ...._storage.arrays.source import Source
from ...._storage.arrays.view import View
from ...._text import quoted
from ...._units import means_pixels, parse_unit

SAMPLES = "samples"
"""The axis of values that a TIFF keeps together for each pixel, if they are not RGB."""
_LOST_MICRO_SIGN = re.compile("(?:[?\ufffd]{1,3}|Â[µμ])([ms])")


@dataclass(frozen=True)
class ChannelFacts:
    name: str | None = None
    display: Display = field(default_factory=Display)
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    carried: Deferred | None = None
    """The `Settings` from other formats that our writer saved with the channel."""
    is_labels: bool = False


@dataclass
class Series:
    name: str
    axes: list[Axis]
    levels: list[Source]
    compression: str
    channels: Sequence[ChannelFacts] = ()
    start_time: datetime | None = None
    grids: LevelGrids = field(default_factory=dict)
    unit: str | None = None
    """The unit of the pixel values."""
    lies_on: int | None = None
    """For labels, the index of the series that they belong to."""

    @property
    def channel_count(self) -> int:
        return math.prod(axis.size for axis in self.axes if axis.name in ("C", SAMPLES))

    @property
    def plane(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.name in ("Y", "X")]

    def mark_as_labels(self) -> None:
        count = min(self.channel_count, _limits.IMAGES_PER_FILE)
        known = self.channels if len(self.channels) == count else [ChannelFacts()] * count
        self.channels = [replace(each, is_labels=True) for each in known]

    def calibrate(self, *axes: Axis) -> None:
        """Replace each axis that has the name and size of one of these."""
        known = {(axis.name, axis.size): axis for axis in axes}
        self.axes = [known.get((axis.name, axis.size), axis) for axis in self.axes]

    def unfold(self, outer: Axis, inner: Axis) -> None:
        """Split the axis named like `outer` into `outer` and `inner`, if the sizes fit."""
        names = [axis.name for axis in self.axes]
        index = names.index(outer.name)
        if all(level.shape[index] == outer.size * inner.size for level in self.levels):
            self.levels = [Unfolded(level, index, inner.size) for level in self.levels]
            taken = (*names, *"TZYXCS", SAMPLES)
            self.axes[index : index + 1] = (
                outer,
                replace(inner, name=unique_name(inner.name, taken)),
            )


def number(value: object) -> float | None:
    """A finite number from text or JSON; None for anything else."""
    try:
        result = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def unit_factor(name: str, unit: str | None, notices: list[str]) -> tuple[str | None, float]:
    """The model's unit for an axis that a file measures in `unit`, and the factor to it."""
    if not unit or means_pixels(unit) or unit == "reference frame":
        return None, 1.0
    if mangled := _LOST_MICRO_SIGN.fullmatch(unit.strip()):
        notices.append(f"the unit {quoted(unit)} is taken as µ{mangled[1]}")
        unit = f"µ{mangled[1]}"
    parsed = parse_unit(unit.strip()[:100])
    model_unit, factor = parsed.to_model() if parsed else (None, 1.0)
    if model_unit is None or model_unit != USUAL_UNITS.get(name, model_unit) or not factor > 0:
        notices.append(f"the unit {quoted(unit)} does not suit {name}, which is left without one")
        return None, 1.0
    return model_unit, factor


def scaled(value: float | None, factor: float) -> float | None:
    """Multiply and round, so that 300 nm is 0.3 µm and not 0.30000000000000004."""
    return value if value is None or factor == 1 else number(f"{value * factor:.15g}")


def measured(
    name: str, size: int, step: float | None, origin: float | None, unit: tuple[str | None, float]
) -> Axis:
    """A calibrated axis. `unit` is from `unit_factor`. A unitless step of 1 is uncalibrated."""
    model_unit, factor = unit
    if model_unit is None and step == 1:
        step, origin = (step, origin) if origin else (None, None)
    if not step and origin is None:
        return Axis(name, size)
    return Axis(name, size, scaled(step, factor) or None, scaled(origin, factor), model_unit)


def at_depths(axis: Axis, centres: Sequence[float], notices: list[str]) -> Axis:
    """Calibrate Z from its stated step, if any, and the recorded depths of its first planes."""
    steps = [after - before for before, after in itertools.pairwise(centres)]
    if not steps or np.ptp(centres) <= abs(axis.scale or 0) * NOTICEABLY_UNEVEN:
        return axis
    if min(steps) <= 0 <= max(steps):
        notices.append("the recorded depths of its planes are not in order, and are not used")
        return axis
    listed = at_centres(axis, centres) if len(centres) == axis.size else None
    if axis.scale is None or (listed and is_uneven(listed, 2 * NOTICEABLY_UNEVEN)):
        return listed or axis
    # Recorded positions are noisy, so keep the stated step and take only their direction.
    mean = (centres[-1] - centres[0]) / len(steps)
    if not math.isclose(abs(mean), abs(axis.scale), rel_tol=NOTICEABLY_UNEVEN):
        notices.append(
            f"its planes lie {abs(mean):.4g} µm apart by their positions, "
            f"but the stated step of {abs(axis.scale):.4g} µm is used"
        )
    return replace(axis, scale=math.copysign(axis.scale, mean), origin=centres[0])


def color_of(red: int, green: int, blue: int) -> Color | None:
    """A colour from 8-bit parts; None for black, which some writers put for an unknown colour."""
    return (red / 255, green / 255, blue / 255) if red or green or blue else None


def stem_of(path: Place) -> str:
    stem = path.stem
    return stem[:-4] if stem.lower().endswith(".ome") else stem


def as_file(
    path: Place,
    entries: Mapping[str, Any],
    found: Sequence[Series],
    skipped: Sequence[Skipped],
    notices: Sequence[str],
    members: Sequence[Place] = (),
    is_interrupted: bool = False,
) -> File:
    """Build the `File` for some series. `entries` is its metadata, including the format."""
    metadata = Metadata({"path": str(path), **entries})
    if sum(series.channel_count for series in found) > _limits.IMAGES_PER_FILE:
        raise PartError(f"it has more than {_limits.IMAGES_PER_FILE} channels")
    images: list[Image] = []
    firsts: dict[int | None, Image] = {}
    has_several = sum(series.lies_on is None for series in found) > 1
    for position, series in enumerate(found):
        prefix = f"{series.name} " * (has_several or series.lies_on is not None)
        made, owner = _images(series, position, metadata, prefix), firsts.get(series.lies_on)
        if owner and all(is_same_grid(owner, image) for image in made):
            made = [replace(image, _acquisition=owner._acquisition) for image in made]
        firsts.update(zip([position], made, strict=False))
        images += made
    return File(
        _details=FileDetails(
            tuple(skipped), is_interrupted=is_interrupted, member_paths=tuple(members)
        ),
        path=path,
        format=entries["format"],
        images=tuple(images),
        metadata=metadata,
        notices=tuple(dict.fromkeys(notices)),
    )


def _images(series: Series, position: int, file: Metadata, prefix: str) -> list[Image]:
    """One `Image` for each channel of a series. `prefix` goes before made-up channel names."""
    is_channel = [axis.name in ("C", SAMPLES) for axis in series.axes]
    counts = [axis.size for axis, flag in zip(series.axes, is_channel, strict=True) if flag]
    axes = [axis for axis, flag in zip(series.axes, is_channel, strict=True) if not flag]
    count, images = series.channel_count, []
    for channel, indices in enumerate(np.ndindex(*counts)):
        picks = iter(indices)
        key = tuple(next(picks) if flag else slice(None) for flag in is_channel)
        facts = series.channels[channel] if len(series.channels) == count else ChannelFacts()
        metadata = {
            "file": file,
            "series": series.name,
            "channel_index": channel,
            "compression": series.compression,
            "acquisition": facts.acquisition,
        }
        if facts.carried is not None:
            metadata[CARRIED] = facts.carried
        image = from_stored(
            facts.name or (series.name if count == 1 else f"{prefix}Channel {channel}"),
            axes,
            [View.of(level).select(key) for level in series.levels],
            display=facts.display,
            unit=series.unit,
            start_time=series.start_time,
            metadata=Metadata(metadata),
            _acquisition=position,
            _level_grids=series.grids,
            _is_labels=facts.is_labels,
        )
        images.append(image)
    return images
