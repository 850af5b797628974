"""The checks that run before anything is written."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import PartError
from .._limits import IMAGES_PER_FILE
from .._model import Image, MeasurementPoints, SceneObject, Spots, Tracks
from .._storage.streams.local import lies_in
from .._text import quoted


def check_images(images: Sequence[Image], format_name: str, *, holds_one: bool) -> None:
    if not images:
        raise PartError("there is no image to save; objects are saved together with one")
    if holds_one and len(images) > 1:
        raise PartError(
            f"{format_name} holds one image, not {len(images)}; "
            "save them one by one, or together as OBF or IMS"
        )
    check_image_count(len(images))
    for image in images:
        if 0 in image.shape:
            raise PartError(f"{quoted(image.name)} has no pixels")
        if image.dtype.kind not in "buifc":
            raise PartError(f"{quoted(image.name)} holds {image.dtype}, not numbers")
        if image.dtype.itemsize > (16 if image.dtype.kind == "c" else 8):
            raise PartError(f"no format holds the {image.dtype} of {quoted(image.name)}")


def check_image_count(count: int) -> None:
    if count > IMAGES_PER_FILE:
        raise PartError(f"{count} images or channels are over the limit of {IMAGES_PER_FILE}")


def check_objects(objects: Sequence[SceneObject]) -> None:
    for item in objects:
        if not isinstance(item, SceneObject):
            raise TypeError(f"objects must be Spots, Tracks or the like, not {type(item).__name__}")
        if isinstance(item, Spots | Tracks | MeasurementPoints):
            count = len(item.positions)
            own = item.branch_ids if isinstance(item, Tracks) else item.radii
            columns = (item.time_indices, own, *item.features.values())
            if np.shape(item.positions) != (count, 3) or {*map(np.shape, columns)} != {(count,)}:
                raise PartError(
                    f"{quoted(item.name)} needs positions of N × 3, and N values in other columns"
                )


def check_target(target: Path, images: Sequence[Image], *, is_folder: bool) -> None:
    # Path.resolve raises a RuntimeError for a loop of links.
    real = Path(os.path.realpath(target))
    if real.is_symlink():
        raise PartError("this is a link that leads back to itself")
    if not real.parent.is_dir():
        raise PartError("its folder does not exist")
    if not target.exists():
        return
    for image in images:
        if any(lies_in(source, target) for source in image._sources[0].files()):
            raise PartError(
                f"{quoted(image.name)} is being read from this file; save under another name"
            )
    if not is_folder and not target.is_file():
        raise PartError("this is not a file, and is left as it is")
    if is_folder and not _is_zarr_folder(target):
        raise PartError("this is not a Zarr folder, and is left as it is")
    if not os.access(target, os.W_OK):
        raise PartError("the file is read-only; save under another name")


def _is_zarr_folder(path: Path) -> bool:
    markers = ("zarr.json", ".zgroup", ".zarray")
    return path.is_dir() and (
        any((path / name).is_file() for name in markers) or not any(path.iterdir())
    )
