"""A region of the acquisition that a layer shows, as a file of its own for new layers."""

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
    Surface,
)
from ..._model.acquisition import cut_acquisition
from ..._model.file import acquisitions_of
from ..._model.views import at_level
from ..._storage.arrays.source import Mapped
from ..layer_axes import placement
from ..provenance import Provenance, provenance_in

Region = Mapping[str, range]
"""Pixels of level 0, by the name of their axis."""
_LOOKS = ("colormap", "contrast_limits", "gamma", "opacity")


def origin_to_cut(layer: Any) -> Provenance | None:
    """None unless the layer shows an image of a file as it was read."""
    origin = provenance_in(layer.metadata)
    is_picture = origin is not None and origin.pixels is not None and origin.is_shown_by(layer)
    return origin if origin and is_picture and _images(origin) else None


def _images(origin: Provenance) -> list[Image]:
    file, number = origin.acquisition
    return [image for image in file.images if image._acquisition == number]


def level_count(origin: Provenance) -> int:
    return min(len(image._sources) for image in _images(origin))


def axes_to_cut(origin: Provenance) -> dict[int, tuple[str, int]]:
    """The name and size of each axis of the layer that its image has too."""
    sizes = _images(origin)[0].sizes
    named = ((number, axis.name) for number, axis in enumerate(origin.axes))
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
    def __init__(self, origin: Provenance, region: Region, level: int) -> None:
        self._origin, self._level, self._fine = origin, level, _images(origin)
        whole = acquisitions_of(origin.file, [at_level(image, level) for image in self._fine])[0]
        fine_sizes = self._fine[0].sizes
        self._factors = {name: size / whole.sizes[name] for name, size in fine_sizes.items()}
        self._cut = {name: _coarser(picks, self._factors[name]) for name, picks in region.items()}
        self.acquisition: Acquisition = cut_acquisition(whole, self._cut)

    @property
    def nbytes(self) -> int:
        return sum(image._sources[0].nbytes for image in self.acquisition._images)

    def as_file(self) -> File:
        suffix = f" cut, level {self._level}" if self._level else " cut"
        # With pixels of its own, a slice of a new layer is not taken for one of the old layer.
        images = (
            replace(x, name=x.name + suffix, _sources=(Mapped(x._sources[0], np.asarray, x.dtype),))
            for x in self.acquisition._images
        )
        meshes = (Surface, Filaments)
        objects = (x for x in self.acquisition.objects if not isinstance(x, meshes))
        scene = Scene(tuple(replace(item, name=f"{item.name} cut") for item in objects))
        details = FileDetails(load_scene=partial(Scene, *scene))
        return replace(self._origin.file, images=tuple(images), notices=(), _details=details)

    def follow(self, source: Any, old_layers: Sequence[Any], new_layers: Sequence[Any]) -> None:
        """Give the new layers the looks of the old ones, and put them where those are shown."""
        looks = {_role(layer): layer for layer in old_layers}
        for layer in new_layers:
            if isinstance(layer, ImageLayer) and isinstance(
                old := looks.get(_role(layer)), ImageLayer
            ):
                for key in _LOOKS:
                    setattr(layer, key, getattr(old, key))
            origin = provenance_in(layer.metadata)
            if origin and [x.name for x in origin.axes] == [x.name for x in self._origin.axes]:
                self._place(layer, source, origin)

    def _place(self, layer: Any, source: Any, origin: Provenance) -> None:
        """The file's own calibration is right, unless there is none or the user has changed it."""
        if isinstance(origin.item, Localisations):
            return
        names = [axis.name for axis in origin.axes]
        factors = np.array([self._factors.get(name, 1.0) for name in names])
        starts = np.array([self._cut[name].start if name in self._cut else 0 for name in names])
        is_rotated = not np.allclose(source.rotate, np.eye(len(names))) or source.shear.any()
        is_calibrated = all(axis.scale for axis in self._fine[0].axes if axis.name in self._cut)
        given = placement(self._origin.axes)
        is_as_given = all(np.allclose(getattr(source, k), given[k]) for k in ("scale", "translate"))
        if is_rotated or not (is_calibrated and is_as_given):
            first = source.data_to_world(starts * factors + (factors - 1) / 2)
            layer.scale, layer.rotate, layer.shear = (
                source.scale * factors,
                source.rotate,
                source.shear,
            )
            layer.translate, layer.units = source.affine.inverse(first), source.units
        layer.affine = source.affine.affine_matrix


def _coarser(picks: range, factor: float) -> slice:
    return slice(math.floor(picks.start / factor + 1e-9), math.ceil(picks.stop / factor - 1e-9))


def _role(layer: Any) -> object:
    """What a layer and its cut have in common: the channel, and which picture of it they show."""
    origin = provenance_in(layer.metadata)
    if origin is None or origin.pixels is None:
        return None
    image = origin.stack or origin.item
    images = _images(origin)
    return images.index(image) if image in images else None, origin.part, _picture_kind(origin)


def _picture_kind(origin: Provenance) -> type | None:
    return (
        type(origin.pixels.base)
        if origin.pixels and origin.stack not in (None, origin.item)
        else None
    )
