"""A series of files as one, end to end along Z or T, or side by side as channels."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._errors import ScopeioError
from .._storage.arrays.reshaping import Joined
from .._text import quoted, shape_text
from .._units import SECOND, quantity_text
from . import Axis, File, Image
from .axis import USUAL_UNITS, at_centres, coordinates, order_key, same_geometry
from .internals import (
    acquisition_of,
    dropped_axes,
    sources_of,
    with_acquisition,
    with_dropped_axes,
    with_scene,
    with_sources,
)
from .stacking import as_one_file, paired_images
from .views import arranged, axis_named

_NUMBER = re.compile("[0-9]+")


def join_files(files: Sequence[File], name: str) -> File:
    """`name` is Z, T or C. The files may differ in their length along that axis."""
    if len(files) == 1:
        return files[0]
    notices = [] if name == "C" else _doubts_about_names([file.path.stem for file in files])
    if name == "C":
        images = _as_channels(files, notices)
    else:
        rows = paired_images(files, notices)
        for file, row in zip(files, rows, strict=True):
            _require_alike(file, row, files[0], rows[0], name)
        images = [_joined(column, name, notices) for column in zip(*rows, strict=True)]
    return as_one_file(files, [with_scene(image, None) for image in images], notices)


def _doubts_about_names(stems: Sequence[str]) -> list[str]:
    """A wildcard easily takes too much, and a copy easily loses a file."""
    if len({_NUMBER.sub("", stem) for stem in stems}) > 1:
        return ["the files' names differ in more than their numbers; check that all belong"]
    rows = ([int(number) for number in _NUMBER.findall(stem)] for stem in stems)
    counters = [column for column in zip(*rows, strict=False) if len(set(column)) > 1]
    if len(counters) > 1:
        return ["several numbers change in the files' names, but all are joined along one axis"]
    if counters and len(set(steps := np.diff(counters[0]).tolist())) > 1:
        gap = steps.index(max(steps))
        return [f"the numbers jump from {quoted(stems[gap])} to {quoted(stems[gap + 1])}"]
    return []


def _others(image: Image, name: str) -> list[Axis]:
    return [axis for axis in image.axes if axis.name != name]


def _contents(image: Image, name: str) -> str:
    axes = _others(image, name)
    sizes = f"{shape_text(axis.size for axis in axes)} ({', '.join(axis.name for axis in axes)})"
    return sizes if name == "C" else f"{sizes} of {image.dtype}"


def _require_alike(
    file: File, images: Sequence[Image], first: File, models: Sequence[Image], name: str
) -> None:
    fault = None
    if len(images) != len(models) or not images:
        fault = f"its number of images is {len(images)}, not {len(models) or 'one or more'}"
    for image, model in zip(images, models, strict=False):
        if _contents(image, name) != _contents(model, name):
            own, wanted = _contents(image, name), _contents(model, name)
            fault = fault or f"{quoted(image.name)} is {own}, not {wanted}"
    if fault:
        raise ScopeioError(
            f"{file.path}: it cannot be joined to {first.path.name} along {name}: {fault}"
        )


def _note_geometry(images: Sequence[Image], name: str, notices: list[str]) -> None:
    first = _others(images[0], name)
    if not all(all(map(same_geometry, first, _others(image, name))) for image in images):
        notices.append("the files differ in pixel size or position; all are placed like the first")


def _as_channels(files: Sequence[File], notices: list[str]) -> list[Image]:
    pairs = [(file, image) for file in files for image in file.images]
    for file in files:
        models = files[0].images[:1] * len(file.images)
        _require_alike(file, file.images, files[0], models, "C")
    first = pairs[0][1]
    _note_geometry([image for _, image in pairs], "C", notices)
    are_named = len({image.name for _, image in pairs}) == len(pairs)
    # Files that each hold one grey channel would otherwise be shown all in one colour.
    are_coloured = len({image.display.color for _, image in pairs}) == len(pairs)
    channels = []
    for file, image in pairs:
        name = f"{file.path.stem} {image.name}" if len(file.images) > 1 else file.path.stem
        channel = replace(
            image,
            name=image.name if are_named else name,
            axes=first.axes,
            start_time=first.start_time,
            display=image.display if are_coloured else replace(image.display, color=None),
        )
        channel = with_dropped_axes(channel, *dropped_axes(first))
        channels.append(with_acquisition(channel, acquisition_of(first)))
    return channels


def _joined(images: Sequence[Image], name: str, notices: list[str]) -> Image:
    first = images[0]
    _note_geometry(images, name, notices)
    axes = sorted(
        [*_others(first, name), _long_axis(images, name, notices)], key=lambda a: order_key(a.name)
    )
    names = [axis.name for axis in axes]
    index, sources = names.index(name), []
    for level in range(min(len(sources_of(image)) for image in images)):
        parts = [arranged(image, names, level) for image in images]
        if len({(*part.shape[:index], *part.shape[index + 1 :]) for part in parts}) > 1:
            break
        sources.append(Joined(parts, index))
    joined = with_sources(first, *sources, axes=tuple(axes))
    return with_dropped_axes(joined, *(axis for axis in dropped_axes(first) if axis.name != name))


def _long_axis(images: Sequence[Image], name: str, notices: list[str]) -> Axis:
    """Take the places that the files give their planes, if those run on; else the first's step."""
    parts = [axis_named(image, name) for image in images]
    first = parts[0]
    axis = Axis(name, sum(part.size for part in parts), first.scale, first.origin, first.unit)
    shifts = _shifts_in_time(images) if name == "T" else None
    if shifts is not None and all(part.size == 1 or part.unit == SECOND for part in parts):
        axis_with_unit = replace(axis, unit=SECOND)
    elif all(part.origin is not None and part.unit == first.unit for part in parts):
        axis_with_unit, shifts = axis, [0.0] * len(parts)
    else:
        shifts = None
    if shifts is not None:
        centres = np.concatenate([coordinates(p) + s for p, s in zip(parts, shifts, strict=True)])
        steps = np.diff(centres)
        if (steps > 0).all() or (name == "Z" and (steps < 0).all()):
            return at_centres(axis_with_unit, centres.tolist())
    if not all(math.isclose(part.scale or 0, first.scale or 0, rel_tol=1e-3) for part in parts):
        notices.append(f"the files differ in their step along {name}; all get that of the first")
    return axis


