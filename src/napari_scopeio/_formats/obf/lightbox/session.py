"""The XML of a Lightbox session, as facts about each of its images."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

from ...._metadata import dig
from ...._model import Color
from ...._model.axis import TilePlace
from ...._units import parse_unit
from ...._xml import child, children, local_name

_NAMESPACE = "abberior-instruments.com/ome/"


def quantity(
    element: Element | None, name: str, default_unit: str, suffix: str = "Unit"
) -> float | None:
    """An attribute in SI units. None if it is missing, no number, or of another kind of unit."""
    if element is None:
        return None
    unit, default = (
        parse_unit(element.get(name + suffix, default_unit)[:40]),
        parse_unit(default_unit),
    )
    value = number(element.get(name))
    if value is None or unit is None or default is None or unit.exponents != default.exponents:
        return None
    return value * unit.scale


def number(text: object) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(text, bool) and abs(value := float(text)) < 1e100:  # type: ignore[arg-type]
            return value
    return None


@dataclass(frozen=True)
class Described:
    """One `Image` of the XML."""

    session: "Session"
    element: Element

    @property
    def pixels(self) -> Element | None:
        return child(self.element, "Pixels")

    @property
    def channel(self) -> Element | None:
        return child(self.pixels, "Channel")

    @property
    def name(self) -> str:
        return self.element.get("Name", "")

    @property
    def sizes(self) -> dict[str, int]:
        attributes = {} if self.pixels is None else self.pixels.attrib
        return {x: int(number(attributes.get(f"Size{x}")) or 1) for x in "XYZTC"}

    @property
    def date(self) -> datetime | None:
        with suppress(ValueError, AttributeError):
            return datetime.fromisoformat(child(self.element, "AcquisitionDate").text.strip())  # type: ignore[union-attr]
        return None

    @property
    def color(self) -> Color | None:
        """The channel's colour; None if black or unstated. Lightbox stores ARGB, not OME's RGBA."""
        value = None if self.channel is None else number(self.channel.get("Color"))
        _, red, green, blue = (int(value or 0) % 2**32).to_bytes(4, "big")
        return (red / 255, green / 255, blue / 255) if red or green or blue else None

    @property
    def rotation(self) -> float | None:
        """The angle in degrees; 0 if none is stated, and None if it is invalid."""
        stated = child(self.session.annotation(self.element, "image/rotation"), "rotation")
        if stated is None:
            return 0.0
        factor = {"deg": 1.0, "rad": math.degrees(1)}.get(stated.get("angle_unit", "deg"))
        angle = number(stated.get("angle"))
        return None if angle is None or factor is None else angle * factor + 0.0

    @property
    def tile_count(self) -> int | None:
        """The number of tiles; None unless the image is a tile scan."""
        for value in self.session.annotations_of(self.element, "dimension/modulo"):
            along = child(child(value, "Modulo"), "ModuloAlongT")
            if along is not None and along.get("Type") == "tile":
                start, step, end = (number(along.get(key)) for key in ("Start", "Step", "End"))
                if start is None or end is None:
                    return len(children(along, "Label")) or self.sizes["T"]
                return round(min((end - start) / (step or 1), 2**31)) + 1
        return None

    def places(self) -> dict[tuple[int, int], TilePlace]:
        """By T and Z, the centre of each plane on the stage in µm, and its time. Z may be NaN."""
        found: dict[tuple[int, int], TilePlace] = {}
        for plane in children(self.pixels, "Plane"):
            z, y, x = (quantity(plane, f"Position{name}", "µm") for name in "ZYX")
            time, depth = (int(number(plane.get(key)) or 0) for key in ("TheT", "TheZ"))
            if y is not None and x is not None:
                z, y, x = (float(f"{at * 1e6:.12g}") for at in (math.nan if z is None else z, y, x))
                seconds = quantity(plane, "DeltaT", "s") or 0.0
                found.setdefault((time, depth), TilePlace(z, y, x, seconds))
        return found

    @property
    def dataset(self) -> Element | None:
        return self.session.holder("Dataset", self.element)

    @property
    def folders(self) -> tuple[str, ...]:
        """The image's folder names, outermost first, without the session's root folder."""
        chain: list[Element] = []
        inner = self.element
        while (folder := self.session.holder("Folder", inner)) is not None and folder not in chain:
            chain.insert(0, inner := folder)
        names = [folder.get("Name", "") for folder in chain]
        is_session = names[1:] and not children(chain[0], "ImageRef")
        return tuple(names[1:] if is_session else names)


class Session:
    def __init__(self, root: Element, identity: str) -> None:
        self.identity = identity
        """A checksum of the XML, which tells the data sets of two sessions apart."""
        self.software = root.get("Creator", "")
        self._by_id = {
            x.attrib["ID"]: x
            for x in root.iter()
            if "ID" in x.attrib and not x.tag.endswith(("Ref", "Settings"))
        }
        self._holders = {
            (local_name(holder.tag), reference.get("ID")): holder
            for holder in reversed(root)
            for reference in holder
            if local_name(reference.tag) in ("ImageRef", "FolderRef")
        }
        self._parameters: dict[Element, Mapping[str, Any]] = {}
        self.images = [Described(self, element) for element in children(root, "Image")]

    def holder(self, kind: str, element: Element) -> Element | None:
        return self._holders.get((kind, element.get("ID")))

    def referred_to(self, owner: Element | None, tag: str) -> Iterator[Element]:
        found = (self._by_id.get(reference.get("ID", "")) for reference in children(owner, tag))
        return (element for element in found if element is not None)

    def annotations_of(self, owner: Element | None, ending: str) -> Iterator[Element | None]:
        """The values of `owner`'s annotations whose namespace ends with `ending`."""
        for annotation in self.referred_to(owner, "AnnotationRef"):
            if annotation.get("Namespace", "").endswith(ending):
                yield child(annotation, "Value")

    def annotation(self, owner: Element | None, name: str) -> Element | None:
        return next(self.annotations_of(owner, _NAMESPACE + name), None)

    def parameters(self, dataset: Element | None) -> Mapping[str, Any]:
        """The JSON of a data set."""
        if dataset is not None and dataset not in self._parameters:
            self._parameters[dataset] = {}
            entry = child(self.annotation(dataset, "dataset/parameters"), "M")
            with suppress(ValueError, RecursionError):
                tree = json.loads((entry is not None and entry.text) or "{}")
                keys = ("channels", "light_path", "sampling")
                self._parameters[dataset] = {key: dig(tree, key) for key in keys}
        return {} if dataset is None else self._parameters[dataset]
