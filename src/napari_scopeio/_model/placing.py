"""Shifting and rotating images. Axes describe the unrotated image, which turns about its centre."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .axis import Axis

Point = tuple[float, float]
"""Y and X in µm."""


def rotation_matrix(degrees: float) -> NDArray[np.float64]:
    """The matrix that rotates a (Y, X) point. A positive angle turns X towards Y."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def centre_of(axes: Iterable[Axis]) -> Point:
    middles = {a.name: (a.origin or 0.0) + (a.scale or 0.0) * (a.size - 1) / 2 for a in axes}
    return middles.get("Y", 0.0), middles.get("X", 0.0)


def turned(point: ArrayLike, pivot: Point, degrees: float) -> NDArray[np.float64]:
    return np.asarray(pivot + rotation_matrix(degrees) @ np.subtract(point, pivot))


def shifts_of_part(axes: Iterable[Axis], whole_centre: Point, degrees: float) -> dict[str, float]:
    """The shift in Y and X of a part's centre when the whole image is rotated by `degrees`."""
    if not degrees:
        return {}
    centre = centre_of(axes)
    return dict(zip("YX", (turned(centre, whole_centre, degrees) - centre).tolist(), strict=True))


def shifted(axes: Iterable[Axis], shifts: Mapping[str, float]) -> tuple[Axis, ...]:
    def moved(axis: Axis) -> Axis:
        if not (shift := shifts.get(axis.name)):
            return axis
        positions = axis.positions and tuple(at + shift for at in axis.positions)
        return replace(axis, origin=(axis.origin or 0.0) + shift, positions=positions)

    return tuple(map(moved, axes))
