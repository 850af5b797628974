"""The document for OME-TIFF and OME-Zarr."""

import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ..._model.axis import coordinates
from ..channels import Volume
from . import elements
from .annotations import Annotations
from .elements import add, measure
from .instrument import Instrument


def describe_volumes(volumes: Sequence[Volume], types: Sequence[str], in_tiff: bool) -> bytes:
    """In a TIFF the planes follow each other with Z fastest, then T, then C."""
    root = elements.new_document()
    annotations, first_plane = Annotations(root), 0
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
            settings = channel.image.metadata.get("acquisition", {})
            instrument.describe_image(settings)
            instrument.describe_channel(element, settings)
            annotations.add_sources(image, element, channel.image)
        annotations.add_modulo(image, {name: fold.inner for name, fold in volume.folds.items()})
        plane_count = len(volume.channels) * math.prod(volume.shape[:2])
        if in_tiff:
            add(pixels, "TiffData", IFD=first_plane, PlaneCount=plane_count)
        else:
            add(pixels, "MetadataOnly")
        _add_planes(pixels, volume)
        first_plane += plane_count
    return elements.serialised(root)


def _add_planes(pixels: Element, volume: Volume) -> None:
    known = []
    for key, stored in zip(
        ("DeltaT", "PositionZ", "PositionY", "PositionX"), volume.axes, strict=True
    ):
        axis = volume.outer(stored)
        if axis.unit and (key == "DeltaT" or axis.origin is not None):
            values = np.repeat(coordinates(axis), stored.size // axis.size).tolist()
            known.append((key, values, axis.unit))
    for channel, time, depth in np.ndindex(len(volume.channels) if known else 0, *volume.shape[:2]):
        attributes: dict[str, object] = {"TheC": channel, "TheT": time, "TheZ": depth}
        for key, values, unit in known:
            attributes |= measure(
                key, values[{"DeltaT": time, "PositionZ": depth}.get(key, 0)], unit
            )
        add(pixels, "Plane", **attributes)
