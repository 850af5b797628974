"""An image: pixels with their axes, display settings and metadata."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from .._errors import ScopeioError
from .._forking import cached_property
from .._metadata import Metadata
from .._storage.arrays.foreign import ForeignSource, as_source, is_dask_array, is_data_array
from .._storage.arrays.source import Array, Source
from .._text import one_line, quoted, shape_text, shorten
from .._units import means_pixels, parse_unit
from .axis import (
    USUAL_UNITS,
    Axis,
    coordinates,
    default_names,
    in_model_units,
    standard_name,
)
from .display import Display
from .labelled import ENCODING_KEY, CarriedFields, Labelled, Overrides
from .placing import centre_of, shifted, shifts_of_part

if TYPE_CHECKING:
    import dask.array
    import xarray

ACQUISITION_MARK = re.compile(r"\{(\d+)\}")
"""Matches the {n} in a stack's name. Imspector gives stacks taken together the same n."""

LevelGrids: TypeAlias = Mapping[tuple[str, int, int], tuple[float, float]]
"""Maps (axis name, size at level 0, size at a coarser level) to that level's step and the
offset of its first pixel's centre, both in pixels of level 0."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Image:
    """One OBF stack or IMS channel. Get one from `read` or `Image.from_array`.

    `np.asarray(image)` reads it, and ``image[4:20:2, 100:]`` is a lazy part of it.
    """

    name: str
    axes: tuple[Axis, ...]
    display: Display = field(default_factory=Display)
    unit: str | None = None
    """The unit of the pixel values."""
    start_time: datetime | None = None
    rotation: float = 0.0
    """Degrees by which the scan was turned about its centre, from X towards Y."""
    metadata: Mapping[str, Any] = field(default_factory=Metadata)
    """Tags and acquisition settings. Large values are parsed when they are looked up."""
    _sources: tuple[Source, ...]
    """The pixels of each resolution level, finest first."""
    _dropped_axes: tuple[Axis, ...] = ()
    """The file's axes of length 1, which the image leaves out and saving puts back."""
    _level_grids: LevelGrids = field(default_factory=dict)
    _acquisition: int = 0
    """Images of one file that have the same number were taken together."""
    _is_labels: bool = False
    """Whether the values are the numbers of objects, which must not be averaged."""
    _scene: object = None
    """Format-specific data that a writer needs to copy this image's objects into a new file."""
    _fused_from: "Image | None" = None
    """The tile scan that this image was fused from."""
    _losses: Callable[[], Sequence[str]] = tuple
    """Returns notices about what was lost in making this image. Saving shows them to the user."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self._sources[0].shape

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis by its name, such as ``{"Z": 32, "Y": 256, "X": 256}``."""
        return {axis.name: axis.size for axis in self.axes}

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._sources[0].dtype

    @cached_property
    def levels(self) -> tuple["dask.array.Array", ...]:
        """The resolution levels as dask arrays, finest first."""
        # Imported here so that `imread` and the command line start without dask.
        from .._storage.arrays.lazy import LazyArray

        return tuple(
            source.array
            if isinstance(source, ForeignSource) and is_dask_array(source.array)
            else LazyArray.of(source)
            for source in self._sources
        )

    @property
    def data(self) -> "dask.array.Array":
        """The finest level as a dask array. Slice it, then `compute` it."""
        return self.levels[0]

    def to_xarray(self) -> "xarray.DataArray":
        """The finest level, still lazy, with named axes and their coordinates.

        If you only slice the result, `write` still saves the colour, date, settings and objects.
        """
        try:
            import xarray
        except ImportError as error:
            raise ScopeioError("to_xarray needs xarray: pip install xarray") from error
        coords: dict[str, Any] = {}
        for axis in self.axes:
            if axis.scale is not None or axis.positions is not None:
                coords[axis.name] = (axis.name, coordinates(axis), _unit_attrs(axis.unit))
            if axis.labels is not None:
                coords[f"{axis.name}_label"] = (axis.name, list(axis.labels))
        names = [axis.name for axis in self.axes]
        array = xarray.DataArray(self.data, coords, names, self.name, _unit_attrs(self.unit))
        array.encoding[ENCODING_KEY] = self._carried_fields()
        return array

    def _carried_fields(self) -> CarriedFields:
        return CarriedFields(
            self.display,
            self.start_time,
            self.metadata,
            self._dropped_axes,
            self._is_labels,
            self._scene,
            self.rotation,
            centre_of(self.axes),
        )

    @classmethod
    def from_array(
        cls,
        array: Any,
        axes: Sequence[str] | None = None,
        *,
        scale: Sequence[float | None] | None = None,
        origin: Sequence[float | None] | None = None,
        units: Sequence[str | None] | None = None,
        name: str = "Image",
        display: Display | None = None,
        is_labels: bool = False,
    ) -> Self:
        """Describe a NumPy, dask, zarr, h5py or xarray array for `write`. Nothing is copied.

        An xarray `DataArray` brings its name, dimensions and coordinates; arguments override them.

        `axes` defaults to YX, ZYX or TZYX; C means channels and a last S means RGB samples.

        `scale`, `origin` and `units` have an entry for each axis; the entry for S is optional.
        A scale without units is in µm for Z, Y and X, and in seconds for T.
        Units without a scale mean a step of 1 in each unit.

        `is_labels` says that the values are the numbers of objects, which must not be averaged.
        """
        labelled = Labelled.of(array, axes) if is_data_array(array) else Labelled(axes)
        axes, name = labelled.names, labelled.name if labelled.name and name == "Image" else name
        overrides = Overrides(scale is not None, origin is not None, units)
        source = as_source(array, f"image {quoted(name)}")
        names = default_names(len(source.shape)) if axes is None else [*map(standard_name, axes)]
        _check_names(names, source)
        scales = _per_axis(scale, names, source, "scale")
        origins = _per_axis(origin, names, source, "origin")
        if units is None:
            pairs = zip(names, scales, strict=True)
            units = [None if step is None else USUAL_UNITS.get(name) for name, step in pairs]
        unit_names = _per_axis(units, names, source, "units")
        _check_calibration(scales, origins, unit_names, source)
        if scale is None:
            scales = [1.0 if parse_unit(unit) else None for unit in unit_names]
        # Drop a unit that has no step or origin, or it would be saved as a step of 1 µm or 1 s.
        triples = zip(scales, origins, unit_names, strict=True)
        unit_names = [None if (step, at) == (None, None) else unit for step, at, unit in triples]
        given = map(in_model_units, names, source.shape, scales, origins, unit_names)
        described = labelled.completed(list(given), overrides)
        carried = labelled.carried
        shifts = shifts_of_part(described, carried.centre, carried.rotation)
        return cls(
            name=name,
            axes=shifted(described, {} if overrides.has_origin else shifts),
            rotation=carried.rotation,
            display=display or carried.display,
            unit=labelled.unit,
            start_time=carried.start_time,
            metadata=carried.metadata,
            _sources=(source,),
            _dropped_axes=tuple(axis for axis in carried.dropped_axes if axis.name not in names),
            _is_labels=is_labels or carried.is_labels,
            _scene=carried.scene,
        )

    # These methods import late, because the modules that they need import this module.

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        from .views import as_edited

        if copy is False:
            raise ValueError("an image's pixels must be read, which is a copy")
        data = as_edited(self)._sources[0].read_all()
        # Copy read-only data, which is a view of the array that the user gave.
        return np.array(data, dtype, copy=None if data.flags.writeable else True)

    def __getitem__(self, key: Any) -> "Image":
        """Slice lazily. The result keeps its position, steps, times, colour and settings."""
        from .slicing import cut_from_index, cut_image

        return cut_image(self, cut_from_index(key, self.sizes))

    def __len__(self) -> int:
        if not self.axes:
            raise TypeError("a single pixel has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        sizes = ", ".join(f"{axis.name}={axis.size}" for axis in self.axes)
        return f"<Image {shorten(self.name, 80)!r} {self.dtype} ({one_line(sizes)})>"

    def _repr_html_(self) -> str:
        from .notebook import image_html

        return image_html(self)


def _unit_attrs(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _check_names(names: Sequence[str], source: Source) -> None:
    if len(names) != len(source.shape) or len(set(names)) != len(names):
        raise ScopeioError(
            f"{source.label}: an array of {shape_text(source.shape)} needs "
            f"{len(source.shape)} different axis names, not {list(names)}"
        )
    if "S" in names and (names[-1] != "S" or source.shape[-1] not in (3, 4)):
        raise ScopeioError(f"{source.label}: S (RGB samples) must be the last axis, of 3 or 4")


def _per_axis(
    values: Sequence[Any] | None, names: Sequence[str], source: Source, what: str
) -> list[Any]:
    given = [None] * len(names) if values is None else list(values)
    if "S" in names and len(given) == len(names) - 1:
        given.append(None)
    if len(given) != len(names):
        raise ScopeioError(f"{source.label}: {what} needs an entry for each of {list(names)}")
    return given


def _check_calibration(
    scales: Sequence[Any], origins: Sequence[Any], units: Sequence[Any], source: Source
) -> None:
    numbers = [number for number in (*scales, *origins) if number is not None]
    if 0 in scales or not all(map(math.isfinite, numbers)):
        raise ScopeioError(f"{source.label}: scale and origin must be finite, and no scale 0")
    for unit in units:
        if unit and not means_pixels(unit) and parse_unit(unit) is None:
            raise ScopeioError(f"{source.label}: {unit!r} is not a physical unit")
