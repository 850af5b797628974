"""What an xarray DataArray says about its pixels. xarray itself is never imported."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import ScopeioError
from .._metadata import Metadata
from .._text import quoted
from .._units import SECOND, means_pixels, parse_unit
from .axis import USUAL_UNITS, Axis, at_centres, default_names, standard_name
from .display import Display

_UNNAMED = re.compile(r"dim_\d+")
_SAMPLE_NAMES = ("s", "rgb", "rgba", "samples")


ENCODING_KEY = "napari_scopeio"
"""The key in a DataArray's `encoding`, which slicing keeps, and arithmetic and saving drop.

The value is a `CarriedFields`; for an acquisition, a mapping from channel name to `CarriedFields`.
"""


class CarriedFields(NamedTuple):
    """The fields of an `Image` that a DataArray has no place for."""

    display: Display = Display()
    start_time: datetime | None = None
    metadata: Mapping[str, Any] = Metadata()
    dropped_axes: tuple[Axis, ...] = ()
    is_labels: bool = False
    scene: object = None
    rotation: float = 0.0
    centre: tuple[float, float] = (0.0, 0.0)
    """The Y and X of the whole image's centre. A slice is rotated about this point."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class Overrides(NamedTuple):
    """The arguments of `Image.from_array` that override the DataArray's coordinates."""

    has_scale: bool
    has_origin: bool
    units: Sequence[str | None] | None


@dataclass
class Labelled:
    names: Sequence[str] | None
    name: str | None = None
    unit: str | None = None
    carried: CarriedFields = field(default_factory=CarriedFields)
    _coordinates: dict[int, Any] = field(default_factory=dict)
    _labels: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, array: Any, names: Sequence[str] | None) -> Self:
        found = cls(_names(array) if names is None else names, unit=_unit_of(array))
        # `xarray.concat` keeps the encoding of the first channel, which is wrong for the rest.
        if "C" not in map(standard_name, found.names or ()):
            known = array.encoding.get(ENCODING_KEY, found.carried)
            if isinstance(known, Mapping):
                name = str(array.coords["C"].values) if "C" in array.coords else ""
                known = known.get(name, found.carried)
            found.carried = known
        # xarray names an array after its dask graph if it has no other name.
        if array.name is not None and array.name != getattr(array.data, "name", None):
            found.name = str(array.name)
        for key, coordinate in array.coords.items():
            values = coordinate.values if coordinate.ndim < 2 else np.empty(0)
            is_text = values.dtype.kind in "OSUT"
            if is_text and values.size == 1 and standard_name(str(key)) == "C":
                found.name = _texts(values)[0]
            if not coordinate.ndim and key in USUAL_UNITS and _unit_of(coordinate):
                found._add_plane(Axis(key, 1), coordinate.expand_dims(key))
            if coordinate.ndim != 1:
                continue
            (dim,), index = coordinate.dims, array.dims.index(coordinate.dims[0])
            are_wavelengths = standard_name(str(key)) == "C" and not _only_count(values)
            if (is_text or are_wavelengths) and key in (dim, f"{dim}_label"):
                found._labels[index] = _texts(values)
            elif key == dim and values.size:
                found._coordinates[index] = coordinate
                if values.dtype.kind == "M":
                    start = values[0].astype("datetime64[us]").item()
                    found.carried = found.carried._replace(start_time=start)
        return found

    def _add_plane(self, axis: Axis, coordinate: Any) -> None:
        """Keep a scalar coordinate, such as `isel(Z=3)` leaves, as an axis of length 1."""
        with suppress(ScopeioError, ValueError):
            dropped = (*self.carried.dropped_axes, _calibrated(axis, coordinate, None))
            self.carried = self.carried._replace(dropped_axes=dropped)

    def completed(self, axes: Sequence[Axis], overrides: Overrides) -> list[Axis]:
        """Fill in calibration and labels from the coordinates, unless the caller overrides them."""
        completed = []
        for index, axis in enumerate(axes):
            if index in self._coordinates and axis.name != "S" and not overrides.has_scale:
                units = overrides.units or ()
                unit = units[index] if index < len(units) else None
                own = _calibrated(axis, self._coordinates[index], unit)
                axis = _moved(own, axis.origin) if overrides.has_origin else own
            completed.append(replace(axis, labels=self._labels.get(index)))
        return completed


def channels_in(array: Any) -> list[Any]:
    """Split an acquisition's DataArray along C, so each channel keeps its display settings."""
    if isinstance(array.encoding.get(ENCODING_KEY), Mapping) and "C" in array.dims:
        return [array.isel(C=index) for index in range(array.sizes["C"])]
    return [array]


def _names(array: Any) -> list[str]:
    names = [str(dim) for dim in array.dims]
    if all(map(_UNNAMED.fullmatch, names)):
        return default_names(len(names))
    if names and names[-1].lower() in _SAMPLE_NAMES and array.shape[-1] in (3, 4):
        names[-1] = "S"
    return names


def _texts(values: Any) -> tuple[str, ...]:
    items = values.reshape(-1).tolist()
    return tuple(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def _unit_of(array: Any) -> str | None:
    unit = array.attrs.get("units") or array.attrs.get("unit")
    return str(unit) if unit else None


def _only_count(values: Any) -> bool:
    return bool(values.dtype.kind in "iu" and (np.diff(values) == 1).all())


def _calibrated(axis: Axis, coordinate: Any, unit: str | None) -> Axis:
    values, unit = coordinate.values, unit or _unit_of(coordinate)
    if values.dtype.kind in "mM":
        start = values[0] if values.dtype.kind == "M" else np.timedelta64(0)
        values, unit = (values - start) / np.timedelta64(1, "s"), SECOND
    elif unit is None and _only_count(values):
        return axis
    unit = unit or USUAL_UNITS.get(axis.name)
    parsed = parse_unit(unit)
    if unit and not parsed and not means_pixels(unit):
        raise ScopeioError(f"the unit {unit!r} of {quoted(axis.name)} is not a physical unit")
    model_unit, factor = parsed.to_model() if parsed else (None, 1.0)
    centres = np.asarray(values, np.float64) * factor
    steps = np.diff(centres)
    is_in_order = (steps > 0).all() or (steps < 0).all() or axis.name not in USUAL_UNITS
    if not (np.isfinite(centres).all() and is_in_order):
        raise ScopeioError(
            f"the coordinates of {quoted(axis.name)} must be finite and in order; use sortby()"
        )
    return at_centres(Axis(axis.name, axis.size, unit=model_unit), centres.tolist())


def _moved(axis: Axis, origin: float | None) -> Axis:
    if origin is None:
        return axis
    shift = origin - (axis.origin or 0.0)
    positions = axis.positions and tuple(at + shift for at in axis.positions)
    return replace(axis, origin=origin, positions=positions)
