"""The elements that describe an image's pixels, and the document around them."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..._model import Axis, Color
from ..._text import xml_safe
from ..._units import MICROMETRE, SECOND

CREATOR = "napari-scopeio"
_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPE_NAMES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    "float32": "float",
    "float64": "double",
    "complex64": "complex",
    "complex128": "double-complex",
}
# The schema fixes the order of children. We add them in another order, and sort at the end.
_ORDERS = {
    "OME": "Instrument Image StructuredAnnotations",
    "Instrument": "Laser Detector Objective Filter",
    "Image": "AcquisitionDate InstrumentRef ObjectiveSettings StageLabel Pixels AnnotationRef",
    "Channel": "LightSourceSettings DetectorSettings AnnotationRef LightPath",
}


def type_name(dtype: np.dtype[Any]) -> str | None:
    return _TYPE_NAMES.get(dtype.name)


def add(parent: Element, tag: str, **attributes: object) -> Element:
    """Add a child, without the attributes that are None."""
    texts = {key: xml_safe(str(value)) for key, value in attributes.items() if value is not None}
    return SubElement(parent, tag, texts)


def measure(key: str, value: float | None, unit: str) -> dict[str, object]:
    return {} if value is None else {key: value, f"{key}Unit": unit}


def new_document() -> Element:
    return Element("OME", xmlns=_NAMESPACE, Creator=CREATOR)


def serialised(root: Element) -> bytes:
    for element in root.iter():
        if order := _ORDERS.get(element.tag, "").split():
            element[:] = sorted(element, key=lambda child: order.index(child.tag))
    xml: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return xml.replace(b"\r", b"&#13;")  # a parser would turn a raw CR into a line feed


def add_image(root: Element, number: int, name: str, start: datetime | None) -> Element:
    image = add(root, "Image", ID=f"Image:{number}", Name=name)
    if start is not None:
        add(image, "AcquisitionDate").text = start.isoformat()
    return image


def add_pixels(
    image: Element, order: str, type_: str, sizes: Mapping[str, int], steps: Mapping[str, Axis]
) -> Element:
    """Add the Pixels element. `steps` gives the axes for PhysicalSizeX/Y/Z and TimeIncrement."""
    attributes: dict[str, object] = {f"Size{name}": sizes.get(name, 1) for name in "XYZCT"}
    for name, axis in steps.items():
        if axis.scale and axis.unit == {"T": SECOND, "C": "none"}.get(name, MICROMETRE):
            key = "TimeIncrement" if name == "T" else f"PhysicalSize{name}"
            attributes |= measure(key, abs(axis.scale), axis.unit)
    identity = image.attrib["ID"].replace("Image", "Pixels")
    return add(
        image,
        "Pixels",
        ID=identity,
        DimensionOrder=order,
        Type=type_,
        BigEndian="false",
        **attributes,
    )


def add_channels(
    pixels: Element, names: Iterable[str | None], colors: Sequence[Color | None]
) -> list[Element]:
    prefix = pixels.attrib["ID"].replace("Pixels", "Channel")
    return [
        add(pixels, "Channel", ID=f"{prefix}:{n}", Name=name, Color=_rgba(color), SamplesPerPixel=1)
        for n, (name, color) in enumerate(zip(names, colors, strict=True))
    ]


def _rgba(color: Color | None) -> int | None:
    if color is None:
        return None
    return int.from_bytes([*(round(part * 255) for part in color), 255], "big", signed=True)
