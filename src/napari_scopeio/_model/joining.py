"""Joining files into one: end to end along an axis, as channels, or as separate images."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import ScopeioError
from .._storage.arrays.reshaping import Joined
from .._text import quoted, shape_text, summary
from .._units import SECOND
from . import Axis, File, FileDetails, Image, Skipped
from .axis import at_centres, coordinates, order_key, same_geometry, unique_name
from .image import ACQUISITION_MARK
from .series import as_series
from .settings import settings_of
from .views import arranged, axis_named

_NUMBER = re.compile("[0-9]+")
_NO_OBJECTS = "objects are not stacked; open the file by itself"
# IMS settings that are recomputed for a joined image, so the files may differ in them.
_PLACE_AND_TIME = re.compile(r"[XYZ]|Ext(Min|Max)\d|RecordingDate|ImageId|ColorRange")


def join_files(files: Sequence[File], name: str | None = None) -> File:
    """Join along Z, T or C, in which the files may differ in length, or as a "series".

    Without `name`, stack the files along a new axis: T, or "File" if they already have a T axis.
    """
    if len(files) == 1:
        return files[0]
    notices = _doubts_about_names([f.path.stem for f in files]) if name in ("Z", "T") else []
    if name == "series":
        return _as_one_file(files, as_series(files, notices), notices)
    if name == "C":
        return _as_one_file(files, _as_channels(files, notices), notices)
    rows = _paired_images(files, notices)
    for file, row in zip(files, rows, strict=True):
        _require_alike(file, row, files[0], rows[0], name)
    images = []
    for column in zip(*rows, strict=True):
        taken = [axis.name for axis in column[0].axes]
        along = name or (unique_name("File", taken) if "T" in taken else "T")
        column = column if name else _for_new_axis(column, along, notices)
        losses = partial(_losses, column, [file.path.stem for file in files], along)
        images.append(replace(_joined(column, along, notices), _losses=losses))
    return _as_one_file(files, images, notices)


def _paired_images(files: Sequence[File], notices: list[str]) -> list[Sequence[Image]]:
    """The images of each file, ordered to match the first file: by name, or else by position."""
    rows: list[Sequence[Image]] = []
    for file in files:
        by_name = _in_order_of(files[0].images, file.images)
        if by_name is None and len(file.images) > 1:
            notices.append(f"the images of {file.path.name} have other names, and pair up by place")
        rows.append(by_name or file.images)
    return rows


def _as_one_file(files: Sequence[File], images: Sequence[Image], notices: Sequence[str]) -> File:
    """Wrap the joined images in a `File`, with the notices and skipped parts of all `files`."""
    first = files[0]
    earlier = [f"{file.path.name}: {notice}" for file in files for notice in file.notices]
    skipped = (
        replace(part, name=f"{file.path.name}: {part.name}")
        for file in files
        for part in (*file.skipped, *(Skipped(item.name, _NO_OBJECTS) for item in file.objects))
    )
    return File(
        _details=FileDetails(tuple(skipped), stacked_paths=tuple(file.path for file in files)),
        path=first.path,
        format=first.format,
        images=tuple(replace(image, _scene=None) for image in images),
        metadata=first.metadata,
        notices=tuple(dict.fromkeys([*earlier, *notices])),
    )


def _in_order_of(models: Sequence[Image], images: Sequence[Image]) -> list[Image] | None:
    """Sort `images` so that their names follow those of `models`. None if the names differ."""
    # The {n} in a name differs from file to file, so it is ignored.
    wanted = [ACQUISITION_MARK.sub("", image.name) for image in models]
    names = [ACQUISITION_MARK.sub("", image.name) for image in images]
    if sorted(wanted) != sorted(names):
        return None
    namesakes: dict[str, list[Image]] = {}
    for name, image in zip(names, images, strict=True):
        namesakes.setdefault(name, []).append(image)
    return [namesakes[name].pop(0) for name in wanted]


def _doubts_about_names(stems: Sequence[str]) -> list[str]:
    """Return a notice if the file names suggest a stray file or a gap in the series."""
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


def _others(image: Image, name: str | None) -> list[Axis]:
    return [axis for axis in image.axes if axis.name != name]


def _contents(image: Image, name: str | None) -> str:
    axes = _others(image, name)
    sizes = f"{shape_text(axis.size for axis in axes)} ({', '.join(axis.name for axis in axes)})"
    if name is None:
        return f"{shape_text(image.shape)} of {image.dtype}" + " (RGB)" * (axes[-1].name == "S")
    return sizes if name == "C" else f"{sizes} of {image.dtype}"


def _require_alike(
    file: File, images: Sequence[Image], first: File, models: Sequence[Image], name: str | None
) -> None:
    fault = None
    if len(images) != len(models) or (name and not images):
        fault = f"its number of images is {len(images)}, not {len(models) or 'one or more'}"
    for image, model in zip(images, models, strict=False):
        if _contents(image, name) != _contents(model, name):
            own, wanted = _contents(image, name), _contents(model, name)
            fault = fault or f"{quoted(image.name)} is {own}, not {wanted}"
    if fault and name:
        raise ScopeioError(
            f"{file.path}: it cannot be joined to {first.path.name} along {name}: {fault}"
        )
    if fault:
        raise ScopeioError(
            f"{file.path}: it cannot be stacked with {first.path.name}: {fault}; "
            "open the files without stacking"
        )


def _losses(images: Sequence[Image], stems: Sequence[str], name: str) -> list[str]:
    """Report what joining loses: only the first file's name, date, unit and settings are kept."""
    first = images[0]
    names = {
        ACQUISITION_MARK.sub("", x.name) for x, s in zip(images, stems, strict=True) if x.name != s
    }
    has_all_dates = name == "T" and _timed_axis(images) is not None
    differ = {
        "names": len(names) > 1,
        "dates": len({image.start_time for image in images}) > 1 and not has_all_dates,
        "units of the values": len({image.unit for image in images}) > 1,
        "settings": any(a != b for a, b in itertools.pairwise(map(_comparable, images))),
    }
    lost = summary([word for word, differs in differ.items() if differs], separator=" and ")
    notice = f"the files differ in {lost}; {quoted(first.name)} has those of the first file only"
    return [notice] if lost else []


