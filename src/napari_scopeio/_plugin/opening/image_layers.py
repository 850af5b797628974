"""The images of a file as napari's layer data."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ... import _limits
from ..._errors import ScopeioError
from ..._forking import cached_property
from ..._model import File, Image
from ..._model.acquisitions import acquisitions_in, image_colors, tiles_beside_first
from ..._model.elements import has_elements, sum_to_show
from ..._model.lifetime.pictures import is_timed, lifetime_axis, mean_arrival_time
from ..._model.views import arranged
from ..._progress import report_progress
from ..._storage.arrays.lazy import LazyArray
from ..._storage.arrays.source import Array, Mapped, Source
from ..._storage.arrays.view import View
from ..._text import quoted, size_text
from ..colormaps import distinct_limits, finite_range, to_colormap, value_range
from ..layer_axes import placement
from ..provenance import KEY, LayerData, Provenance
from ..sampling import middle_plane, sample_of
from .alignment import Alignment, placement_notices
from .maps import images_on_map
from .naming import LayerNames

_EDITABLE_LABELS_BYTES = 256 * _limits.MIB
_BLENDINGS = (
    "translucent",
    "translucent_no_depth",
    "additive",
    "minimum",
    "opaque",
    "multiplicative",
)


def summed_pictures(file: File) -> dict[Image, list[Image]]:
    """For each lifetime or MATRIX stack, its sum and, if it has times, its mean arrival times.

    A stack is skipped if the file already holds its sum.
    """
    names, pictures = {image.name for image in file.images}, {}
    for image in file.images:
        if (total := sum_to_show(image)) and total.name not in names:
            axis = None if has_elements(image) else lifetime_axis(image)
            pictures[image] = [
                total,
                *([mean_arrival_time(image)] if axis and is_timed(axis) else []),
            ]
    return pictures


class ImageLayers:
    """Makes the image layers of one file, and collects notices for the user."""

    def __init__(
        self,
        file: File,
        alignment: Alignment,
        names: LayerNames,
        pictures: Mapping[Image, list[Image]],
    ) -> None:
        self.file, self.alignment, self._names, self._pictures = file, alignment, names, pictures
        self.notices: list[str] = []
        self._acquisitions = acquisitions_in(file)
        self._colors = image_colors(file)
        self._overlaid = {image for images in self._acquisitions if images[1:] for image in images}

    def note(self, notices: Iterable[str]) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    @cached_property
    def _is_staggered(self) -> bool:
        """Whether the file's images cover different ranges of the sliders."""
        images = filter(self.alignment.has, self.file.images)
        return len({self.alignment.axes(image)[:-2] for image in images} - {()}) > 1

    @cached_property
    def _tiles(self) -> list[list[Image]]:
        """The acquisitions that start visible."""
        is_ims = self.file.format == "IMS" and self.file.images
        return tiles_beside_first(self._acquisitions) if is_ims else self._acquisitions[:1]

    def _starts_visible(self, image: Image) -> bool:
        visible = image.display._style.visible
        if visible is not None:
            return visible
        # A sum stored in the file is shown in place of its lifetime stack, like a computed sum.
        stack = self._stacks_of_saved_sums.get(image, image)
        is_replaced = image in self._stacks_of_saved_sums.values()
        return not is_replaced and stack in self._first_on_show

    @cached_property
    def _first_on_show(self) -> set[Image]:
        if any("dataset" in image.metadata for image in self.file.images):
            return images_on_map(self._acquisitions)
        return {image for images in self._tiles for image in images}

    @cached_property
    def _stacks_of_saved_sums(self) -> dict[Image, Image]:
        named = {image.name: image for image in self.file.images}
        sums = ((x, sum_to_show(x)) for x in self.file.images if x not in self._pictures)
        return {named[total.name]: x for x, total in sums if total and total.name in named}

    def all_pictures(self) -> list[LayerData]:
        made = (self.pictures_of(stack, self._starts_visible(stack)) for stack in self._pictures)
        return [layer for layers in made for layer in layers]

    def pictures_of(self, stack: Image, visible: bool) -> list[LayerData]:
        """The layers of a stack's sum, shown in place of the stack, and of its arrival times."""
        layers = []
        for picture in self._pictures.get(stack, []):
            is_sum = picture is self._pictures[stack][0]
            self._colors[picture] = self._colors[stack]
            self._overlaid.update([picture] if is_sum and stack in self._overlaid else [])
            for layer in self.of(picture, visible and is_sum, stack):
                layer[1].update({} if is_sum else {"colormap": "turbo"})
                layers.append(layer)
        return layers

    def all(self) -> list[LayerData]:
        made: dict[Image, list[LayerData]] = {}
        for image in self.file.images:
            report_progress(len(made), len(self.file.images) if made else 0)
            made[image] = self.of(
                image, self._starts_visible(image) and image not in self._pictures
            )
        for channel in zip(*self._tiles, strict=True):
            if len(channel) > 1:
                _give_one_look([arguments for image in channel for _, arguments, _ in made[image]])
        return [layer for layers in made.values() for layer in layers]

    def of(self, image: Image, visible: bool, stack: Image | None = None) -> list[LayerData]:
        """Make an image's layers: one, two for complex data, or none if it is too large to show.

        `stack` is the lifetime stack that the image is a picture of.
        """
        axes = self.alignment.axes(image)
        is_rgb = image.axes[-1].name == "S"
        names = [axis.name for axis in axes] + ["S"] * is_rgb
        levels: list[Source] = [arranged(image, names, n) for n in range(len(image._sources))]
        plane_bytes = math.prod(levels[-1].shape[len(axes) - 2 :]) * image.dtype.itemsize
        if plane_bytes > _limits.VIEWER_PLANE_BYTES:
            self.notices.append(
                f"{quoted(image.name)} is left out: one plane takes {size_text(plane_bytes)} and "
                "there is no smaller level; 'scopeio convert' to IMS adds some"
            )
            return []
        self.note(placement_notices(image, axes))
        # A hidden layer may first be shown while the sliders are outside its range. napari would
        # take its contrast limits from that blank slice, so we set them now.
        may_be_blank = len(axes) > 2 and not image.display.limits and self._is_staggered
        # Reading one plane of a lifetime stack, or of its sum, may read all the time bins.
        stack = image if lifetime_axis(image) or has_elements(image) else stack
        may_be_blank = may_be_blank and stack is None
        has_alpha = is_rgb and image.shape[-1] == 4
        layers = []
        for part, sources in _parts(levels):
            is_visible = visible and part != "phase"
            read_plane = partial(middle_plane, sources[-1], len(axes))
            read_sample = partial(sample_of, sources[-1], len(axes), self.file.format == "IMS")
            read_sample = read_sample if stack is None else read_plane
            sample = None
            if is_visible or may_be_blank or has_alpha:
                sample = self._unless_damaged(read_sample if is_visible else read_plane)
            if has_alpha and sample is not None and not sample[..., 3].any():
                # RGB4's fourth byte may be unused, and napari would take its zeros as transparent.
                part, sources = "RGB", [View.of(level).select((..., slice(3))) for level in sources]
            name = self._names.new(image.name, part if part in ("magnitude", "phase") else "")
            provenance = Provenance(
                self.file,
                image,
                name,
                axes,
                part,
                View.of(sources[0]),
                stack,
                sampled_range=None if sample is None else finite_range(sample),
                read_sample=read_sample,
            )
            arguments = placement(axes, image.rotation) | {
                "name": name,
                "visible": is_visible and sample is not None,
                "opacity": image.display.opacity,
                "multiscale": len(sources) > 1,
                "cache": False,  # the block cache already holds these pixels
                "metadata": {KEY: provenance},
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
        if image._is_labels and image.dtype.kind in "biu" and not is_rgb:
            # napari cannot paint into a dask array.
            if sources[0].nbytes <= _EDITABLE_LABELS_BYTES:
                # Damaged labels stay lazy, and report the damage when a plane is shown.
                with suppress(ScopeioError):
                    data, arguments["multiscale"] = sources[0].read_all(), False
            return data, arguments, "labels"
        blending = display._style.blending
        if blending not in _BLENDINGS:
            blending = "additive" if image in self._overlaid else "translucent"
        arguments |= {"rgb": is_rgb, "gamma": display.gamma, "blending": blending}
        if part == "phase":
            arguments |= {"colormap": "twilight", "contrast_limits": (-math.pi, math.pi)}
            return data, arguments | {"gamma": 1.0, "blending": "translucent"}, "image"
        if not is_rgb:
            arguments["colormap"] = to_colormap(display, self._colors[image])
        limits = display.limits
        if limits is None and sample is not None:
            limits = (0, 255) if is_rgb else value_range(sample)
        if limits is not None:
            arguments["contrast_limits"] = distinct_limits(*limits)
        return data, arguments, "image"

    def _unless_damaged(self, read: Callable[[], Array]) -> Array | None:
        """Read a sample of pixels. For damaged data, add a notice and return None.

        The layer then starts hidden: a visible layer that fails to load would stop all the others.
        """
        try:
            return read()
        except ScopeioError as error:
            cause = str(error).removeprefix(f"{self.file.path}: ")
            self.notices.append(f"a layer starts hidden, because {cause}")
            return None


def _give_one_look(tiles: Sequence[dict[str, Any]]) -> None:
    """Give all tiles of a channel the first tile's colours, and limits that span every tile."""
    look: dict[str, Any] = {
        key: tiles[0][key] for key in ("colormap", "gamma", "opacity") if key in tiles[0]
    }
    if limits := [tile["contrast_limits"] for tile in tiles if "contrast_limits" in tile]:
        look["contrast_limits"] = min(low for low, _ in limits), max(high for _, high in limits)
    for tile in tiles:
        tile.update(look)


def _parts(levels: list[Source]) -> Iterator[tuple[str | None, list[Source]]]:
    if levels[0].dtype.kind != "c":
        yield None, levels
        return
    real = np.finfo(levels[0].dtype).dtype
    yield "magnitude", [Mapped(level, np.abs, real) for level in levels]
    yield "phase", [Mapped(level, np.angle, real) for level in levels]
