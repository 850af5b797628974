"""Which image of the new file each object lies on, and which image comes first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ....._model import Filaments, MeasurementPoints, SceneObject, Spots, Surface, Tracks
from ....._model.acquisitions import owner_among
from ....._model.axis import SPATIAL
from ....._saving.channels import Volume
from ....._saving.job import Job
from . import kept

Writable = TypeVar("Writable", bound=Spots | Tracks | MeasurementPoints)


def owners_of(
    objects: Sequence[SceneObject], volumes: Sequence[Volume]
) -> dict[SceneObject, Volume]:
    groups = [[channel.image for channel in volume.channels] for volume in volumes]
    return {item: volumes[owner_among(groups, item)] for item in objects}


def with_scene_first(volumes: Sequence[Volume], job: Job) -> list[Volume]:
    """Put first the volume that most needs the scene, which uses the first image's times."""
    owners = owners_of([item for item in job.objects if item._image], volumes)

    def claim(volume: Volume) -> tuple[bool, int]:
        own = [item for item, owner in owners.items() if owner is volume]
        if all(channel.image._is_labels for channel in volume.channels):
            return False, 0  # masks go last, as some programs show only the first image
        scenes = kept.scenes_under([channel.image for channel in volume.channels])
        has_scene = job.has_layers and any(scene.read().objects for scene in scenes)
        # Surfaces and filaments can only be copied, with the scene that they are in.
        needs_copy = any(isinstance(item, Surface | Filaments) for item in own)
        return needs_copy, volume.shape[0] if own or has_scene else 0

    first = max(volumes, key=claim) if volumes[1:] else volumes[0]
    return [first, *(volume for volume in volumes if volume is not first)]


def in_stored_frames(item: Writable) -> Writable:
    """Reverse an object's time indices if its image's time runs backwards.

    Such an image is saved reversed.
    """
    axes = item._image.axes if item._image else ()
    time = next((a for a in axes if a.size > 1 and a.name not in ("C", "S", *SPATIAL)), None)
    if time is None or (time.scale or 1) > 0:
        return item
    changes = {"time_indices": time.size - 1 - np.asarray(item.time_indices)}
    return replace(item, **changes, **_reversed_graph(item))  # type: ignore[arg-type]


def _reversed_graph(item: SceneObject) -> dict[str, object]:
    if not isinstance(item, Tracks):
        return {}
    graph: dict[int, list[int]] = {}
    for child, parents in item.parents.items():
        for parent in parents:
            graph.setdefault(parent, []).append(child)
    return {"parents": graph}
