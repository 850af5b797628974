"""Which points a slice shows: spots in each plane that they reach, and all localisations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.axis import SPATIAL
from ..napari_private import PointsInView, Slab
from ..provenance import provenance_in


def _is_spatial(layer: Any, slab: Slab) -> NDArray[np.bool_]:
    """For each slider, whether it moves through space. Filler axes of length 1 do not count."""
    provenance = provenance_in(layer.metadata)
    axes = provenance.axes if provenance and len(provenance.axes) == layer.ndim else ()
    spatial = [index for index, axis in enumerate(axes) if axis.name in SPATIAL and axis.size > 1]
    return np.isin(slab.axes, spatial)


def _steps_outside(layer: Any, slab: Slab) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each point's distance from the slab along each slider, and whether napari would draw it."""
    coordinates = layer.data[:, slab.axes]
    steps = np.maximum(slab.low - coordinates, coordinates - slab.high).clip(0)
    return steps, steps <= np.where(np.isclose(slab.low, slab.high), 0.5, 0.0)


def cross_sections(layer: Any, slab: Slab) -> PointsInView | None:
    """The spheres that the plane cuts, with the diameter of each cut."""
    is_spatial = _is_spatial(layer, slab)
    if str(layer.projection_mode) != "rescale_spherical" or not is_spatial.any():
        return None
    steps, is_inside = _steps_outside(layer, slab)
    # Point sizes are in pixels of the last axis.
    lengths = steps * np.abs(layer.scale[slab.axes] / layer.scale[-1])
    squares = (layer.size / 2) ** 2 - (np.where(is_inside, 0, lengths)[:, is_spatial] ** 2).sum(1)
    rows = np.flatnonzero(layer.shown & (squares > 0) & is_inside[:, ~is_spatial].all(axis=1))
    return rows, 2 * np.sqrt(squares[rows])


def at_any_depth(layer: Any, slab: Slab) -> PointsInView | None:
    """Show localisations of every depth, since their Z need not share the images' origin.

    A thick slice still selects by depth.
    """
    is_free = _is_spatial(layer, slab) & np.isclose(slab.low, slab.high)
    if str(layer.projection_mode) != "all" or not is_free.any():
        return None
    _, is_inside = _steps_outside(layer, slab)
    rows = np.flatnonzero(layer.shown & is_inside[:, ~is_free].all(axis=1))
    return rows, layer.size[rows]
