"""Fitting a session's XML to the stack headers, which decide sizes and steps.

No real header of Lightbox's was at hand. All that we guess about one stands here:

- The XML lists its images in the order of the stacks.
- A header's offsets may or may not include the stage, so they are replaced and not added to.
- Whatever a header calls its axis of tiles, that has the length of T in the XML.
- The elements of a MATRIX detector are an axis of 23, or of a multiple if time bins are folded in.
- A streamed recording is known by its name, type and rank.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ...._model import Axis, Color
from ...._model.axis import ELEMENT, TILE, TilePlace
from ...._units import MICROMETRE
from ..layout import StackRecord
from .session import Described, Session, quantity
from .settings import summarise

_ELEMENTS = 23
_MATRIX_NAME = re.compile(r" multichannel( \{\d+\})?$")
_STREAM_NAME = re.compile(r"(.*/)?\d{5}")


def is_photon_stream(name: str, record: StackRecord, type_name: str) -> bool:
    return len(record.axes) == 1 and type_name == "uint32" and bool(_STREAM_NAME.fullmatch(name))


def paired(session: Session, stacks: Sequence[tuple[str, Sequence[int]]]) -> list[Described | None]:
    """For each stack, by its name and its sizes, the image of the XML that describes it."""
    if len(stacks) == len(session.images):
        pairs = zip(stacks, session.images, strict=True)
        return [image if _has_sizes(image, sizes) else None for (_, sizes), image in pairs]
    # A stack was added or removed, so match by name: the order could pair the wrong ones.
    waiting: dict[str, list[Described]] = {}
    for image in session.images:
        waiting.setdefault(image.name.replace("/", "-"), []).append(image)
    names = [name.replace("/", "-") for name, _ in stacks]
    counts = Counter(names)
    is_certain = {name: len(waiting.get(name, ())) == count for name, count in counts.items()}
    found = (waiting[name].pop(0) if is_certain[name] else None for name in names)
    return [
        x if x and _has_sizes(x, sizes) else None
        for x, (_, sizes) in zip(found, stacks, strict=True)
    ]


def _has_sizes(image: Described, sizes: Sequence[int]) -> bool:
    stated = image.sizes
    has_each = all(stated[name] in (1, *sizes) for name in "YZT")
    return (
        [*sizes[:1]] == [stated["X"]]
        and has_each
        and math.prod(sizes) == math.prod(stated.values())
    )


@dataclass
class Placed:
    """A stack with what the XML adds to it."""

    axes: list[Axis]
    """The stack's axes, in file order."""
    color: Color | None = None
    date: datetime | None = None
    is_by_xml: bool = False
    rotation: float = 0.0
    entries: dict[str, Any] = field(default_factory=dict)
    """Entries to add to the image's metadata."""
    notices: list[str] = field(default_factory=list)


def with_elements(name: str, axes: Sequence[Axis]) -> list[Axis]:
    further = [x for x in axes[2:] if x.size % _ELEMENTS == 0 and _MATRIX_NAME.search(name)]
    # If Z also has 23 steps, the detector's 23 elements are the later of the two axes.
    chosen = min(reversed(further), key=lambda axis: axis.size != _ELEMENTS, default=None)
    return [
        Axis(ELEMENT, x.size, labels=x.labels, _stored=x._stored) if x is chosen else x
        for x in axes
    ]


def placed(name: str, axes: Sequence[Axis], image: Described) -> Placed:
    result = Placed(
        list(axes),
        image.color,
        image.date,
        is_by_xml=True,
        entries={"acquisition": summarise(image)},
    )
    folders = image.folders or tuple(name.split("/")[:-1])
    if (dataset := image.dataset) is not None:
        result.entries["dataset"] = f"{image.session.identity} {dataset.get('ID', '')}"
        folders = folders or (dataset.get("Name", ""),)
    result.entries["folders"] = folders
    if fault := _misfit(axes, image):
        result.notices.append(f"not put in place, since {fault}")
        return result
    places = image.places()
    first, last = places[0, 0], places.get((0, image.sizes["Z"] - 1))
    if (count := image.tile_count) and count > 1:
        tiles = tuple(_relative(places[tile, 0], first) for tile in range(count))
        old = _tile_axis(axes, count)
        new = Axis(TILE, count, _stored=old._stored, _tiles=tiles)
        result.axes = [new if axis is old else axis for axis in axes]
    result.axes = [_on_stage(axis, first, last) for axis in result.axes]
    result.rotation = image.rotation or 0.0
    for axis in (axis for axis in axes if axis.name in ("X", "Y", "Z") and axis.size > 1):
        stated = quantity(image.pixels, f"PhysicalSize{axis.name}", "µm")
        if stated and axis.scale and not math.isclose(stated * 1e6, abs(axis.scale), rel_tol=1e-3):
            result.notices.append(
                f"the XML has another step along {axis.name}, and the header's is used"
            )
    return result


def _misfit(axes: Sequence[Axis], image: Described) -> str | None:
    count, places = image.tile_count, image.places()
    plane = [axis for axis in axes if axis.name in ("X", "Y") and axis.size > 1]
    if not plane or not all(axis.unit == MICROMETRE and axis.scale for axis in plane):
        return "its header gives it no pixel size"
    if (
        count
        and (count != image.sizes["T"] or all(axis.size != count for axis in axes[2:]))
        and count > 1
    ):
        return "its tiles share their axis with time"
    if not all((tile, 0) in places for tile in range(count or 1)) or (0, 0) not in places:
        return "the XML lacks a position"
    if image.rotation is None:
        return "the XML's angle makes no sense"
    return None


def _tile_axis(axes: Sequence[Axis], count: int) -> Axis:
    """The axis of tiles: of the axes with `count` steps, T if possible, else the slowest."""
    fitting = [axis for axis in axes[2:] if axis.size == count]
    return max(reversed(fitting), key=lambda axis: (axis.name != ELEMENT, axis.name == "T"))


def _relative(place: TilePlace, first: TilePlace) -> TilePlace:
    differences = (own - start for own, start in zip(place, first, strict=True))
    return TilePlace(*(0.0 if math.isnan(each) else each for each in differences))


def _on_stage(axis: Axis, first: TilePlace, last: TilePlace | None) -> Axis:
    """Move an axis to its stage position. Lightbox's positions are the centres of planes."""
    centre = {"X": first.x, "Y": first.y, "Z": first.z}.get(axis.name, math.nan)
    if math.isnan(centre) or (axis.unit != MICROMETRE and axis.size > 1):
        return axis
    step = axis.scale if axis.unit == MICROMETRE else None
    origin = centre - (step or 0) * (axis.size - 1) / 2
    if axis.name == "Z" and step and last and abs(last.z - first.z) > abs(step) / 2:
        origin, step = centre, math.copysign(step, last.z - first.z)
    return replace(axis, scale=step, origin=origin, unit=MICROMETRE, positions=None)
