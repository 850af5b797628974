"""The document for OME-TIFF and OME-Zarr."""

import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ..._errors import PartError
from ..._limits import OME_XML_BYTES, XML_ELEMENTS
from ..._model.axis import coordinates, is_uneven
from ..account import Part
from ..channels import Channel, Volume
from ..job import Job
from ..own_record import OwnRecord
from . import elements
from .annotations import Annotations
from .elements import add, measure
from .instrument import Instrument

_MOST_PLANES = 50_000
"""Above this many planes, a Plane element for each makes the file slow to open in any program."""


def describe_volumes(
    volumes: Sequence[Volume], types: Sequence[str], job: Job, in_tiff: bool
) -> bytes:
    """Build the OME-XML. In a TIFF, the planes are ordered with Z fastest, then T, then C."""
    root = elements.new_document()
    annotations, first_plane = Annotations(root), 0
    lists_all = sum(len(v.channels) * math.prod(v.shape[:2]) for v in volumes) <= _MOST_PLANES
    for number, (volume, type_name) in enumerate(zip(volumes, types, strict=True)):
        image = elements.add_image(root, number, volume.channels[0].name, volume.start_time)
        sizes = {axis.name: axis.size for axis in volume.axes} | {"C": len(volume.channels)}
        steps = {axis.name: volume.outer(axis) for axis in volume.axes}
        pixels = elements.add_pixels(
            image, "XYZTC" if in_tiff else "XYZCT", type_name, sizes, steps
        )
        names = (channel.name for channel in volume.channels)
        described = elements.add_channels(pixels, names, volume.colors)
        instrument = Instrument(root, image)
        for element, channel in zip(described, volume.channels, strict=True):
            instrument.describe_image(acquisition := channel.settings.acquisition)
            instrument.describe_channel(element, acquisition)
            annotations.add_record(element, _record(channel))
            job.account.tick(channel.image, Part.DISPLAY, Part.DATE, Part.LABELS)
            if annotations.add_settings(image, element, channel.settings):
                job.account.tick(channel.image, Part.SETTINGS)
        annotations.add_modulo(image, {name: fold.inner for name, fold in volume.folds.items()})
        plane_count = len(volume.channels) * math.prod(volume.shape[:2])
        if in_tiff:
            add(pixels, "TiffData", IFD=first_plane, PlaneCount=plane_count)
        else:
            add(pixels, "MetadataOnly")
        _add_planes(pixels, volume, lists_all)
        first_plane += plane_count
    return _within_limits(root)


def _within_limits(root: Element) -> bytes:
    """Serialise the XML, or raise if it exceeds the limits of our own reader."""
    if sum(1 for _ in root.iter()) <= XML_ELEMENTS:
        xml = elements.serialised(root)
        if len(xml) <= OME_XML_BYTES:
            return xml
    raise PartError("its OME-XML would be too large to read again; OBF and IMS can hold it all")


def _record(channel: Channel) -> OwnRecord:
    display = channel.display
    return OwnRecord(
        channel.settings.acquisition or None,
        channel.image._is_labels or None,
        limits=display.limits,
        gamma=None if display.gamma == 1 else display.gamma,
        opacity=None if display.opacity == 1 else display.opacity,
    )


def _telling_planes(volume: Volume) -> list[tuple[int, int, int]]:
    """The (C, T, Z) of the first plane, and of each step along an unevenly spaced T or Z."""
    times, depths = (range(1, a.size if is_uneven(volume.outer(a)) else 0) for a in volume.axes[:2])
    return [(0, 0, 0), *((0, time, 0) for time in times), *((0, 0, depth) for depth in depths)]


def _add_planes(pixels: Element, volume: Volume, lists_all: bool) -> None:
    known = []
    for key, stored in zip(
        ("DeltaT", "PositionZ", "PositionY", "PositionX"), volume.axes, strict=True
    ):
        axis = volume.outer(stored)
        if axis.unit and (key == "DeltaT" or axis.origin is not None):
            values = np.repeat(coordinates(axis), stored.size // axis.size).tolist()
            known.append((key, values, axis.unit))
    planes = np.ndindex(len(volume.channels), *volume.shape[:2])
    for channel, time, depth in (planes if lists_all else _telling_planes(volume)) if known else ():
        attributes: dict[str, object] = {"TheC": channel, "TheT": time, "TheZ": depth}
        for key, values, unit in known if lists_all or not time else known[:1]:
            attributes |= measure(
                key, values[{"DeltaT": time, "PositionZ": depth}.get(key, 0)], unit
            )
        add(pixels, "Plane", **attributes)
