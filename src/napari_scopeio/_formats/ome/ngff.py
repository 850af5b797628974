"""The attributes of an OME-Zarr image, in NGFF 0.4 and 0.5."""

from collections.abc import Sequence
from typing import Any

from ..._model import Color
from ..._saving.channels import Channel, Volume
from ..._storage.arrays.regions import Shape
from ..._units import MICROMETRE, SECOND

VERSIONS = ("0.4", "0.5")
OWN_KEY = "napari-scopeio"
WHOLE_ARRAY = {OWN_KEY: {"version": 1, "every_shard_is_written": True}}
"""The attributes of our Zarr 3 arrays, so that a lost shard is not taken for a blank one."""
_UNITS = {MICROMETRE: "micrometer", SECOND: "second"}


def zarr_format(version: str) -> int:
    return 2 + VERSIONS.index(version)


def as_attributes(ome: dict[str, Any], version: str) -> dict[str, Any]:
    """Lay out NGFF metadata as Zarr attributes. Version 0.5 nests it under the key `ome`."""
    return dict(ome) if version == "0.4" else {"ome": {"version": version, **ome}}


def image_attributes(
    volume: Volume,
    factors: Sequence[Shape],
    ranges: Sequence[tuple[float, float]],
    version: str,
    is_attached: bool,
) -> dict[str, Any]:
    """Build the NGFF attributes of one image.

    `factors` has each level's voxel size in voxels of level 0, along T, Z, Y and X.
    `is_attached` says that these are labels in the folder `labels` of their image.
    """
    axes = [
        {"name": axis.name.lower(), "type": "time" if axis.name == "T" else "space"}
        | ({"unit": _UNITS[axis.unit]} if axis.unit and axis.scale else {})
        for axis in volume.axes
    ]
    axes.insert(1, {"name": "c", "type": "channel"})
    datasets = [_dataset(volume, *pair) for pair in enumerate(factors)]
    channels = list(map(_channel, volume.channels, volume.colors, ranges))
    pyramid = {"name": volume.channels[0].name, "axes": axes, "datasets": datasets}
    ome: dict[str, Any] = {
        "multiscales": [pyramid | ({"version": version} if version == "0.4" else {})]
    }
    if is_attached:
        ome["image-label"] = {"version": version, "source": {"image": "../../"}}
    else:
        ome["omero"] = {"channels": channels}
        if all(x.image._is_labels for x in volume.channels) and volume.dtype.kind in "biu":
            ome["image-label"] = {"version": version}
    attributes = as_attributes(ome, version)
    # NGFF has only an even step, and no date.
    times = {
        "start_time": volume.start_time and volume.start_time.isoformat(),
        "time_points_s": volume.axes[0].positions,
    }
    if any(times.values()) or is_attached:
        attributes[OWN_KEY] = {"version": 1} | {k: v for k, v in times.items() if v}
    return attributes


def _channel(channel: Channel, color: Color, values: tuple[float, float]) -> dict[str, Any]:
    low, high = values if values[0] <= values[1] else (0.0, 1.0)
    start, end = channel.display.limits or (low, high)
    table = channel.display.color_table
    return {
        "label": channel.name,
        "color": bytes(round(part * 255) for part in color).hex().upper(),
        "active": True,
        "inverted": bool(table and sum(table[0]) > sum(table[-1])),
        "window": {"min": min(low, start), "max": max(high, end), "start": start, "end": end},
    }


def _dataset(volume: Volume, level: int, factors: Shape) -> dict[str, Any]:
    scale, translation = [], []
    for axis, factor in zip(volume.axes, factors, strict=True):
        step = axis.scale or 1.0
        scale.append(step * factor)
        translation.append((axis.origin or 0.0) + step * (factor - 1) / 2)
    scale.insert(1, 1.0)
    translation.insert(1, 0.0)
    transformations = [
        {"type": "scale", "scale": scale},
        {"type": "translation", "translation": translation},
    ]
    return {"path": str(level), "coordinateTransformations": transformations}
