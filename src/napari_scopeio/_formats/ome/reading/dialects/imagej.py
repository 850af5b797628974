"""ImageJ's description, read as ImageJ reads it, and what ImageJ2 adds to it."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

from ..... import _limits
from ....._errors import PartError
from ....._model import Axis
from ....._model.axis import standard_name
from ....._text import quoted
from ....._units import MICROMETRE, means_pixels, parse_unit
from .. import tiff_tags
from ..series import SAMPLES, ChannelFacts, Series, measured, number, stem_of, unit_factor
from ..tiff_pages import Page, PageRef, page_at
from ..tiff_series import (
    OpenTiff,
    contiguous_source,
    described,
    page_count,
    plain_series,
    series_of,
)

_Facts: TypeAlias = Mapping[str, Any]

_ENTRY = re.compile(r"^[ \t]*([^\s=:#!][^\s=:]*)[ \t]*[=:][ \t]*(.*?)[ \t]*$", re.MULTILINE)
_ESCAPE = re.compile(r"\\u([0-9A-Fa-f]{4})")
_COUNT_KEYS = {"T": "frames", "Z": "slices", "C": "channels"}
_FEW_PAGES, _USUAL_HEADER_BYTES = 64, 256
_FURTHER_METADATA_TAG = 50839
_STRAIGHT_LINE, _LAST_FITTED_CURVE, _OPTICAL_DENSITY = 0, 10, 21
_FINEST_LIKELY_DENSITY = 1000
"""Pixels per micrometre."""


def read(opened: OpenTiff) -> list[Series] | None:
    text = next((x for x in opened.descriptions if x.startswith(("ImageJ=", "SCIFIO="))), None)
    if text is None:
        return None
    page = page_at(PageRef(opened.file, 0))
    further = opened.tiff.pages.first.tags.valueof(_FURTHER_METADATA_TAG)
    facts = _entries(text) | (further if isinstance(further, dict) else {})
    opened.entries |= {"format": "ImageJ TIFF", "imagej": facts}
    series, *others = _series(opened, facts, page)
    planes, *_, values = page.shape
    # ImageJ shows colours that lie in planes of their own as channels.
    if planes > 1 and _count(facts, "channels") % planes == 0 and values == 1:
        series.axes[-5] = Axis(SAMPLES, planes)
    if "SCIFIO" in facts:
        series.calibrate(*_axes_of_imagej2(facts, opened.notices))
    else:
        series.calibrate(
            *[_plane_axis(axis, page.model, facts, opened.notices) for axis in series.plane]
        )
    count = min(series.channel_count, _limits.IMAGES_PER_FILE)
    series.channels = _channels(count, page.model, facts)
    if page.dtype.kind == "f" and (unit := parse_unit(str(facts.get("vunit", ""))[:100])):
        series.unit = str(unit)
    opened.notices += _not_applied(facts, page)
    return [series, *others]


def _entries(text: str) -> dict[str, Any]:
    """Parse ImageJ's description, which has the ``key=value`` lines of Java properties."""
    lines = text[: _limits.MIB].replace("\r", "\n")
    return {key: _typed(value) for key, value in _ENTRY.findall(lines)}


def _typed(text: str) -> int | float | bool | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _count(facts: _Facts, key: str) -> int:
    return max(1, int(number(facts.get(key)) or 1))


def _series(opened: OpenTiff, facts: _Facts, page: Page) -> list[Series]:
    count = _count(facts, "images")
    if _lie_in_one_piece(opened, page, count):
        counting = _counting_axes(facts, count, page, opened.notices)
        source = contiguous_source(opened, page, tuple(axis.size for axis in counting), 0)
        return [described(opened, stem_of(opened.path), counting, [source], page)]
    stored = opened.series[0]
    if stored.kind == "shaped" and not facts.keys() & _COUNT_KEYS.values():
        return plain_series(opened)
    counting = _counting_axes(facts, page_count(stored), page, opened.notices)
    return series_of(opened, 0, counting) + plain_series(opened, 1)