def _shifts_in_time(images: Sequence[Image]) -> list[float] | None:
    starts = [image.start_time for image in images if image.start_time]
    if len(starts) < len(images) or len({start.tzinfo is None for start in starts}) > 1:
        return None
    shifts = [(start - starts[0]).total_seconds() for start in starts]
    return shifts if all(a < b for a, b in itertools.pairwise(shifts)) else None


def with_steps(
    image: Image, steps: Mapping[str, float], joined: str | None, notices: list[str]
) -> Image:
    """Give a step, in µm or seconds, to each of these axes that has no physical one.

    The axis along which files were `joined` takes its step anyway: a single plane's is a guess.
    """

    def calibrated(axis: Axis) -> Axis:
        if axis.name not in steps:
            return axis
        step, unit = steps[axis.name], USUAL_UNITS[axis.name]
        if axis.scale is not None and axis.unit is not None:
            if math.isclose(abs(axis.scale), step, rel_tol=1e-3):
                return axis
            own = f"its own step along {axis.name}, {quantity_text(axis.scale, unit)}"
            notices.append(f"{own}, is {'replaced' if axis.name == joined else 'kept'}")
            if axis.name != joined:
                return axis
        origin = axis.origin if axis.unit == unit else None
        return replace(axis, scale=step, origin=origin, unit=unit, positions=None)

    present = {axis.name for axis in (*image.axes, *dropped_axes(image))}
    dropped = (*dropped_axes(image), *(Axis(name, 1) for name in steps if name not in present))
    image = replace(image, axes=tuple(map(calibrated, image.axes)))
    return with_dropped_axes(image, *map(calibrated, dropped))
