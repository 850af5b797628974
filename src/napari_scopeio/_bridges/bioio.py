"""The reader that bioio finds through its entry point. An acquisition is a scene."""

import itertools
import os
import warnings
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from .._api import concerns
from .._errors import ScopeioError, ScopeioWarning
from .._formats import read_file, readable_extensions
from .._model import Axis, File, Image
from .._model.acquisitions import acquisitions_in, grid_of, on_one_grid
from .._model.axis import SPATIAL, STANDARD_ORDER, coordinates
from .._model.file import no_images_error
from .._model.views import arranged, at_level, axis_named
from .._places import place_of
from .._storage.arrays.lazy import LazyArray
from .._storage.arrays.reshaping import Folded, Stacked
from .._storage.arrays.source import Source
from .._storage.arrays.view import View
from .._text import quoted, summary
from .._units import MICROMETRE, SECOND

try:
    import xarray
    from bioio_base import constants, exceptions, io, reader, reader_metadata, types
except ImportError as error:
    raise ScopeioError(
        "this needs the extra 'bioio' of napari-scopeio: pip install bioio"
    ) from error


class Reader(reader.Reader):
    NAME = "napari-scopeio"

    def __init__(self, image: Any, fs_kwargs: dict[str, Any] | None = None, **_: Any) -> None:
        self._fs, self._path = io.pathlike_to_fs(image, fs_kwargs=fs_kwargs or {})
        self._file = _opened(image, fs_kwargs)
        self._groups = [group for images in acquisitions_in(self._file) for group in _alike(images)]
        self._scenes = tuple(f"Image:{number}" for number in range(len(self._groups)))
        self._warn(concerns(self._file))

    @classmethod
    def is_supported_image(
        cls, image: Any, fs_kwargs: dict[str, Any] | None = None, **_: Any
    ) -> bool:
        """Return True, or raise an error with the reason. bioio then tries its other readers."""
        return bool(_opened(image, fs_kwargs))

    @staticmethod
    def _is_supported_image(fs: Any, path: str, **_: Any) -> bool:
        return bool(_opened(fs.unstrip_protocol(path), fs.storage_options))

    def _warn(self, notes: Sequence[str]) -> None:
        if notes:
            warnings.warn(f"{self._file.path}: {summary(notes, 12)}", ScopeioWarning, stacklevel=3)

    @property
    def scenes(self) -> tuple[str, ...]:
        return self._scenes or ()

    def set_scene(self, scene_id: str | int) -> None:
        super().set_scene(scene_id)
        if self._current_resolution_level not in self.resolution_levels:
            self.set_resolution_level(0)

    @property
    def resolution_levels(self) -> tuple[int, ...]:
        group = self._groups[self.current_scene_index]
        shapes = zip(*([each.shape for each in image._sources] for image in group), strict=False)
        shared = itertools.takewhile(lambda level: len(set(level)) == 1, shapes)
        return tuple(number for number, _ in enumerate(shared))

    @property
    def _images(self) -> list[Image]:
        group = self._groups[self.current_scene_index]
        return [at_level(image, self.current_resolution_level) for image in group]

    @property
    def physical_pixel_sizes(self) -> types.PhysicalPixelSizes:
        axes = (axis_named(self._images[0], name) for name in SPATIAL)
        return types.PhysicalPixelSizes(*(_step(axis, MICROMETRE) for axis in axes))

    @property
    def time_interval(self) -> types.TimeInterval:
        image = self._images[0]
        axis = axis_named(image, "T")
        step = None if _further(image) or axis.size == 1 else _step(axis, SECOND)
        return None if step is None else timedelta(seconds=step)

    @property
    def dimension_properties(self) -> types.DimensionProperties:
        known = super().dimension_properties
        units = dict.fromkeys(SPATIAL, types.ureg.micrometer) | {"T": types.ureg.second}
        measured = (name for name in units if getattr(self.scale, name) is not None)
        return known._replace(**{x: getattr(known, x)._replace(unit=units[x]) for x in measured})

    def _source(self) -> tuple[View, str]:
        """Return the scene as TCZYX, plus S for RGB.

        Other axes are folded into T, since bioio would show only their index 0.
        """
        images = self._images
        further = _further(images[0])
        samples = ["S"] * (axis_named(images[0], "S").size > 1)
        channels: list[Source] = []
        for image in images:
            whole = arranged(image, ["C", "T", *_further(image), *SPATIAL, *samples])
            for index in range(whole.shape[0]):
                source: Source = whole.select(index)
                for _ in further:
                    source = Folded(source, 0)
                channels.append(source)
        stacked = View.of(Stacked(channels))
        return stacked.arranged([1, 0, *range(2, len(stacked.shape))]), "TCZYX" + "".join(samples)

    def _labelled(self, data: Any, dims: str) -> xarray.DataArray:
        images = self._images
        coords: dict[str, Any] = {"C": [name for image in images for name in _names(image)]}
        if further := _further(images[0]):
            self._warn(
                [f"bioio has no axis for {' and '.join(map(quoted, further))}, so T holds it"]
            )
        times = further[-1:] if len(further) == 1 and axis_named(images[0], "T").size == 1 else []
        for dim, name in zip("TZYX", (*(times or ["T"]), *SPATIAL), strict=True):
            axis = axis_named(images[0], name)
            if axis.scale is not None and axis.size == data.shape[dims.index(dim)]:
                coords[dim] = coordinates(axis)
        attrs = {constants.METADATA_UNPROCESSED: images[0].metadata}
        return xarray.DataArray(data, coords, list(dims), self.current_scene, attrs)

    def _read_delayed(self) -> xarray.DataArray:
        source, dims = self._source()
        return self._labelled(LazyArray.of(source), dims)

    def _read_immediate(self) -> xarray.DataArray:
        source, dims = self._source()
        return self._labelled(source.read_all(), dims)

    def _read_indexed(self, given_dims: str, dim_specs: Sequence[Any]) -> np.ndarray:
        """Read only the requested part. bioio's default would read the whole scene."""
        return np.asarray(self.dask_data[tuple(dim_specs)])


class ReaderMetadata(reader_metadata.ReaderMetadata):
    @staticmethod
    def get_supported_extensions() -> list[str]:
        return readable_extensions()

    @staticmethod
    def get_reader() -> Any:
        return Reader


def _opened(image: Any, options: dict[str, Any] | None) -> File:
    place = place_of(image, options)
    try:
        # bioio's own readers take "~" for the home folder.
        file = read_file(Path(os.path.expanduser(place)) if isinstance(place, Path) else place)
        if not file.images:
            raise no_images_error(file)
    except ScopeioError as error:
        name = str(place)
        raise exceptions.UnsupportedFileFormatError("napari-scopeio", name, str(error)) from error
    return file


def _step(axis: Axis, unit: str) -> float | None:
    return abs(axis.scale) if axis.scale and axis.unit == unit else None


def _further(image: Image) -> list[str]:
    return [axis.name for axis in image.axes if axis.name not in ("C", *STANDARD_ORDER)]


def _names(image: Image) -> Sequence[str]:
    axis = axis_named(image, "C")
    return (
        axis.labels or [f"{image.name} {n}" for n in range(axis.size)]
        if axis.size > 1
        else [image.name]
    )


def _alike(images: Sequence[Image]) -> list[list[Image]]:
    """Group images by type and geometry, since the channels of a scene form one array."""
    return on_one_grid(images, grid_of, lambda image: (image.dtype, image.shape))