def _comparable(image: Image) -> tuple[object, ...]:
    settings = settings_of(image)
    sections = {**settings.ims_sections, "": settings.ims_channel}
    texts = {
        (name, key): text
        for name, section in sections.items()
        for key, text in section.items()
        if not _PLACE_AND_TIME.fullmatch(key) and (name, key) != ("", "Name")
    }
    return settings.obf_stack or settings.acquisition, settings.comment, texts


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
            display=image.display if are_coloured else replace(image.display, color=None),
        )
        channel = replace(channel, _dropped_axes=tuple(first._dropped_axes))
        channels.append(replace(channel, _acquisition=first._acquisition))
    return channels


def _for_new_axis(images: Sequence[Image], name: str, notices: list[str]) -> tuple[Image, ...]:
    """Prepare images for stacking along the new axis `name`. Only their shapes need to agree.

    All get the first image's axes. A stored axis `name` of length 1 is discarded, since its step is
    not the step between the files.
    """
    _note_geometry(images, name, notices)
    dropped = tuple(axis for axis in images[0]._dropped_axes if axis.name != name)
    return tuple(replace(image, axes=images[0].axes, _dropped_axes=dropped) for image in images)


def _joined(images: Sequence[Image], name: str, notices: list[str]) -> Image:
    first = images[0]
    _note_geometry(images, name, notices)
    axes = sorted(
        [*_others(first, name), _long_axis(images, name, notices)], key=lambda a: order_key(a.name)
    )
    names = [axis.name for axis in axes]
    index, sources = names.index(name), []
    for level in range(min(len(image._sources) for image in images)):
        parts = [arranged(image, names, level) for image in images]
        if len({(*part.shape[:index], *part.shape[index + 1 :]) for part in parts}) > 1:
            break
        sources.append(Joined(parts, index))
    joined = replace(first, _sources=tuple(sources), axes=tuple(axes))
    return replace(
        joined, _dropped_axes=tuple(axis for axis in first._dropped_axes if axis.name != name)
    )


def _long_axis(images: Sequence[Image], name: str, notices: list[str]) -> Axis:
    """Build the axis along which the files are joined end to end.

    It has the files' own positions if those are in order, and else the first file's step.
    """
    parts = [axis_named(image, name) for image in images]
    first = parts[0]
    if name == "T" and (timed := _timed_axis(images)):
        return timed
    axis = Axis(name, sum(part.size for part in parts), first.scale, first.origin, first.unit)
    is_placed = all(part.origin is not None and part.unit == first.unit for part in parts)
    if is_placed and (placed := _running_on(axis, parts, [0.0] * len(parts))):
        return placed
    if not all(math.isclose(part.scale or 0, first.scale or 0, rel_tol=1e-3) for part in parts):
        notices.append(f"the files differ in their step along {name}; all get that of the first")
    return axis


def _timed_axis(images: Sequence[Image]) -> Axis | None:
    """Build T from the files' start times. Return None unless all are known and increase."""
    parts = [axis_named(image, "T") for image in images]
    starts = [image.start_time for image in images if image.start_time]
    if len(starts) < len(images) or len({start.tzinfo is None for start in starts}) > 1:
        return None
    if not all(part.size == 1 or part.unit == SECOND for part in parts):
        return None
    shifts = [(start - starts[0]).total_seconds() for start in starts]
    return _running_on(Axis("T", sum(part.size for part in parts), unit=SECOND), parts, shifts)


def _running_on(axis: Axis, parts: Sequence[Axis], shifts: Sequence[float]) -> Axis | None:
    centres = np.concatenate([coordinates(p) + s for p, s in zip(parts, shifts, strict=True)])
    steps = np.diff(centres)
    runs_on = (steps > 0).all() or (axis.name == "Z" and (steps < 0).all())
    return at_centres(axis, centres.tolist()) if runs_on else None
