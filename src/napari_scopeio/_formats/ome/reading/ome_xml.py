"""What an OME-XML document says about its images."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, Color, Display
from ...._model.axis import USUAL_UNITS, at_centres
from ...._saving.ome_xml.elements import CREATOR
from ...._units import MICROMETRE
from ...._xml import local_name, parse_xml
from . import own_annotations
from .series import ChannelFacts, measured, number, scaled, unit_factor

_MODULO_NAMES = {"lambda": "Wavelength"}


def children(element: Element | None, name: str) -> list[Element]:
    return [] if element is None else [x for x in element if local_name(x.tag) == name]


def child(element: Element | None, name: str) -> Element | None:
    return next(iter(children(element, name)), None)


def whole_number(element: Element, key: str, default: int | None = None) -> int:
    text = element.get(key, str(default)).strip()
    if not (text.isascii() and text.isdecimal() and len(text) < 12):
        raise PartError(f"its OME-XML has no valid {key}")
    return int(text)


class Document:
    def __init__(self, text: str, notices: list[str]) -> None:
        self.text, self.root, self.notices = text, parse_xml(text, _limits.OME_XML_BYTES), notices
        self.version = self.root.get("xmlns", "").rpartition("/")[2] or None
        notes = child(self.root, "StructuredAnnotations")
        self.annotations = {note.get("ID"): note for note in children(notes, "XMLAnnotation")}
        self.own_maps = {
            note.get("ID"): (kind, {m.get("K", ""): m.text or "" for m in note.iter("M")})
            for note in children(notes, "MapAnnotation")
            if (kind := note.get("Namespace", "")).startswith(f"{CREATOR}/")
        }
        lenses = (
            x for part in children(self.root, "Instrument") for x in children(part, "Objective")
        )
        self.objectives = {lens.get("ID"): lens for lens in lenses}
        self.images = [Described(image, self) for image in children(self.root, "Image")]

    @property
    def is_plate(self) -> bool:
        return child(self.root, "Plate") is not None and len(self.images) > 1


class Described:
    """One Image element."""

    def __init__(self, image: Element, document: Document) -> None:
        self.element, self._document, self._notices = image, document, document.notices
        self.name = image.get("Name") or None

    @property
    def is_alone(self) -> bool:
        return len(self._document.images) == 1

    @property
    def pixels(self) -> Element:
        if (pixels := child(self.element, "Pixels")) is None:
            raise PartError("its OME-XML has no Pixels")
        return pixels

    def size(self, name: str) -> int:
        return whole_number(self.pixels, f"Size{name}")

    @property
    def start_time(self) -> datetime | None:
        date = child(self.element, "AcquisitionDate")
        with suppress(ValueError):
            return None if date is None else datetime.fromisoformat((date.text or "").strip())
        return None

    def axis(self, name: str, size: int, folded: int = 1) -> Axis:
        """`folded` planes in a row along this axis belong to one of its `size` steps."""
        if name not in USUAL_UNITS:
            return Axis(name, size)
        key = "TimeIncrement" if name == "T" else f"PhysicalSize{name}"
        step = number(self.pixels.get(key))
        unit = self._unit(name, self.pixels, key) if step else (None, 1.0)
        axis = measured(name, size, step, None, unit)
        places = self._places(name, folded)
        if 0 not in places or (axis.scale is not None and axis.unit is None):
            return axis
        axis = replace(axis, origin=places[0], unit=USUAL_UNITS[name])
        centres = [places[index] for index in range(min(size, len(places))) if index in places]
        steps = [b - a for a, b in itertools.pairwise(centres)]
        if len(centres) < size or not steps:
            return axis
        if name == "T" and min(steps) > 0:
            return at_centres(axis, centres)
        # A stage reports where it went; the stated step is the one that was meant.
        if name == "Z" and axis.scale is None and (min(steps) > 0 or max(steps) < 0):
            return at_centres(axis, centres)
        return axis

    def _unit(self, name: str, element: Element, key: str) -> tuple[str | None, float]:
        return unit_factor(name, element.get(f"{key}Unit", USUAL_UNITS[name]), self._notices)

    def _places(self, name: str, folded: int) -> dict[int, float]:
        """Where the first channel's planes lie along an axis, by their index on it."""
        key = "DeltaT" if name == "T" else f"Position{name}"
        others = [f"The{other}" for other in "ZTC" if other != name]
        places = {}
        for plane in children(self.pixels, "Plane"):
            if any(plane.get(other, "0") != "0" for other in others):
                continue
            index, rest = divmod(whole_number(plane, f"The{name}", 0), folded)
            if not rest and (value := number(plane.get(key))) is not None:
                unit, factor = self._unit(name, plane, key)
                if unit and (place := scaled(value, factor)) is not None:
                    places[index] = place
        return places

    def channels(self) -> list[ChannelFacts]:
        return [
            own_annotations.completed(
                ChannelFacts(
                    element.get("Name") or None,
                    Display(color=_color(element.get("Color"))),
                    {key: value for key, value in self._settings(element) if value},
                ),
                self._own_maps(element),
            )
            for element in children(self.pixels, "Channel")
        ]

    def _own_maps(self, channel: Element) -> dict[str, dict[str, str]]:
        found = (
            self._document.own_maps.get(x.get("ID")) for x in children(channel, "AnnotationRef")
        )
        return {kind.partition("/")[2]: entries for kind, entries in filter(None, found)}

    def _settings(self, channel: Element) -> Iterator[tuple[str, Any]]:
        def length(key: str, unit: str) -> float | None:
            model_unit, factor = unit_factor(key, channel.get(f"{key}Unit", unit), [])
            value = number(channel.get(key)) if model_unit == MICROMETRE else None
            return scaled(value, factor * (1e3 if unit == "nm" else 1))

        chosen = child(self.element, "ObjectiveSettings")
        lens = None if chosen is None else self._document.objectives.get(chosen.get("ID"))
        if lens is not None:
            power, aperture = (number(lens.get(key)) for key in ("NominalMagnification", "LensNA"))
            words = power and f"{power:g}×", aperture and f"NA {aperture:g}", lens.get("Immersion")
            yield "objective", " ".join(word for word in words if isinstance(word, str))
        excitation = length("ExcitationWavelength", "nm")
        yield "lasers", excitation and [{"wavelength_nm": excitation, "active": True}]
        yield "emission_nm", length("EmissionWavelength", "nm")
        yield "pinhole_um", length("PinholeSize", MICROMETRE)
        yield "dye", channel.get("Fluor")

    def folded_axes(self, sizes: Mapping[str, int]) -> dict[str, Axis]:
        """The further axis within each of Z, T and C, by the Modulo convention."""
        folded = {}
        for reference in children(self.element, "AnnotationRef"):
            note = self._document.annotations.get(reference.get("ID"))
            modulo = child(child(note, "Value"), "Modulo")
            for name in "ZTC":
                if (along := child(modulo, f"ModuloAlong{name}")) is not None:
                    axis = self._modulo_axis(along)
                    if axis and sizes.get(name, 1) % axis.size == 0 and name in sizes:
                        folded[name] = axis
                    else:
                        self._notices.append(f"the further axis within {name} does not fit it")
        return folded

    def _modulo_axis(self, along: Element) -> Axis | None:
        kind = along.get("Type", "other")
        name = _MODULO_NAMES.get(kind, kind.capitalize())
        if 0 < len(described := along.get("TypeDescription", "")) <= 64:
            name = described
        unit = unit_factor(name, along.get("Unit"), self._notices)
        if labels := tuple(label.text or "" for label in children(along, "Label")):
            values = [scaled(number(label), unit[1]) for label in labels]
            centres = [value for value in values if value is not None]
            if len(centres) == len(labels):
                return at_centres(Axis(name, len(labels), unit=unit[0]), centres)
            return Axis(name, len(labels), labels=labels)
        start, step, end = (number(along.get(key, "1")) for key in ("Start", "Step", "End"))
        if start is None or end is None or not step:
            return None
        steps = (end - start) / step
        is_possible = 0 <= steps < _limits.AXIS_LENGTH
        return measured(name, int(steps + 1e-3) + 1, step, start, unit) if is_possible else None


def _color(text: str | None) -> Color | None:
    try:
        red, green, blue, _ = (int(text or "") % 2**32).to_bytes(4, "big")
    except ValueError:
        return None
    # Black is what some writers put for a colour that they do not know.
    return (red / 255, green / 255, blue / 255) if red or green or blue else None


def unfolded_channels(channels: list[ChannelFacts], inner: Axis | None) -> list[ChannelFacts]:
    """One of each run of channels that is really one channel with a further axis."""
    if inner is None:
        return channels
    first = inner.labels[0] if inner.labels else f"{inner.name} 0"
    return [
        replace(facts, name=facts.name and facts.name.removesuffix(f" {first}"))
        for facts in channels[:: inner.size]
    ]
