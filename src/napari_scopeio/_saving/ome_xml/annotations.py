"""What OME has no field for: further axes, by the Modulo convention, and the source's own tags."""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._decoding import decode_document_or_text
from ..._model import Axis, Image
from ..._model.axis import coordinates, is_lifetime, is_uneven
from ..._text import xml_safe
from ..._units import MICROMETRE
from .elements import CREATOR, add

_MODULO = "openmicroscopy.org/omero/dimension/modulo"
_MODULO_SCHEMA = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_SPECTRAL = re.compile("lambda|wavelength|spectr", re.IGNORECASE)


class Annotations:
    """Those of one document. Equal ones are stored once, as a tag can take 300 kB."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self._maps: dict[object, str] = {}

    def _new(self, tag: str, namespace: str) -> Element:
        store = self._root.find("StructuredAnnotations")
        if store is None:
            store = add(self._root, "StructuredAnnotations")
        return add(store, tag, ID=f"Annotation:{len(store)}", Namespace=namespace)

    def add_modulo(self, image: Element, inner: Mapping[str, Axis]) -> None:
        """Say which further axis varies fastest within each of Z, T and C."""
        if not inner:
            return
        annotation = self._new("XMLAnnotation", _MODULO)
        modulo = add(add(annotation, "Value"), "Modulo", namespace=_MODULO_SCHEMA)
        for name in (name for name in "ZTC" if name in inner):
            _add_along(modulo, name, inner[name])
        add(image, "AnnotationRef", ID=annotation.attrib["ID"])

    def add_sources(self, image: Element, channel: Element, source: Image) -> None:
        metadata = source.metadata
        file = metadata.get("file", {})
        self._add_map(channel, "acquisition", _flattened(metadata.get("acquisition", {})))
        self._add_map(channel, "obf/stack", _obf_texts(metadata))
        self._add_map(image, "obf/file", _obf_texts(file))
        self._add_map(image, "ims/DataSetInfo", _flattened(metadata.get("info", {})))
        if comment := metadata.get("comment"):
            self._add_map(image, "arf", iter([("comment", comment)]))

    def _add_map(self, owner: Element, kind: str, entries: Iterator[tuple[str, str]]) -> None:
        key = kind, tuple(entries)
        if not key[1]:
            return
        if key not in self._maps:
            annotation = self._new("MapAnnotation", f"{CREATOR}/{kind}")
            self._maps[key], value = annotation.attrib["ID"], add(annotation, "Value")
            for name, text in key[1]:
                add(value, "M", K=name).text = xml_safe(text)
        if all(ref.get("ID") != self._maps[key] for ref in owner.findall("AnnotationRef")):
            add(owner, "AnnotationRef", ID=self._maps[key])


def _flattened(tree: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if not isinstance(tree, Mapping | list):
        yield path, str(tree)
        return
    for key, value in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        yield from _flattened(value, f"{path}/{key}" if path else str(key))


def _obf_texts(metadata: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    stored = metadata.get("stored", {})
    texts = {f"({key})": stored.get(key) for key in ("description", "metadata_string")}
    for name, raw in (texts | getattr(metadata.get("tags"), "raw", {})).items():
        if raw:
            text = decode_document_or_text(raw)
            is_text = xml_safe(text) == text
            yield (name, text) if is_text else (f"{name} (base64)", base64.b64encode(raw).decode())


def _add_along(modulo: Element, name: str, axis: Axis) -> None:
    kind, unit, factor = "other", axis.unit, 1.0
    if is_lifetime(axis):
        kind, unit, factor = "lifetime", axis.unit and "ns", 1e9 if axis.unit else 1.0
    elif axis.unit == MICROMETRE and _SPECTRAL.search(axis.name):
        kind, unit, factor = "lambda", "nm", 1e3
    elif axis.unit == "rad":
        kind = "angle"
    along = add(modulo, f"ModuloAlong{name}", Type=kind, TypeDescription=axis.name, Unit=unit)
    values = [float(f"{value:.12g}") for value in coordinates(axis) * factor]
    step = float(f"{(axis.scale or 1.0) * factor:.12g}")
    if axis.labels or is_uneven(axis) or step < 0:
        for label in axis.labels or values:
            add(along, "Label").text = xml_safe(str(label))
        return
    # Readers count the steps from start to end, and some would find one too many by rounding.
    end = values[-1]
    if len(np.arange(values[0], end + step, step)) > axis.size:
        end -= step * 1e-6
    along.attrib |= {"Start": repr(values[0]), "Step": repr(step), "End": repr(end)}
