"""Images as channels over T, Z, Y and X: the shape that IMS and the OME formats need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from .._errors import PartError
from .._model import Axis, Color, Display, Image
from .._model.axis import SPATIAL, coordinates, same_geometry
from .._model.display import BLUE, GREEN, RED, WHITE, channel_colors
from .._model.internals import acquisition_of, style_of
from .._model.views import arranged, axis_named
from .._storage.arrays.view import View
from .._text import quoted
from .._units import MICROMETRE, SECOND
from .job import Job

LABELS_KEY = "ValuesAreLabels"
"""Marks labels in the settings of an IMS channel, so that a later conversion knows them."""

_SAMPLES = (("red", RED), ("green", GREEN), ("blue", BLUE), ("alpha", WHITE))


@dataclass(frozen=True)
class Channel:
    name: str
    display: Display
    pixels: View
    """Axes T, Z, Y, X."""
    image: Image

    @property
    def is_labels(self) -> bool:
        section = self.image.metadata.get("channel", {})
        return style_of(self.display).is_labels or section.get(LABELS_KEY) == "true"


@dataclass
class Volume:
    """Channels of one geometry. Its axes ascend, and have the right unit or none."""

    axes: tuple[Axis, ...]
    channels: list[Channel]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def colors(self) -> list[Color]:
        return channel_colors([channel.display for channel in self.channels])

    @property
    def start_time(self) -> datetime | None:
        return next(filter(None, (channel.image.start_time for channel in self.channels)), None)


def group_channels(
    images: Sequence[Image], format_name: str, job: Job, *, by_acquisition: bool
) -> list[Volume]:
    """Group images of one geometry. With `by_acquisition`, also of one acquisition and type."""
    volumes: list[Volume] = []
    for image in images:
        axes, channels = _split(image, format_name, job)
        for volume in volumes:
            first = volume.channels[0].image
            is_kin = (acquisition_of(first), first.dtype) == (acquisition_of(image), image.dtype)
            if (is_kin or not by_acquisition) and all(map(same_geometry, volume.axes, axes)):
                if not _has_same_times(volume, image, axes[0]):
                    job.note(
                        f"{quoted(image.name)} is saved as a channel, with the times of "
                        f"{quoted(first.name)} in place of its own; OBF keeps them"
                    )
                volume.channels += channels
                break
        else:
            volumes.append(Volume(axes, channels))
    return volumes


def note_ome_losses(images: Sequence[Image], format_name: str, job: Job) -> None:
    for image in images:
        if image.display.color_table:
            job.note(f"{format_name} keeps only the last colour of a colour table; IMS keeps all")
        if image.metadata.get("tags") or "info" in image.metadata:
            job.note(f"{format_name} does not keep tags and DataSetInfo; OBF and IMS do")


def _has_same_times(volume: Volume, image: Image, time_axis: Axis) -> bool:
    if image.start_time is not None and volume.start_time not in (None, image.start_time):
        return False
    times = coordinates(volume.axes[0]), coordinates(time_axis)
    return np.allclose(*times, rtol=0, atol=(time_axis.scale or 1.0) * 1e-3)


def _split(image: Image, format_name: str, job: Job) -> tuple[tuple[Axis, ...], list[Channel]]:
    name = quoted(image.name)
    time_name = _time_axis(image, format_name, job)
    names = ["C", "S", time_name, *SPATIAL]
    pixels = arranged(image, names)
    axes = []
    for slot, axis_name in zip("TZYX", names[2:], strict=True):
        axis = axis_named(image, axis_name)
        if axis.scale is not None and axis.scale < 0:
            job.note(f"axis {quoted(axis_name)} of {name} ran backwards, and is saved reversed")
            pixels = pixels.select((*[slice(None)] * names.index(axis_name), slice(None, None, -1)))
            axis = _reversed(axis, axis.scale)
        if axis.unit not in (None, SECOND if slot == "T" else MICROMETRE):
            job.note(f"the unit of axis {quoted(axis_name)} of {name} is not saved")
            axis = replace(axis, unit=None)
        if axis.labels or (slot != "T" and axis.positions):
            job.note(f"the column positions and labels of {name} are not saved; OBF keeps them")
        axes.append(replace(axis, name=slot))
    if image.unit:
        job.note(f"the unit of the values of {name} is not saved; OBF keeps it")
    return tuple(axes), list(_channels(image, pixels))


def _time_axis(image: Image, format_name: str, job: Job) -> str:
    """The axis that is stored as T: T itself or, in its absence, one other axis."""
    known = ("C", "S", *SPATIAL)
    others = [axis.name for axis in image.axes if axis.size > 1 and axis.name not in known]
    if len(others) > 1:
        raise PartError(
            f"{format_name} has one axis besides Z, Y, X and channels, but {quoted(image.name)} "
            f"has {' and '.join(map(quoted, others))}; OBF can hold them"
        )
    if others and others != ["T"]:
        job.note(f"axis {quoted(others[0])} of {quoted(image.name)} is saved as time")
    return others[0] if others else "T"


def _reversed(axis: Axis, scale: float) -> Axis:
    return replace(
        axis,
        scale=-scale,
        origin=(axis.origin or 0.0) + scale * (axis.size - 1),
        positions=axis.positions and axis.positions[::-1],
    )


def _channels(image: Image, pixels: View) -> Iterator[Channel]:
    channel_count, sample_count = pixels.shape[:2]
    labels = axis_named(image, "C").labels
    for channel in range(channel_count):
        name, display = image.name, image.display
        if channel_count > 1:
            name = labels[channel] if labels else f"{name} {channel}"
            display = replace(display, color=None, color_table=None)
        if sample_count == 1:
            yield Channel(name, display, pixels.select((channel, 0)), image)
            continue
        for sample, (word, color) in enumerate(_SAMPLES[:sample_count]):
            tinted = replace(display, color=color, color_table=None)
            yield Channel(f"{name} {word}", tinted, pixels.select((channel, sample)), image)
