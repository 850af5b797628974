"""The images of a file as napari's layer data."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ... import _limits
from ..._errors import ScopeioError
from ..._forking import cached_property
from ..._model import Color, File, Image
from ..._model.display import channel_colors
from ..._model.internals import acquisition_of, sources_of, style_of
from ..._model.views import arranged
from ..._storage.arrays.lazy import LazyArray
from ..._storage.arrays.source import Array, Mapped, Source
from ..._storage.arrays.view import View
from ..._text import inert, quoted, shorten, size_text
from .. import provenance
from ..colormaps import to_colormap
from ..provenance import LayerData, Provenance
from .alignment import Alignment, placement

_WHOLE_SAMPLE_BYTES = 8 * _limits.MIB
_EDITABLE_LABELS_BYTES = 256 * _limits.MIB
_BLENDINGS = (
    "translucent",
    "translucent_no_depth",
    "additive",
    "minimum",
    "opaque",
    "multiplicative",
)
_LARGEST_LIMIT = float(np.finfo(np.float32).max) / 2


def layer_name(name: str) -> str:
    return inert(shorten(name, 200))


class ImageLayers:
    """Makes the layers of one file, and gathers what the user should hear about them."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.alignment = Alignment(file.images)
        self.notices: list[str] = []
        acquisitions: dict[int, list[Image]] = {}
        for image in file.images:
            acquisitions.setdefault(acquisition_of(image), []).append(image)
        self.colors: dict[Image, Color] = {}
        self._overlaid: set[Image] = set()
        for images in acquisitions.values():
            colors = channel_colors([image.display for image in images])
            self.colors.update(zip(images, colors, strict=True))
            self._overlaid.update(images if len(images) > 1 else ())

    @cached_property
    def _is_staggered(self) -> bool:
        """Whether the images span different stretches of the sliders."""
        return len({self.alignment.axes(image)[:-2] for image in self.file.images} - {()}) > 1

    def all(self) -> list[LayerData]:
        layers = []
        for image in self.file.images:
            visible = style_of(image.display).visible
            if visible is None:
                visible = acquisition_of(image) == acquisition_of(self.file.images[0])
            layers += self.of(image, visible)
        return layers

    def of(self, image: Image, visible: bool) -> list[LayerData]:
        """Make an image's layers: one, two for complex data, or none if it is too large to show."""
        axes = self.alignment.axes(image)
        is_rgb = image.axes[-1].name == "S"
        names = [axis.name for axis in axes] + ["S"] * is_rgb
        levels: list[Source] = [arranged(image, names, n) for n in range(len(sources_of(image)))]
        plane_bytes = math.prod(levels[-1].shape[len(axes) - 2 :]) * image.dtype.itemsize
        if plane_bytes > _limits.VIEWER_PLANE_BYTES:
            self.notices.append(
                f"{quoted(image.name)} is left out: one plane takes {size_text(plane_bytes)} and "
                "there is no smaller level; 'scopeio convert' to IMS adds some"
            )
            return []
        self.notices += [n for n in self.alignment.notices(image) if n not in self.notices]
        # A hidden layer may be first shown on a slice outside it, so we set its limits now.
        may_be_blank = len(axes) > 2 and not image.display.limits and self._is_staggered
        has_alpha = is_rgb and image.shape[-1] == 4
        layers = []
        for part, sources in _parts(levels):
            is_visible = visible and part != "phase"
            sample = None
            if is_visible:
                sample = self._sample(sources[-1], len(axes))
            elif may_be_blank or has_alpha:
                sample = self._sample(sources[-1], len(axes), one_plane=True)
            if has_alpha and sample is not None and not sample[..., 3].any():
                # RGB4's fourth byte may be unused, and napari would take its zeros as transparent.
                part, sources = "RGB", [View.of(level).select((..., slice(3))) for level in sources]
            name = layer_name(image.name) + (f" {part}" if part in ("magnitude", "phase") else "")
            origin = Provenance(self.file, image, name, axes, part, View.of(sources[0]))
            provenance.remember(origin)
            arguments = placement(axes) | {
                "name": name,
                "visible": is_visible and sample is not None,
                "opacity": image.display.opacity,
                "multiscale": len(sources) > 1,
                "cache": False,  # the block cache already holds these pixels
                "metadata": {provenance.KEY: origin},
            }
            layers.append(self._layer(image, part, sources, arguments, sample))
        return layers

    def _layer(
        self,
        image: Image,
        part: str | None,
        sources: Sequence[Source],
        arguments: dict[str, Any],
        sample: Array | None,
    ) -> LayerData:
        arrays = [LazyArray.of(source) for source in sources]
        data: Any = arrays if len(arrays) > 1 else arrays[0]
        display, is_rgb = image.display, image.axes[-1].name == "S"
        if style_of(display).is_labels and image.dtype.kind in "biu" and not is_rgb:
            # napari cannot paint into a dask array.
            if sources[0].nbytes <= _EDITABLE_LABELS_BYTES:
                with suppress(ScopeioError):  # it stays lazy, and the damaged planes say so
                    data = sources[0].read_all()
            return data, arguments, "labels"
        blending = style_of(display).blending
        if blending not in _BLENDINGS:
            blending = "additive" if image in self._overlaid else "translucent"
        arguments |= {"rgb": is_rgb, "gamma": display.gamma, "blending": blending}
        if part == "phase":
            arguments |= {"colormap": "twilight", "contrast_limits": (-math.pi, math.pi)}
            return data, arguments | {"gamma": 1.0, "blending": "translucent"}, "image"
        if not is_rgb:
            arguments["colormap"] = to_colormap(display, self.colors[image])
        limits = display.limits
        if limits is None and sample is not None:
            limits = (0, 255) if is_rgb else value_range(sample)
        if limits is not None:
            arguments["contrast_limits"] = _distinct(*limits)
        return data, arguments, "image"

    def _sample(self, source: Source, rank: int, one_plane: bool = False) -> Array | None:
        """Pixels to take limits from: all of a small level, or the planes napari reads anyway.

        None if they are damaged, because a layer that fails to load takes the others with it.
        """
        view, leading = View.of(source), source.shape[: rank - 2]
        middle = tuple((size - 1) // 2 for size in leading)
        try:
            if one_plane or not leading:
                return view.select(middle).read_all()
            if view.nbytes <= _WHOLE_SAMPLE_BYTES:
                return view.read_all()
            planes = (middle, (0,) * len(leading))
            return np.stack([view.select(index).read_all() for index in planes])
        except ScopeioError as error:
            cause = str(error).removeprefix(f"{self.file.path}: ")
            self.notices.append(f"a layer starts hidden, because {cause}")
            return None


def _parts(levels: list[Source]) -> Iterator[tuple[str | None, list[Source]]]:
    if levels[0].dtype.kind != "c":
        yield None, levels
        return
    real = np.finfo(levels[0].dtype).dtype
    yield "magnitude", [Mapped(level, np.abs, real) for level in levels]
    yield "phase", [Mapped(level, np.angle, real) for level in levels]


def value_range(values: Array) -> tuple[float, float]:
    if values.dtype.kind == "f":
        values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def _distinct(low: float, high: float) -> tuple[float, float]:
    """Adjust limits so that napari accepts them and they still differ in float32."""
    low, high = (min(max(end, -_LARGEST_LIMIT), _LARGEST_LIMIT) for end in (low, high))
    if np.float32(low) < np.float32(high):
        return low, high
    return (0.0, high) if np.float32(high) > 0 else (low, low + max(1.0, abs(low)))
