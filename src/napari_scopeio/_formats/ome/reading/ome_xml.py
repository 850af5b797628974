"""What an OME-XML document says about its images."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, Color, Display
from ...._model.axis import USUAL_UNITS, at_centres
from ...._saving.ome_xml.elements import CREATOR
from ...._text import xml_safe
from ...._units import MICROMETRE, SECOND
from ...._xml import child, children, local_name, parse_xml
from . import old_schemas, own_annotations
from .series import ChannelFacts, at_depths, color_of, measured, number, scaled, unit_factor

_MODULO_NAMES = {"lambda": "Wavelength"}
_DOCUMENT = re.compile(r"<(?:\w+:)?OME[\s>](?:(?s:.*?)</(?:\w+:)?OME\s*>)?")
_BARE_AMPERSAND = re.compile(
    r"&(?!(?:amp|lt|gt|quot|apos|#(?:9|1[03]|3[2-9]|[4-9]\d|\d{3,}|x\w{2,}));)"
)
_LIFETIME_LABEL = re.compile(r"TCSPC T$|lifetime", re.IGNORECASE)
_UNKNOWN_COLOR = "-2147483648"
"""The default channel colour in the schemas before 2012."""


class FaultyXmlError(PartError):
    """The XML is wrong or absent, while the pixels may be sound."""

    def __init__(self, message: str, image: "Described | None" = None) -> None:
        super().__init__(message)
        self.image = image
        """The XML's description of the image, as far as it could be read."""


def whole_number(element: Element, key: str, default: int | None = None) -> int:
    text = element.get(key, str(default)).strip()
    if not (text.isascii() and text.isdecimal() and len(text) < 12):
        raise FaultyXmlError(f"it has no valid {key}")
    return int(text)


def _parsed(text: str, notices: list[str]) -> Element:
    try:
        return parse_xml(text, _limits.OME_XML_BYTES)
    except PartError as error:
        # Writers leave old bytes after the end, and do not escape what users type.
        whole = _DOCUMENT.search(text)
        repaired = _BARE_AMPERSAND.sub("&amp;", xml_safe(whole[0])) if whole else ""
        try:
            root = parse_xml(repaired, _limits.OME_XML_BYTES)
        except PartError:
            raise FaultyXmlError(str(error)) from error
    notices.append("its OME-XML has stray characters, which are passed over")
    return root


