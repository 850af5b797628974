"""What a layer remembers of its file, for the panel and for saving."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from napari.layers import Labels

from .._model import File, Image, Localisations, SceneObject, Surface
from .._model.lifetime.sources import Summed
from .._storage.arrays.lazy import LazyArray
from .._storage.arrays.source import Array
from .._storage.arrays.view import View
from .layer_axes import LayerAxis, placement

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

PLUGIN = "napari-scopeio"
KEY = "scopeio"


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a layer came from. Kept in ``layer.metadata["scopeio"]``, and shared by copies."""

    file: File
    item: Image | SceneObject
    name: str = ""
    axes: tuple[LayerAxis, ...] = ()
    part: str | None = None
    """The part of the image that the layer shows: "magnitude", "phase", "RGB", or None for all."""
    pixels: View | None = None
    """The pixels that the layer was created with. Used to locate its slices in the file."""
    stack: Image | None = None
    """The lifetime stack that the layer shows, or from which its sum or arrival times are made."""
    starts_empty: bool = False
    """Whether the layer's data is slow to make, and so is made only when the layer is shown."""
    remake: Callable[[], tuple[Any, dict[str, Any]]] | None = None
    """Makes the layer's data and features anew, to fill an empty layer or to detect edits."""
    sampled_range: tuple[float, float] | None = None
    """The lowest and the highest value among the pixels that were read on opening."""
    read_sample: Callable[[], Array] | None = None
    """Reads a sample of the pixels, for the contrast range of a layer that starts hidden."""

    @property
    def acquisition(self) -> tuple[File, int | None]:
        """A key that is equal for layers that were recorded together."""
        image = self.stack or self.item
        if isinstance(image, Image):
            return self.file, image._acquisition
        if isinstance(image, Localisations):
            return self.file, None
        return self.file, image._image._acquisition if image._image else 0

    @property
    def placement(self) -> dict[str, Any]:
        return placement(self.axes, getattr(self.item, "rotation", 0.0))

    def is_in_place(self, layer: Any) -> bool:
        """Whether a layer still has the scale and the translation that it was created with."""
        given = self.placement
        return all(
            np.array_equal(getattr(layer, key), given[key]) for key in ("scale", "translate")
        )

    @property
    def pixel_token(self) -> str | None:
        """Identifies the original pixels. Compare it with the token of the layer's current data."""
        return None if self.pixels is None else self.pixels.token

    @property
    def subject(self) -> Image | SceneObject:
        """What the layer stands for: `item`, or the surface whose labels `item` is."""
        if not isinstance(self.item, Image) or self.stack or self.item in self.file.images:
            return self.item
        surfaces = (each for each in self.file.objects if isinstance(each, Surface))
        return next((each for each in surfaces if each.labels is self.item), self.item)

    def is_shown_by(self, layer: Any) -> bool:
        """Whether a layer still shows the item itself, not a projection with copied metadata."""
        if self.pixels is None:
            return True
        data = layer.data[0] if layer.multiscale else layer.data
        # Labels that were loaded into memory for painting can be recognised only by their shape.
        if isinstance(layer, Labels) and isinstance(data, np.ndarray):
            return bool(data.shape == self.pixels.shape)
        return (
            isinstance(data, LazyArray) and getattr(data.source, "token", None) == self.pixel_token
        )

    def is_sum_on_show(self, layer: Any) -> bool:
        return isinstance(self.pixels and self.pixels.base, Summed) and self.is_shown_by(layer)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<{self.item.name!r} of {self.file.path.name!r}>"


def provenance_in(metadata: Mapping[str, Any]) -> Provenance | None:
    found = metadata.get(KEY)
    return found if isinstance(found, Provenance) else None


def lazy_view(layer: Any) -> View | None:
    """The part of a file's pixels that a layer shows, if its data is a plain slice of them."""
    data = layer.data[0] if getattr(layer, "multiscale", False) else layer.data
    is_slice = isinstance(data, LazyArray) and data.source is not None
    return View.of(data.source) if is_slice else None
