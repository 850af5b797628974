"""The axes of layers: their labels, scales, translations and units."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._model import Image
from .._model.axis import SHORTEST_FRAME_SECONDS, SPATIAL, edge_of
from .._model.placing import rotation_matrix
from .._model.views import axis_named
from .._units import SECOND, parse_unit

NANOSECOND = "ns"
NO_LABEL = re.compile(r"(axis )?-?\d*")
"""Matches an empty axis label and napari's default labels, such as "-1" and "axis -1"."""


class LayerAxis(NamedTuple):
    name: str
    label: str
    size: int
    scale: float
    translate: float
    unit: str | None

    def scaled(self, factor: float, unit: str | None) -> Self:
        return self._replace(
            scale=self.scale * factor, translate=self.translate * factor, unit=unit
        )

    def in_model_units(self) -> Self:
        unit, factor = _to_model(self.unit)
        return self.scaled(factor, unit)

    def in_viewer_units(self) -> Self:
        """Convert to µm and seconds, but lifetimes to ns.

        Steps of 1e-11 s would overflow a slider that is shared with any volume.
        """
        if self.unit == NANOSECOND:
            return self
        axis = self.in_model_units()
        is_lifetime = axis.unit == SECOND and abs(axis.scale) < SHORTEST_FRAME_SECONDS
        return axis.scaled(1e9, NANOSECOND) if is_lifetime else axis

    def has_step_of(self, other: Self) -> bool:
        return math.isclose(self.scale, other.scale)

    def lies_on(self, other: Self) -> bool:
        """Whether both axes have the same size, step and start. Units are not compared."""
        is_in_place = math.isclose(self.translate, other.translate, abs_tol=abs(self.scale) * 1e-9)
        return self.size == other.size and self.has_step_of(other) and is_in_place


@lru_cache(maxsize=256)
def _to_model(unit: str | None) -> tuple[str | None, float]:
    parsed = parse_unit(unit)
    return parsed.to_model() if parsed else (None, 1.0)


def model_unit(unit: str | None) -> str | None:
    return _to_model(unit)[0]


@lru_cache(maxsize=256)
def unit_name(unit: object) -> str | None:
    """One of napari's units as text, or None for pixels."""
    text = NANOSECOND if str(unit) == "nanosecond" else str(unit)
    return text if unit is not None and model_unit(text) else None


def axes_on_screen(layer: Any) -> list[LayerAxis]:
    """The range that a layer of any kind covers along each axis in world units, low to high."""
    (lows, highs), steps = layer.extent.world, layer.extent.step
    axes = []
    for label, low, high, step, unit in zip(
        layer.axis_labels, lows, highs, steps, layer.units, strict=True
    ):
        # An empty layer of points or shapes has no extent.
        size = round((high - low) / step) + 1 if math.isfinite(high - low) else 0
        name = "" if NO_LABEL.fullmatch(label) else label
        axes.append(LayerAxis(name, label, size, float(step), float(low), unit_name(unit)))
    return axes


def pixel_coordinates(
    image: Image, axes: Sequence[LayerAxis], points: NDArray[np.float64], times: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Convert positions (Z, Y, X in µm) and frame numbers to data coordinates along `axes`."""
    columns = np.zeros((len(points), len(axes)))
    for column, axis in zip(columns.T, axes, strict=True):
        own = axis_named(image, axis.name)
        if axis.size == 1 and own not in image.axes:
            continue
        if axis.name in SPATIAL:
            values = points[:, SPATIAL.index(axis.name)]
            column[:] = (values - edge_of(own)) / (own.scale or 1.0) - 0.5
        else:
            column[:] = times
    return columns


def placement(axes: Sequence[LayerAxis], degrees: float = 0.0) -> dict[str, Any]:
    """The layer arguments that put data on these axes, rotated by `degrees` about its centre."""
    scale = tuple(axis.scale for axis in axes)
    translate = tuple(axis.translate for axis in axes)
    arguments: dict[str, Any] = {
        "scale": scale,
        "translate": translate,
        "units": tuple(axis.unit for axis in axes),
        "axis_labels": tuple(axis.label for axis in axes),
    }
    if degrees and [axis.name for axis in axes[-2:]] == ["Y", "X"]:
        matrix = np.eye(len(axes))
        matrix[-2:, -2:] = rotation_matrix(degrees)
        # napari rotates a layer about its first pixel.
        reach = np.multiply(scale, [axis.size - 1 for axis in axes]) / 2
        arguments |= {
            "rotate": matrix,
            "translate": tuple((translate + (reach - matrix @ reach)).tolist()),
        }
    return arguments


def unturned(state: Mapping[str, Any], shape: Sequence[int]) -> tuple[float, dict[str, Any]]:
    """A layer's rotation in its last two axes, and the layer arguments that undo the rotation.

    Gives 0 and no arguments if the layer is not rotated, or is rotated in other axes.
    """
    rank = len(shape)
    matrix, expected = np.array(state.get("rotate", np.eye(rank)), float), np.eye(rank)
    if rank < 2 or matrix.shape != expected.shape:
        return 0.0, {}
    degrees = math.degrees(math.atan2(matrix[-2, -1], matrix[-2, -2]))
    expected[-2:, -2:] = rotation_matrix(degrees)
    if not degrees or not np.allclose(matrix, expected, rtol=0, atol=1e-9):
        return 0.0, {}
    reach = np.multiply(state.get("scale", 1.0), np.subtract(shape, 1)) / 2
    translate = state.get("translate", 0.0) - (reach - matrix @ reach)
    return degrees, {"rotate": np.eye(rank), "translate": translate}