class Document:
    def __init__(self, text: str, notices: list[str]) -> None:
        self.text, self.root, self.notices = text, _parsed(text, notices), notices
        namespace = ":".join(filter(None, ("xmlns", self.root.tag.rpartition(":")[0])))
        self.version = self.root.get(namespace, "").rpartition("/")[2] or None
        if len(children(self.root, "Image")) > _limits.IMAGES_PER_FILE:
            raise PartError(f"it has more than {_limits.IMAGES_PER_FILE} images")
        old_schemas.upgrade(self.root)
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

    @cached_property
    def tiff_data(self) -> list[Element]:
        return children(child(self.element, "Pixels"), "TiffData")

    def without_place(self) -> "Described":
        """The description for another tile: no name, date, files or positions."""
        pixels, image = Element("Pixels", self.pixels.attrib), Element("Image")
        pixels.extend(children(self.pixels, "Channel"))
        kept = ("ObjectiveSettings", "AnnotationRef", "CustomAttributes")
        image.extend([pixels, *(x for x in self.element if local_name(x.tag) in kept)])
        return Described(image, self._document)

    @property
    def pixels(self) -> Element:
        if (pixels := child(self.element, "Pixels")) is None:
            raise FaultyXmlError("it has no Pixels")
        return pixels

    def size(self, name: str) -> int:
        return whole_number(self.pixels, f"Size{name}", 1 if name in "ZCT" else None)

    def states_size(self, name: str, size: int) -> bool:
        with suppress(FaultyXmlError):
            return self.size(name) == size
        return False

    def dimension_order(self) -> str:
        """Z, C and T, slowest first."""
        stated = self.pixels.get("DimensionOrder", "").strip().upper()
        order = [name for name in dict.fromkeys(stated) if name in "ZCT"]
        absent = [name for name in "ZCT" if name not in order]
        # One axis may be left out, and is then the slowest. Two would be ambiguous.
        if sum(self.size(name) > 1 for name in absent) > 1:
            raise FaultyXmlError("it has no valid DimensionOrder")
        if absent or any(f"Size{name}" not in self.pixels.attrib for name in order):
            self._notices.append("its OME-XML does not state the order and size of every axis")
        return "".join(order + absent)[::-1]

    @property
    def start_time(self) -> datetime | None:
        date = child(self.element, "AcquisitionDate")
        with suppress(ValueError):
            return None if date is None else datetime.fromisoformat((date.text or "").strip())
        return None

    def even_axis(self, name: str, size: int) -> Axis:
        """An axis calibrated by its stated step alone, without the planes' positions."""
        key = _step_key(name)
        step = number(self.pixels.get(key, "").replace(",", "."))
        stated = self.pixels.get(f"{key}Unit", USUAL_UNITS[name]) if step else None
        return measured(name, size, step, None, unit_factor(name, stated, self._notices))

    def axis(self, name: str, size: int, folded: int = 1) -> Axis:
        """An axis of `size` steps. With Modulo, each step spans `folded` stored planes."""
        if name not in USUAL_UNITS:
            return Axis(name, size)
        axis = self.even_axis(name, size)
        places = self._places(name, folded)
        if 0 not in places or (axis.scale is not None and axis.unit is None):
            return axis
        axis = replace(axis, origin=places[0], unit=USUAL_UNITS[name])
        known = itertools.takewhile(places.__contains__, range(size))
        centres = [places[index] for index in known]
        if name == "Z":
            return at_depths(axis, centres, self._notices)
        is_ascending = all(before < after for before, after in itertools.pairwise(centres))
        return at_centres(axis, centres) if is_ascending and 1 < len(centres) == size else axis

    def relabelled(self, axes: list[Axis]) -> list[Axis]:
        """Rename a Z or T axis to Lifetime if ImSpector's AxesLabels annotation says so."""
        labels = child(child(self.element, "CustomAttributes"), "AxesLabels")
        axes = list(axes)
        outer = [n for n, axis in enumerate(axes) if axis.name in ("Z", "T") and axis.size > 1]
        if labels is None or not outer:
            return axes
        for rank, prefix in enumerate(("FirstAxis", "SecondAxis")):
            if _LIFETIME_LABEL.search(labels.get(prefix, "")):
                index = outer[::-1][min(rank, len(outer) - 1)]
                step = number(self.pixels.get(_step_key(axes[index].name)))
                unit = unit_factor("T", labels.get(f"{prefix}-Unit"), self._notices)
                axes[index] = measured("Lifetime", axes[index].size, step, None, unit)
                break
        return axes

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
                # A position without a unit is in the microscope's own steps.
                stated = plane.get(f"{key}Unit", SECOND if name == "T" else None)
                unit, factor = unit_factor(name, stated, self._notices)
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
        for reference in (
            x for y in (self.element, self.pixels) for x in children(y, "AnnotationRef")
        ):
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


def _step_key(name: str) -> str:
    return "TimeIncrement" if name == "T" else f"PhysicalSize{name}"


def _color(text: str | None) -> Color | None:
    try:
        red, green, blue, _ = (int(text or "") % 2**32).to_bytes(4, "big")
    except ValueError:
        return None
    return None if text == _UNKNOWN_COLOR else color_of(red, green, blue)


def unfolded_channels(channels: list[ChannelFacts], inner: Axis | None) -> list[ChannelFacts]:
    """With a Modulo axis `inner` folded into C, keep the first channel of each run."""
    if inner is None:
        return channels
    first = inner.labels[0] if inner.labels else f"{inner.name} 0"
    return [
        replace(facts, name=facts.name and facts.name.removesuffix(f" {first}"))
        for facts in channels[:: inner.size]
    ]