def _lie_in_one_piece(opened: OpenTiff, page: Page, count: int) -> bool:
    """Whether the planes are contiguous, as ImageJ writes them.

    ImageJ writes one header, all planes, and then the other headers unless the file is over 4 GB.
    """
    if count == 1 or page.raw_offset is None:
        return False
    pages, size = opened.tiff.pages, math.prod(page.shape) * page.dtype.itemsize
    end = page.raw_offset + count * size
    if pages.is_multipage:
        if not pages.first.offset < page.raw_offset < end <= pages[1].offset:
            return False
        # Counting many pages is slow, so count only if the file has room for extra pages.
        has_room = opened.file.size - end > count * _USUAL_HEADER_BYTES + size
        return not ((has_room or count <= _FEW_PAGES) and len(pages) > count)
    # A program that takes one plane out of a stack often keeps the description.
    has_more = opened.file.size > page.raw_offset + size + 16
    if pages.first.offset > page.raw_offset or not has_more:
        return False
    if end > opened.file.size and count > page.shape[0] * page.shape[-1]:
        raise PartError("it holds fewer planes than ImageJ says: it is cut off; copy it again")
    return end <= opened.file.size


def _counting_axes(facts: _Facts, count: int, page: Page, notices: list[str]) -> list[Axis]:
    """The axes of `count` pages, slowest first."""
    listed = [axis for axis in _axes_of_imagej2(facts, []) if axis.name not in ("Y", "X")][::-1]
    order = str(facts.get("order", "")).upper()[::-1]
    order = order if sorted(order) == sorted(_COUNT_KEYS) else "TZC"
    stated = [Axis(name, _count(facts, _COUNT_KEYS[name])) for name in order]
    # Bio-Formats and ImageJ2 count the samples of a pixel among the channels.
    for axes in filter(None, (listed, stated)):
        for samples in (1, page.shape[0] * page.shape[-1]):
            if fitting := _without_samples(axes, samples, count):
                return fitting if axes is listed else [_outer(x, facts, notices) for x in fitting]
    # If no count is above 1, ImageJ shows the pages as one stack.
    if all(axis.size == 1 for axis in stated):
        return [_outer(Axis("Z", count), facts, notices)]
    counts = (f"{_count(facts, key)} {key}" for key in _COUNT_KEYS.values() if key in facts)
    notices.append(
        f"ImageJ's description counts {' × '.join(counts)}, but "
        + (f"there are {count} planes, which are taken as Z" if count > 1 else "there is 1 plane")
    )
    is_z_stack = all(axis.size == 1 or axis.name == "Z" for axis in stated)
    return [_outer(Axis("Z", count), facts, notices) if is_z_stack else Axis("Z", count)]


