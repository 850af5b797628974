"""Images as channels over T, Z, Y and X: the shape that IMS and the OME formats need."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .._errors import PartError
from .._model import Axis, Color, Display, Image
from .._model.acquisitions import on_one_grid
from .._model.axis import (
    NOTICEABLY_UNEVEN,
    SPATIAL,
    STANDARD_ORDER,
    coordinates,
    is_lifetime,
    is_uneven,
)
from .._model.cutting import ascending
from .._model.display import BLUE, GREEN, RED, WHITE, channel_colors
from .._model.settings import Settings
from .._model.views import arranged, axis_named
from .._storage.arrays.reshaping import Folded
from .._storage.arrays.view import View
from .._text import quoted
from .._units import MICROMETRE, SECOND, quantity_text
from .account import Part
from .checks import check_image_count
from .conversion import holds_every_value
from .job import Job

_SAMPLES = (("red", RED), ("green", GREEN), ("blue", BLUE), ("alpha", WHITE))


@dataclass(frozen=True)
class Channel:
    name: str
    display: Display
    pixels: View
    """Axes T, Z, Y, X."""
    image: Image
    settings: Settings


class Fold(NamedTuple):
    """Two axes that are stored as a single axis, with `inner` varying fastest."""

    outer: Axis
    inner: Axis


@dataclass(eq=False)
class Volume:
    """Channels of one geometry. The axes ascend, and are in seconds (T), µm or no unit."""

    axes: tuple[Axis, ...]
    channels: list[Channel]
    folds: Mapping[str, Fold]
    """Maps T, Z or C to its `Fold`, if a non-standard axis is folded into that axis."""

    def outer(self, axis: Axis) -> Axis:
        """Return `axis` as it was before a non-standard axis was folded into it."""
        return self.folds[axis.name].outer if axis.name in self.folds else axis

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{channel.pixels.dtype for channel in self.channels})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def colors(self) -> list[Color]:
        return channel_colors([channel.display for channel in self.channels])

    @property
    def start_time(self) -> datetime | None:
        return next(filter(None, (channel.image.start_time for channel in self.channels)), None)


def group_for_ims(images: Sequence[Image], job: Job) -> list[Volume]:
    """Group images of one geometry as channels. Without T, one other axis may be saved as T."""
    singles = [_volume(image, _time_axis(image, job), {}, job) for image in images]
    kind_of = _acquisition if job.keeps_acquisitions_apart else lambda _: 0
    return _merged(on_one_grid(singles, _grid, kind_of), job)


def group_for_ome(images: Sequence[Image], format_name: str, job: Job) -> list[Volume]:
    """Group images of one geometry, acquisition and type as channels.

    Non-standard axes are folded into T, C or Z.
    """
    singles = [_volume(image, "T", _further_axes(image, format_name), job) for image in images]
    grids = on_one_grid(singles, _grid, _acquisition)
    groups = [group for grid in grids for group in _by_type(grid, may_widen=job.has_layers)]
    places = {single: place for place, single in enumerate(singles)}
    return _merged(sorted(groups, key=lambda group: places[group[0]]), job)


def _acquisition(single: Volume) -> int:
    return single.channels[0].image._acquisition


def _grid(volume: Volume) -> list[Axis]:
    # Imspector names the lifetime axis of each channel after its dye.
    folded = [replace(fold.inner, name=letter) for letter, fold in sorted(volume.folds.items())]
    return [*map(volume.outer, volume.axes), *folded]


def _by_type(singles: Sequence[Volume], may_widen: bool) -> list[list[Volume]]:
    groups: list[list[Volume]] = []
    dtypes: list[np.dtype[Any]] = []
    for single in singles:
        for index, dtype in enumerate(dtypes):
            common = np.result_type(dtype, single.dtype)
            is_exact = all(holds_every_value(common, each) for each in (dtype, single.dtype))
            if dtype == single.dtype or (may_widen and is_exact):
                groups[index].append(single)
                dtypes[index] = common
                break
        else:
            groups.append([single])
            dtypes.append(single.dtype)
    return groups


def _merged(groups: Sequence[Sequence[Volume]], job: Job) -> list[Volume]:
    for volume, *others in groups:
        for single in others:
            image = single.channels[0].image
            if not _has_same_times(volume, image, single.axes[0]):
                job.note(
                    f"{quoted(image.name)} is saved as a channel, with the times of "
                    f"{quoted(volume.channels[0].image.name)} in place of its own; OBF keeps them"
                )
            volume.channels += single.channels
    check_image_count(sum(len(volume.channels) for volume, *_ in groups))
    return [volume for volume, *_ in groups]


def letter_for(axis: Axis, taken: Container[str]) -> str | None:
    """Choose which of OME's axes T, C and Z a non-standard axis is folded into."""
    return next(
        (x for x in ("TCZ" if is_lifetime(axis) or axis._tiles else "CTZ") if x not in taken), None
    )


