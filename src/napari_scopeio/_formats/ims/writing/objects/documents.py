"""Editing one scene of the new file: its groups, and the XML that lists them for Imaris."""

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py
import numpy as np

from ....._model import Color, MeasurementPoints, SceneObject
from ....._model.display import WHITE
from ....._text import xml_safe
from ...objects import owners
from ...objects.items import COMPONENT, MEASUREMENT, Item, items_in
from ...objects.scene import MEASUREMENT_IDENTITY
from .tables import material, set_strings

# The Imaris version whose layout we write. Readers choose Scene or Scene8 by it.
_VERSION = "Imaris x64 9.5.1"
_FIRST_WITH_SCENE8 = (7, 7)


def _children(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = xml_safe(text)


def _color_text(color: Color) -> str:
    return "(({:.3f},{:.3f},{:.3f}))".format(*color)


def prefers_old_scene(document: Element | None) -> bool:
    """Whether Scene's XML, `document`, is so old that Imaris reads Scene and ignores Scene8."""
    match = document is not None and re.search(r"(\d+)\.(\d+)", document.get("Version", ""))
    return bool(match and (int(match[1]), int(match[2])) < _FIRST_WITH_SCENE8)


class SceneEditor:
    def __init__(self, file: Any, name: str, document: Element | None) -> None:
        self._group = file.require_group(name)
        self._content = self._group.require_group("Content")
        self._root = (
            Element("bpImarisApplication", Version=_VERSION) if document is None else document
        )
        listed = list(items_in(self._root))
        measurements = (item for item in listed if item.element.tag == MEASUREMENT)
        self._items: dict[str | None, Item] = {item.identity: item for item in listed}
        self._items |= {MEASUREMENT_IDENTITY.format(n): x for n, x in enumerate(measurements)}
        numbers = (item.element.findtext(f"{COMPONENT}/id", "").strip() for item in listed)
        self._last_number = max(
            (int(n) for n in numbers if re.fullmatch(r"[0-9]{1,9}", n)), default=1
        )
        top = self._root.find(f"bpSurfaceApplication/bpComponentGroup/{COMPONENT}")
        self._top = self._new_top() if top is None else top

    def _new_top(self) -> Element:
        application = SubElement(self._root, "bpSurfaceApplication")
        top = self._new_item(application, "bpComponentGroup", "Scene")[0]
        light = self._new_item(top, "bpLightSource", "Light Source 1")
        _children(light, intensity="1.000", direction="0.000 0.000 -1.000")
        volume = self._new_item(top, "bpVolumeRenderer", "Volume")
        _children(volume, renderingMode="MaxIntensityProjection")
        return top

    def _new_item(
        self, parent: Element, tag: str, name: str, like: SceneObject | None = None
    ) -> Element:
        self._last_number += 1
        element = SubElement(parent, tag)
        component = SubElement(element, COMPONENT)
        _children(
            component,
            name=name,
            id=str(self._last_number),
            isHidden=str(like is not None and not like.is_visible).lower(),
            isNode=str(tag == "bpComponentGroup").lower(),
            isExpanded="true",
        )
        _children(
            SubElement(component, "material"),
            ambientColor=_color_text((0.2, 0.2, 0.2)),
            diffuseColor=_color_text((like and like.color) or WHITE),
            specularColor=_color_text((0, 0, 0)),
            emissiveColor=_color_text((0, 0, 0)),
            shininess="(0.200)",
            transparency="(0.000)",
        )
        return element

    def identities(self) -> dict[str, str]:
        """The Id of each group, by the group's name."""
        ids = {name: group.attrs.get("Id") for name, group in self._content.items()}
        return {name: name if x is None else str(np.ravel(x)[0]) for name, x in ids.items()}

    def _names_of(self, identity: str) -> list[str]:
        return [name for name, own in self.identities().items() if own == identity]

    def restyle(self, identity: str, item: SceneObject) -> None:
        for name in self._names_of(identity):
            if "Name" in self._content[name].attrs:
                set_strings(self._content[name], {"Name": item.name})
            # An object that the XML does not list has its colour only in Material.
            if identity not in self._items and item.color is not None:
                set_strings(self._content[name], {"Material": material(item.color)})
        if listed := self._items.get(identity):
            color = _color_text(item.color or WHITE)
            for path, text in (("name", xml_safe(item.name)), ("material/diffuseColor", color)):
                for element in listed.element.iterfind(f"{COMPONENT}/{path}"):
                    element.text = text

    def remove(self, identity: str) -> None:
        for name in self._names_of(identity):
            del self._content[name]
        if listed := self._items.pop(identity, None):
            listed.parent.remove(listed.element)

    def spots_group(self, identity: int, item: SceneObject) -> Any:
        """Create an empty spots group, replacing any group with this Id."""
        old = self._names_of(str(identity))
        for name in old:
            del self._content[name]
        if str(identity) in self._items:
            self.restyle(str(identity), item)
        else:
            viewer = self._new_item(self._top, "bpPointsViewer", item.name, item)
            SubElement(viewer, "bpPointsProperties", mStyle="eSphere", mRadiusScale="1")
            SubElement(viewer, "bpPointsId", Value=str(identity))
        return self._content.create_group(
            old[0] if old else f"Points{max([-1, *self._spot_numbers()]) + 1}"
        )

    def _spot_numbers(self) -> list[int]:
        matches = (re.fullmatch(r"Points(0|[1-9][0-9]*)", str(name)) for name in self._content)
        return sorted(int(match[1]) for match in matches if match)

    def add_measurement(self, item: MeasurementPoints, factor: float, owner: str | None) -> None:
        element = self._new_item(self._top, MEASUREMENT, item.name, item)
        element.attrib |= {owners.KEY: owner} if owner else {}
        for name, position, time in zip(item.names, item.positions, item.time_indices, strict=True):
            place = " ".join(f"{value / factor:.6f}" for value in position[::-1])
            SubElement(element, "Point", Name=xml_safe(name), Position=place, TimeIndex=str(time))
        _children(element, PointDiameter=f"{2 * item.radii[0] / factor:.3f}", LineMode="Polygon")

    def finish(self, has_owners: bool) -> None:
        set_strings(self._group, {owners.KEY: "true"} if has_owners else {})
        # Imaris counts through the groups, so their numbers must have no gaps.
        numbers = self._spot_numbers()
        for new, old in enumerate(numbers):
            self._content.move(f"Points{old}", f"Points{new}")
        self._content.attrs["NumberOfPoints"] = np.uint64(len(numbers))
        indent(self._root)
        text = '<?xml version="1.0" encoding="utf-8"?>\n' + tostring(self._root, "unicode")
        self._group.pop("Data", None)
        # The scene's XML has a variable length, or Imaris could not save objects added later.
        kind = h5py.vlen_dtype(np.int8)
        data = self._group.create_dataset("Data", (1,), kind, maxshape=(None,), chunks=(1,))
        data[0] = np.frombuffer(text.encode(), np.int8)