def _without_samples(axes: list[Axis], samples: int, count: int) -> list[Axis] | None:
    """Divide the C axis by the samples per pixel; None unless the axes then give `count` pages."""
    if not any(axis.name == "C" and axis.size % samples == 0 for axis in axes):
        samples = 1
    left = [replace(x, size=x.size // samples) if x.name == "C" else x for x in axes]
    return left if math.prod(axis.size for axis in left) == count else None


def _axes_of_imagej2(facts: _Facts, notices: list[str]) -> list[Axis]:
    """ImageJ2's axes, fastest first. Its resolution tags wrongly take every step for µm."""
    lists = [str(facts.get(key, "")).split(",") for key in ("axes", "lengths", "scales", "units")]
    if "units" not in facts:
        lists[-1] = [str(facts.get("unit", "")) * (name in ("X", "Y", "Z")) for name in lists[0]]
    axes = []
    for label, length, step, unit in zip(*lists, strict=False) if "SCIFIO" in facts else ():
        name, size = standard_name(label.strip()) or "axis", int(number(length) or 0)
        if size < 1:
            return []
        stated = None if unit.strip() == "null" or name == "C" else unit
        axes.append(measured(name, size, number(step), None, unit_factor(name, stated, notices)))
    return axes


def _unit_of(name: str, facts: _Facts) -> str | None:
    unit = str(facts.get(f"{name.lower()}unit") or facts.get("unit") or "")
    return None if not unit or means_pixels(unit) else unit


def _placed(axis: Axis, step: float, unit: str | None, facts: _Facts, notices: list[str]) -> Axis:
    # ImageJ states which pixel lies at zero.
    zero = number(facts.get(f"{axis.name.lower()}origin"))
    origin = number(-zero * step) if zero else None
    return measured(axis.name, axis.size, step, origin, unit_factor(axis.name, unit, notices))


def _outer(axis: Axis, facts: _Facts, notices: list[str]) -> Axis:
    if axis.name == "T" and axis.size > 1 and (step := number(facts.get("finterval"))):
        return _placed(axis, step, str(facts.get("tunit", "sec")), facts, notices)
    if axis.name != "Z":
        return axis
    unit, step = _unit_of("Z", facts), number(facts.get("spacing"))
    is_assumed = step is None or axis.size == 1
    # ImageJ omits a spacing of 1. With a unit of cm or inch, no spacing means uncalibrated.
    if step is None and axis.size > 1 and unit not in ("cm", "inch"):
        step = 1.0
    placed = _placed(axis, abs(step), unit, facts, notices) if step else axis
    return replace(placed, _is_assumed=is_assumed)


def _plane_axis(axis: Axis, model: Any, facts: _Facts, notices: list[str]) -> Axis:
    """Calibrate Y or X. `axis` is from the TIFF tags, whose unit the description overrides."""
    unit, density = _unit_of(axis.name, facts), tiff_tags.pixels_per_unit(model, axis.name) or 1
    tag_unit = model.tags.valueof("ResolutionUnit")
    if "unit" not in facts or (unit == "inch" and tag_unit == tiff_tags.INCH):
        if axis.scale is None:
            return _placed(axis, 1, None, facts, notices)
        return _placed(axis, axis.scale, MICROMETRE, facts, notices)
    step = 1 / density
    if tag_unit == tiff_tags.CENTIMETRE and unit == "um":
        step *= 1e4
    elif tag_unit == tiff_tags.CENTIMETRE and unit not in (None, "cm"):
        is_micrometre = unit_factor(axis.name, unit, []) == (MICROMETRE, 1)
        follows_tags = is_micrometre and density > _FINEST_LIKELY_DENSITY
        step *= 1e4 if follows_tags else 1
        notices.append(
            f"its tags count pixels per cm and its description per {quoted(unit or '')}; "
            + (
                "unlike ImageJ, we follow the tags"
                if follows_tags
                else "like ImageJ, we follow the description"
            )
        )
    return _placed(axis, step, unit, facts, notices)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _channels(count: int, model: Any, facts: _Facts) -> list[ChannelFacts]:
    tables, ranges, labels = (_listed(facts.get(key)) for key in ("LUTs", "Ranges", "Labels"))
    ranges = ranges or [facts.get("min"), facts.get("max")]
    # Labels belong to planes. They name channels only if all of a channel's planes agree.
    names = [str(label).partition("\n")[0].strip() for label in labels]
    is_named = count > 1 and len(set(names[:count])) == count
    is_named = is_named and all(name == names[n % count] for n, name in enumerate(names))
    plain, channels = tiff_tags.plain_display(model), []
    for index in range(count):
        display = tiff_tags.from_table(tables[index]) if index < len(tables) else plain
        low, high = (*map(number, ranges[2 * index : 2 * index + 2]), None, None)[:2]
        if low is not None and high is not None and low < high:
            display = replace(display, limits=(low, high))
        channels.append(ChannelFacts(names[index] if is_named else None, display))
    return channels


def _not_applied(facts: _Facts, page: Page) -> Iterator[str]:
    if "vunit" in facts and page.dtype.kind != "f" and (formula := _value_formula(facts)):
        yield (
            f"the values are given as stored, while ImageJ shows {formula}, "
            f"in {quoted(str(facts['vunit']))}"
        )
    is_stack = _count(facts, "slices") > 1 and not facts.keys() & {"frames", "spacing"}
    if is_stack and (interval := number(facts.get("finterval"))):
        yield f"ImageJ calls its planes slices, so its frame interval of {interval:g} is not used"
    if facts.get("inverty") is True:
        yield "Y counts down from the top row, while ImageJ counts it upwards in this image"
    if "ROI" in facts or "Overlays" in facts:
        yield "ImageJ's selection or overlay is left out"


def _value_formula(facts: _Facts) -> str | None:
    curve = int(number(facts.get("cf")) or _STRAIGHT_LINE)
    offset, slope = number(facts.get("c0")), number(facts.get("c1"))
    if curve == _OPTICAL_DENSITY:
        return "their optical density"
    if offset is None or slope is None or not _STRAIGHT_LINE <= curve <= _LAST_FITTED_CURVE:
        return None
    if curve != _STRAIGHT_LINE:
        return "a fitted curve of them"
    return None if (offset, slope) == (0, 1) else f"{offset:g} + {slope:g} × value"