def _further_axes(image: Image, format_name: str) -> dict[str, Axis]:
    further: dict[str, Axis] = {}
    others = [a for a in image.axes if a.size > 1 and a.name not in ("C", *STANDARD_ORDER)]
    for axis in sorted(others, key=lambda axis: not is_lifetime(axis)):
        if (letter := letter_for(axis, further)) is None:
            raise PartError(
                f"{format_name} has room for three axes besides T, Z, Y, X and channels, but "
                f"{quoted(image.name)} has {len(others)}; OBF can hold them"
            )
        further[letter] = axis
    return further


def _has_same_times(volume: Volume, image: Image, time_axis: Axis) -> bool:
    if image.start_time is not None and volume.start_time not in (None, image.start_time):
        return False
    times = coordinates(volume.axes[0]), coordinates(time_axis)
    return np.allclose(*times, rtol=0, atol=(time_axis.scale or 1.0) * 1e-3)


def _volume(image: Image, time_name: str, further: Mapping[str, Axis], job: Job) -> Volume:
    name = quoted(image.name)
    inner = {letter: further[letter].name if letter in further else "" for letter in "CTZ"}
    names = ["C", "S", inner["C"], time_name, inner["T"], "Z", inner["Z"], "Y", "X"]
    pixels = arranged(image, names)
    axes = []
    for slot, axis_name in zip("TZYX", (time_name, *SPATIAL), strict=True):
        axis = axis_named(image, axis_name)
        if axis.scale is not None and axis.scale < 0:
            job.note(f"axis {quoted(axis_name)} of {name} ran backwards, and is saved reversed")
            pixels = pixels.select((*[slice(None)] * names.index(axis_name), slice(None, None, -1)))
            axis = ascending(axis)
        if axis.unit not in (None, SECOND if slot == "T" else MICROMETRE):
            job.note(f"the unit of axis {quoted(axis_name)} of {name} is not saved")
            axis = replace(axis, unit=None)
        if slot != "T" and axis.scale and is_uneven(axis, NOTICEABLY_UNEVEN):
            step = quantity_text(axis.scale, axis.unit)
            job.note(f"{name} is saved with an even {slot} step of {step}")
        axes.append(replace(axis, name=slot))
    job.account.tick(image, Part.NAME, Part.PIXEL_SIZE, Part.POSITION)
    if not any(axis.labels for axis in axes) and not any(map(is_uneven, axes[1:])):
        job.account.tick(image, Part.COLUMNS)
    outer = {"C": axis_named(image, "C"), "T": axes[0], "Z": axes[1]}
    folds = {letter: Fold(outer[letter], axis) for letter, axis in further.items()}
    stored = tuple(_folded(axis, further.get(axis.name)) for axis in axes)
    return Volume(stored, list(_channels(image, pixels, further.get("C"), job)), folds)


def _folded(outer: Axis, inner: Axis | None) -> Axis:
    if inner is None:
        return outer
    if outer.size == 1 and outer.name == "T" and inner.unit == SECOND and (inner.scale or 0) > 0:
        return replace(inner, name=outer.name)
    return Axis(outer.name, outer.size * inner.size)


def _time_axis(image: Image, job: Job) -> str:
    """The axis that is stored as T: T itself or, in its absence, one other axis."""
    known = ("C", "S", *SPATIAL)
    others = [axis.name for axis in image.axes if axis.size > 1 and axis.name not in known]
    if len(others) > 1:
        raise PartError(
            f"IMS has one axis besides Z, Y, X and channels, but {quoted(image.name)} "
            f"has {' and '.join(map(quoted, others))}; OBF can hold them, "
            "or rename those that are Z, Y or X"
        )
    if others and others != ["T"]:
        job.note(f"axis {quoted(others[0])} of {quoted(image.name)} is saved as time")
    return others[0] if others else "T"


def _channels(image: Image, pixels: View, further: Axis | None, job: Job) -> Iterator[Channel]:
    """Yield a channel for each index along C, S and `further`.

    `pixels` has the axes C, S, `further`, T, the axis folded into T, Z, the axis folded into Z, Y
    and X.
    """
    channel_count, sample_count, further_count = pixels.shape[:3]
    labels = axis_named(image, "C").labels
    for channel, sample, column in np.ndindex(channel_count, sample_count, further_count):
        name, display = image.name, image.display
        if channel_count > 1:
            name = labels[channel] if labels else f"{name} {channel}"
        if channel_count * further_count > 1:
            display = replace(display, color=None, color_table=None)
        if sample_count > 1:
            word, color = _SAMPLES[sample]
            name, display = f"{name} {word}", replace(display, color=color, color_table=None)
        if further is not None:
            name += " " + (further.labels[column] if further.labels else f"{further.name} {column}")
        part = pixels.select((channel, sample, column))
        yield Channel(name, display, _fold(_fold(part, 0), 1), image, job.account.settings[image])


def _fold(pixels: View, axis: int) -> View:
    for single in (axis + 1, axis):
        if pixels.shape[single] == 1:
            return pixels.select((*[slice(None)] * single, 0))
    return View.of(Folded(pixels, axis))
