"""NumPy-style slicing of an image that keeps its axes and position correct."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeAlias

from .._errors import ScopeioError
from .._storage.arrays.view import View, is_basic_index
from .axis import Axis
from .cutting import cut_axis
from .image import Image
from .placing import centre_of, shifted, shifts_of_part
from .views import all_axes, as_edited

Cut: TypeAlias = Mapping[str, int | slice]
"""Maps an axis name to the index or slice to take. A single index drops the axis."""


def sizes_text(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{name}={size}" for name, size in sizes.items())


def cut_from_index(key: Any, sizes: Mapping[str, int]) -> Cut:
    parts = list(key) if isinstance(key, tuple) else [key]
    if not is_basic_index(key) or any(part is None for part in parts):
        raise TypeError("index with whole numbers, slices or ...; for other indices, use `.data`")
    gap = parts.index(Ellipsis) if Ellipsis in parts else len(parts)
    if (missing := len(sizes) - len(parts) + (gap < len(parts))) < 0:
        raise IndexError(f"too many indices for the axes {sizes_text(sizes)}")
    parts[gap : gap + 1] = [slice(None)] * missing
    for (name, size), part in zip(sizes.items(), parts, strict=True):
        if not isinstance(part, slice) and not -size <= part < size:
            raise IndexError(f"index {part} is outside axis {name}; it has {sizes_text(sizes)}")
    return dict(zip(sizes, parts, strict=True))


def picks_of(cut: Cut, sizes: Mapping[str, int], label: str) -> dict[str, range]:
    """The pixels that a cut takes, along each axis that it names."""
    picks = {}
    for name, part in cut.items():
        if name not in sizes:
            raise ScopeioError(f"{label}: there is no axis {name!r}; it has {sizes_text(sizes)}")
        if not isinstance(part, slice):
            index = operator.index(part)
            picks[name] = range(sizes[name])[index : index + 1 or None]
        elif part.step != 0:
            picks[name] = range(sizes[name])[part]
        if not picks.get(name):
            raise ScopeioError(
                f"{label}: {name}={_part_text(part)} takes nothing; it has {sizes_text(sizes)}"
            )
    return picks


def _part_text(part: int | slice) -> str:
    if not isinstance(part, slice):
        return str(part)
    numbers = ("" if each is None else str(each) for each in (part.start, part.stop, part.step))
    return ":".join(numbers).removesuffix(":")


def cut_image(image: Image, cut: Cut) -> Image:
    """Slice an image lazily. A coarser level is kept only if no sliced axis is smaller in it."""
    image = as_edited(image)
    picks = picks_of(cut, image.sizes, image._sources[0].label)
    changed = [
        index
        for index, axis in enumerate(image.axes)
        if axis.name in cut
        and (picks[axis.name] != range(axis.size) or not isinstance(cut[axis.name], slice))
    ]
    key = tuple(
        cut[axis.name] if index in changed else slice(None) for index, axis in enumerate(image.axes)
    )
    sources = []
    for level in image._sources:
        if any(level.shape[index] != image.shape[index] for index in changed):
            break
        sources.append(View.of(level).select(key))
    kept: list[Axis] = []
    dropped = list(image._dropped_axes)
    for axis, part in zip(image.axes, key, strict=True):
        new = cut_axis(axis, picks.get(axis.name, range(axis.size)))
        if isinstance(part, slice):
            # An axis keeps the name S only if it still starts with red, green and blue, in order.
            is_rgb = picks.get("S", range(3))[:3] == range(3)
            kept.append(replace(new, name="sample") if new.name == "S" and not is_rgb else new)
        elif axis.name != "S":
            dropped.append(new)
    shifts = shifts_of_part([*kept, *dropped], centre_of(all_axes(image)), image.rotation)
    start_time = image.start_time
    for index, axis in enumerate(dropped):
        if axis._tiles:  # one tile was picked: apply its offset in space and time
            (tile,), dropped[index] = axis._tiles, replace(axis, _tiles=None)
            shifts = {name: shifts.get(name, 0) + at for name, at in zip("ZYX", tile, strict=False)}
            with suppress(OverflowError):
                start_time = start_time and start_time + timedelta(seconds=tile.seconds)
    return replace(
        image,
        axes=shifted(kept, shifts),
        start_time=start_time,
        _dropped_axes=shifted(dropped, shifts),
        _sources=tuple(sources),
        _fused_from=None if changed else image._fused_from,
    )
