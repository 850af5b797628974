"""OME-Zarr output: its groups, their attributes, and which labels go with which image."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._errors import PartError
from ..._model import Image
from ..._model.acquisitions import is_same_grid
from ..._model.axis import STANDARD_ORDER
from ..._saving.binning import volume_pyramid
from ..._saving.channels import Volume, group_for_ome
from ..._saving.job import Job
from ..._saving.ome_xml.elements import type_name
from ..._saving.ome_xml.volumes import describe_volumes
from ..._storage.arrays.regions import Shape
from . import ngff

try:
    import zarr
    from zarr.storage import LocalStore

    from .zarr_levels import level_shape, stored_type, write_levels
except ImportError as error:
    raise PartError(
        "OME-Zarr needs the extra 'zarr' of napari-scopeio: pip install zarr"
    ) from error

_NOT_IN_A_FOLDER_NAME = re.compile(r"[^A-Za-z0-9_-]+")
# Windows keeps these names for devices.
_RESERVED = ("con", "prn", "aux", "nul", *(f"{x}{n}" for x in ("com", "lpt") for n in range(10)))


class _DraftStore(LocalStore):
    """A store with one writer, so it needs no hard links, which many network shares lack."""

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    pictures = [image for image in images if not image._is_labels]
    owners = {image: owner for image in images if (owner := _owner_of(image, pictures))}
    volumes = group_for_ome([x for x in images if x not in owners], "OME-Zarr", job)
    if any(fold.outer.size > 1 and n != "C" for v in volumes for n, fold in v.folds.items()):
        job.note("OME-Zarr has five axes, so two share one; only its OME-XML tells them apart")
    labels: dict[Volume, list[Volume]] = {volume: [] for volume in volumes}
    for image, owner in owners.items():
        volume = next(v for v in volumes if any(x.image is owner for x in v.channels))
        labels[volume] += group_for_ome([image], "OME-Zarr", job)
    job.start(
        sum(
            len(each.channels) * math.prod(level_shape(each, factors))
            for volume in volumes
            for each in (volume, *labels[volume])
            for factors in _pyramid(volume)
        )
    )
    writer = _StoreWriter(path, job)
    writer.describe("", volumes)
    for number, volume in enumerate(volumes):
        writer.add_image(f"{number}/" if volumes[1:] else "", volume, labels[volume])


def _owner_of(labels: Image, pictures: Sequence[Image]) -> Image | None:
    """The image that `labels` lies on; None if NGFF cannot store it as a label image."""
    further = (a for a in labels.axes if a.size > 1 and a.name not in STANDARD_ORDER[:4])
    if not labels._is_labels or labels.dtype.kind not in "biu" or any(further):
        return None
    fitting = [picture for picture in pictures if is_same_grid(labels, picture)]
    own = (picture for picture in fitting if picture._acquisition == labels._acquisition)
    return next(own, next(iter(fitting), None))


def _pyramid(volume: Volume) -> list[Shape]:
    return volume_pyramid(volume.axes, "Z" not in volume.folds)


class _StoreWriter:
    """Writes the groups. A `place` is a path that ends with a slash, or "" for the root."""

    def __init__(self, path: Path, job: Job) -> None:
        self._path, self._job, self._version = path, job, job.ngff_version or ngff.VERSIONS[-1]
        zarr_format: Any = ngff.zarr_format(self._version)
        self._root = zarr.open_group(_DraftStore(path), mode="w-", zarr_format=zarr_format)

    def _group(self, place: str, ome: dict[str, Any] | None = None) -> zarr.Group:
        group = self._root.require_group(place.rstrip("/")) if place else self._root
        if ome:
            group.attrs.update(ngff.as_attributes(ome, self._version))
        return group

    def describe(self, place: str, volumes: Sequence[Volume]) -> None:
        """Add the OME-XML, and for several images the layout of bioformats2raw."""
        # OME-XML has no 64-bit integers. Readers of a store take the type from its arrays.
        types = [type_name(stored_type(volume)) or "double" for volume in volumes]
        xml = describe_volumes(volumes, types, self._job, in_tiff=False)
        self._group(f"{place}OME")
        (self._path / f"{place}OME/METADATA.ome.xml").write_bytes(xml)
        if volumes[1:]:
            root = self._group(place, {"bioformats2raw.layout": 3})
            root.attrs[ngff.OWN_KEY] = {"version": 1, "image_count": len(volumes)}
            self._group(f"{place}OME", {"series": [*map(str, range(len(volumes)))]})

    def add_image(self, place: str, volume: Volume, labels: Sequence[Volume]) -> None:
        # NGFF wants as many levels for labels as for their image.
        pyramid = _pyramid(volume)
        self._add_levels(place, volume, pyramid, is_attached=False)
        names = _folder_names([each.channels[0].name for each in labels])
        if labels:
            self._group(f"{place}labels", {"labels": names})
        for name, each in zip(names, labels, strict=True):
            self._add_levels(f"{place}labels/{name}/", each, pyramid, is_attached=True)
            self.describe(f"{place}labels/{name}/", [each])

    def _add_levels(
        self, place: str, volume: Volume, pyramid: Sequence[Shape], is_attached: bool
    ) -> None:
        group = self._group(place)
        ranges = write_levels(group, self._path / place, volume, pyramid, self._job)
        group.attrs.update(
            ngff.image_attributes(volume, pyramid, ranges, self._version, is_attached)
        )


def _folder_names(names: Sequence[str]) -> list[str]:
    """Folder names safe for any drive or URL. The real names are kept in the attributes."""
    folders: list[str] = []
    taken = set(_RESERVED)
    for name in names:
        folder = first = _NOT_IN_A_FOLDER_NAME.sub("_", name)[:64].strip("_") or "labels"
        number = 1
        while folder.lower() in taken:
            folder = f"{first}_{(number := number + 1)}"
        taken.add(folder.lower())
        folders.append(folder)
    return folders
