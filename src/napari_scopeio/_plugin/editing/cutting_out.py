"""Cutting a region out of a layer's acquisition, as a lazy `File` from which to make layers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from numpy.typing import NDArray

from ..._model import (
    Acquisition,
    Filaments,
    File,
    FileDetails,
    Image,
    Localisations,
    Scene,
    SceneObject,
    Surface,
)
from ..._model.acquisition import cut_acquisition
from ..._model.file import acquisitions_of
from ..._model.objects_in_cut import on_pixels_of
from ..._model.views import at_level
from ..._storage.arrays.source import Mapped
from ..._text import quoted, summary
from ..provenance import KEY, Provenance, provenance_in

Region = Mapping[str, range]
"""Pixels of level 0, by the name of their axis."""
_LOOKS = ("colormap", "contrast_limits", "gamma", "opacity")


def provenance_to_cut(layer: Any) -> Provenance | None:
    """The layer's provenance, if the layer shows an image of a file as it was read."""
    provenance = provenance_in(layer.metadata)
    is_picture = (
        provenance is not None and provenance.pixels is not None and provenance.is_shown_by(layer)
    )
    return provenance if provenance and is_picture and _images(provenance) else None


def _images(provenance: Provenance) -> list[Image]:
    file, number = provenance.acquisition
    return [image for image in file.images if image._acquisition == number]


def level_count(provenance: Provenance) -> int:
    return min(len(image._sources) for image in _images(provenance))


def axes_to_cut(provenance: Provenance) -> dict[int, tuple[str, int]]:
    """By layer axis, the name and size of each axis along which the image can be cut."""
    sizes = _images(provenance)[0].sizes
    named = ((number, axis.name) for number, axis in enumerate(provenance.axes))
    return {number: (name, sizes[name]) for number, name in named if sizes.get(name, 1) > 1}


def pixels_within(layer: Any, corners: NDArray[np.float64]) -> list[range]:
    """For each axis of a layer, the pixels that the box around these world positions touches."""
    places = np.array([layer.world_to_data(corner) for corner in corners])
    lows, highs = (np.floor(end + 0.5) for end in (places.min(axis=0), places.max(axis=0) - 1e-6))
    bounds = zip(lows.tolist(), highs.tolist(), layer.level_shapes[0].tolist(), strict=True)
    return [
        range(max(0, int(low)), min(size, int(max(low, high)) + 1)) for low, high, size in bounds
    ]


class Cutting:
    def __init__(self, provenance: Provenance, region: Region, level: int) -> None:
        self._provenance, self._level, self._fine = provenance, level, _images(provenance)
        whole = acquisitions_of(provenance.file, [at_level(image, level) for image in self._fine])[
            0
        ]
        self._whole, fine_sizes = whole, self._fine[0].sizes
        self._factors = {name: size / whole.sizes[name] for name, size in fine_sizes.items()}
        self._cut = {name: _coarser(picks, self._factors[name]) for name, picks in region.items()}
        self.acquisition: Acquisition = cut_acquisition(whole, self._cut)

    @property
    def nbytes(self) -> int:
        return sum(image._sources[0].nbytes for image in self.acquisition._images)

    def as_file(self, edited: Sequence[SceneObject]) -> tuple[File, list[str]]:
        """The region as a `File`, and notices for the user.

        `edited` holds objects with the edits of their layers, to use instead of the stored objects.
        """
        suffix = f" cut, level {self._level}" if self._level else " cut"
        shown = {(x._key, type(x)): on_pixels_of(x, self._fine[0]) for x in edited}
        objects = [shown.get((item._key, type(item)), item) for item in self._whole.objects]
        cut = cut_acquisition(replace(self._whole, _load=lambda: (objects, ())), self._cut)
        # Wrap the cut's pixels anew, or its slices would be traced back to the uncut layer.
        images = (
            replace(x, name=x.name + suffix, _sources=(Mapped(x._sources[0], np.asarray, x.dtype),))
            for x in cut._images
        )
        meshes = [item for item in objects if isinstance(item, Surface | Filaments)]
        scene = Scene(tuple(_renamed(item) for item in cut.objects if item not in meshes))
        details = FileDetails(load_scene=partial(Scene, *scene))
        file = replace(self._provenance.file, images=tuple(images), notices=(), _details=details)
        left = summary([quoted(item.name) for item in meshes], 3, ", ")
        return file, [*cut._contents[1], *[f"{left} cannot be cut"] * bool(left)]

    def follow(self, source: Any, old_layers: Sequence[Any], new_layers: Sequence[Any]) -> None:
        """Give each new layer the look and the position of the layer that it was cut from."""
        by_role = {_role(layer): layer for layer in old_layers if _role(layer)}
        is_any_shown = any(layer.visible for layer in by_role.values())
        for layer in new_layers:
            old = by_role.get(_role(layer))
            if old is not None:
                for key in _LOOKS if isinstance(layer, ImageLayer) else ():
                    setattr(layer, key, getattr(old, key))
                layer.visible = old.visible if is_any_shown else layer.visible
                if old.name != old.metadata[KEY].name:
                    layer.name = f"{old.name} cut"
            self._place(layer, source if old is None else old)

    def _place(self, layer: Any, source: Any) -> None:
        """Place a cut layer on its source, where the file's calibration would not put it there.

        That is so if the file has no calibration, or the source is moved, rescaled or rotated.
        """
        provenance, old = layer.metadata[KEY], source.metadata[KEY]
        names = [axis.name for axis in provenance.axes]
        if isinstance(provenance.item, Localisations) or names != [axis.name for axis in old.axes]:
            return
        factors = np.array([self._factors.get(name, 1.0) for name in names])
        starts = np.array([self._cut[name].start if name in self._cut else 0 for name in names])
        is_rotated = not np.allclose(source.rotate, np.eye(len(names))) or source.shear.any()
        is_calibrated = all(axis.scale for axis in self._fine[0].axes if axis.name in self._cut)
        if is_rotated or not (is_calibrated and old.is_in_place(source)):
            first = source.data_to_world(starts * factors + (factors - 1) / 2)
            layer.scale, layer.rotate, layer.shear = (
                source.scale * factors,
                source.rotate,
                source.shear,
            )
            layer.translate, layer.units = source.affine.inverse(first), source.units
        layer.affine = source.affine.affine_matrix


def _renamed(item: SceneObject) -> SceneObject:
    """Add "cut" to a name, before " tracks": Imaris names tracks only after their spots."""
    stem = item.name.removesuffix(" tracks")
    return replace(item, name=f"{stem} cut{item.name[len(stem) :]}")


def _coarser(picks: range, factor: float) -> slice:
    return slice(math.floor(picks.start / factor + 1e-9), math.ceil(picks.stop / factor - 1e-9))


def _role(layer: Any) -> object:
    """A key shared by a layer and its cut: the channel, and the part or derived image shown."""
    provenance = provenance_in(layer.metadata)
    if provenance is None or provenance.pixels is None or not provenance.is_shown_by(layer):
        return None
    image = provenance.stack or provenance.item
    images = _images(provenance)
    return (
        images.index(image) if image in images else None,
        provenance.part,
        _picture_kind(provenance),
    )


def _picture_kind(provenance: Provenance) -> type | None:
    return (
        type(provenance.pixels.base)
        if provenance.pixels and provenance.stack not in (None, provenance.item)
        else None
    )
