"""Annotations for what OME has no field for: extra axes (Modulo convention) and source tags."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._limits import OME_XML_BYTES, XML_ELEMENTS
from ..._model import Axis
from ..._model.axis import coordinates, is_lifetime, is_uneven
from ..._model.settings import Settings
from ..._text import encode_text, xml_safe
from ..._units import MICROMETRE
from ..own_record import OwnRecord
from .elements import CREATOR, add

RECORD, COMMENT = "record", "arf"
OBF_STACK, OBF_FILE = "obf/stack", "obf/file"
IMS_SECTIONS, IMS_CHANNEL = "ims/DataSetInfo", "ims/channel"
"""The kinds of MapAnnotation. Each is the last part of the annotation's namespace."""

_MODULO = "openmicroscopy.org/omero/dimension/modulo"
_MODULO_SCHEMA = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_SPECTRAL = re.compile("lambda|wavelength|spectr", re.IGNORECASE)


class Annotations:
    """The annotations of one document. Equal ones are stored once, as a tag can take 300 kB."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self._store: Element | None = None
        self._maps: dict[object, str] = {}
        self._references: set[tuple[Element, str]] = set()
        # Annotations get only a share of our reader's XML limits; the images need the rest.
        self._free_bytes, self._free_elements = OME_XML_BYTES // 3, XML_ELEMENTS // 4

    def _new(self, tag: str, namespace: str) -> Element:
        if self._store is None:
            self._store = add(self._root, "StructuredAnnotations")
        return add(self._store, tag, ID=f"Annotation:{len(self._store)}", Namespace=namespace)

    def add_modulo(self, image: Element, inner: Mapping[str, Axis]) -> None:
        """Say which further axis varies fastest within each of Z, T and C."""
        if not inner:
            return
        annotation = self._new("XMLAnnotation", _MODULO)
        modulo = add(add(annotation, "Value"), "Modulo", namespace=_MODULO_SCHEMA)
        for name in (name for name in "ZTC" if name in inner):
            _add_along(modulo, name, inner[name])
        add(image, "AnnotationRef", ID=annotation.attrib["ID"])

    def add_record(self, channel: Element, record: OwnRecord) -> None:
        if text := record.to_text():
            self._refer(channel, self._map(RECORD, {"json": text}))

    def add_settings(self, image: Element, channel: Element, settings: Settings) -> bool:
        """Add the settings as map annotations. Return whether they all fit the size limits."""
        number = channel.attrib["ID"].rpartition(":")[2]
        maps = {
            "acquisition": dict(_flattened(settings.acquisition)),
            OBF_STACK: settings.obf_stack.as_section(),
            OBF_FILE: settings.obf_file.as_section(),
            IMS_SECTIONS: dict(_flattened(settings.ims_sections)),
            IMS_CHANNEL: {
                f"Channel {number}/{k}": text for k, text in settings.ims_channel.items()
            },
            COMMENT: {"comment": settings.comment} if settings.comment else {},
        }
        is_whole = True
        for kind, entries in maps.items():
            if entries and self._has_room(kind, entries):
                self._refer(channel, identity := self._map(kind, entries))
                if kind in (OBF_FILE, IMS_SECTIONS, COMMENT):
                    self._refer(image, identity)
            elif entries:
                is_whole = False
        return is_whole

    def _has_room(self, kind: str, entries: Mapping[str, str]) -> bool:
        if (kind, *entries.items()) in self._maps:
            return True
        size = sum(map(_escaped_size, (*entries, *entries.values())))
        if size > self._free_bytes or len(entries) > self._free_elements:
            return False
        self._free_bytes -= size
        self._free_elements -= len(entries)
        return True

    def _map(self, kind: str, entries: Mapping[str, str]) -> str:
        key = kind, *entries.items()
        if key not in self._maps:
            annotation = self._new("MapAnnotation", f"{CREATOR}/{kind}")
            self._maps[key], value = annotation.attrib["ID"], add(annotation, "Value")
            for name, text in entries.items():
                add(value, "M", K=name).text = xml_safe(text)
        return self._maps[key]

    def _refer(self, owner: Element, identity: str) -> None:
        if (owner, identity) not in self._references:
            self._references.add((owner, identity))
            add(owner, "AnnotationRef", ID=identity)


def _escaped_size(text: str) -> int:
    return len(encode_text(text)) + 4 * sum(map(text.count, "<>&\r"))


def _flattened(tree: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if not isinstance(tree, Mapping | list):
        yield path, str(tree)
        return
    for key, value in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        yield from _flattened(value, f"{path}/{key}" if path else str(key))


def _add_along(modulo: Element, name: str, axis: Axis) -> None:
    kind, unit, factor = "other", axis.unit, 1.0
    if is_lifetime(axis):
        kind, unit, factor = "lifetime", axis.unit and "ns", 1e9 if axis.unit else 1.0
    elif axis.unit == MICROMETRE and _SPECTRAL.search(axis.name):
        kind, unit, factor = "lambda", "nm", 1e3
    elif axis.unit == "rad":
        kind = "angle"
    elif axis._tiles:
        kind = "tile"
    along = add(modulo, f"ModuloAlong{name}", Type=kind, TypeDescription=axis.name, Unit=unit)
    values = [float(f"{value:.12g}") for value in coordinates(axis) * factor]
    step = float(f"{(axis.scale or 1.0) * factor:.12g}")
    if axis.labels or is_uneven(axis) or step < 0:
        for label in axis.labels or values:
            add(along, "Label").text = xml_safe(str(label))
        return
    # Readers derive the size from Start, Step and End. Lower End if rounding would add a step.
    end = values[-1]
    if len(np.arange(values[0], end + step, step)) > axis.size:
        end -= step * 1e-6
    along.attrib |= {"Start": repr(values[0]), "Step": repr(step), "End": repr(end)}
