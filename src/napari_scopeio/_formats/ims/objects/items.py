"""The scene's XML: an item for each object, with its colour, and the measurement points."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from .... import _limits
from ...._decoding import decode_text
from ...._errors import PartError
from ...._model import Color, MeasurementPoints
from ...._text import size_text
from ...._xml import parse_xml
from .. import info
from ..hdf.nodes import Node

COMPONENT = "bpSurfaceComponent"
MEASUREMENT = "bpMeasurementPoints"


class Item(NamedTuple):
    element: Element
    parent: Element
    is_visible: bool
    """False if the item or any folder above it is hidden."""

    @property
    def identity(self) -> str | None:
        """The Id of the item's HDF5 group."""
        links = (child for child in self.element if re.fullmatch(r"bp\w+Id", child.tag))
        return next((link.get("Value") for link in links), None)

    @property
    def color(self) -> Color | None:
        text = self.element.findtext(f"{COMPONENT}/material/diffuseColor", "")
        return color_in(re.sub("[(),]", " ", text))


def color_in(text: str | None) -> Color | None:
    parts = [min(max(part, 0.0), 1.0) for part in info.numbers(text)]
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 else None


def read_document(scene: Node) -> Element | None:
    node = scene.get("Data")
    if node is None:
        return None
    dataset, data = node.dataset, bytearray()
    if dataset.dtype.kind != "O":
        data += np.asarray(node.table(_limits.XML_BYTES)).tobytes()
    else:
        for index in np.ndindex(dataset.shape):
            part = dataset[index]
            data += part if isinstance(part, bytes) else np.asarray(part).tobytes()
            if len(data) > _limits.XML_BYTES or dataset.size > 2**12:
                raise PartError(f"its XML is larger than {size_text(_limits.XML_BYTES)}")
    text = decode_text(bytes(data))
    return parse_xml(text) if text.strip() else None


def items_in(parent: Element, is_visible: bool = True) -> Iterator[Item]:
    for element in parent:
        is_shown = is_visible and element.findtext(f"{COMPONENT}/isHidden", "").strip() != "true"
        if element.find(COMPONENT) is not None and element.tag != COMPONENT:
            yield Item(element, parent, is_shown)
        if len(element):
            yield from items_in(element, is_shown)


def measurement_points(item: Item, factor: float, **fields: Any) -> MeasurementPoints:
    points = item.element.findall("Point")
    positions = [info.numbers(point.get("Position")) for point in points]
    if any(len(position) != 3 for position in positions):
        raise PartError("some of its coordinates are not numbers")
    diameter = info.number(item.element.findtext("PointDiameter")) or 1.0
    return MeasurementPoints(
        color=item.color,
        is_visible=item.is_visible,
        time_indices=np.array([int(point.get("TimeIndex", 0)) for point in points], np.int64),
        positions=np.array(positions).reshape(-1, 3)[:, ::-1] * factor,
        radii=np.full(len(points), diameter * factor / 2),
        names=tuple(point.get("Name", "") for point in points),
        **fields,
    )
