"""Spots, tracks and surfaces as layers in the frame of their image."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model import File, SceneObject, Spots, Surface, Tracks
from ..._model.axis import SPATIAL, edge_of
from ..._model.display import WHITE
from ..._model.views import axis_named
from ..._text import inert
from .. import provenance
from ..colormaps import solid_colormap
from ..layer_axes import LayerAxis, placement
from ..provenance import LayerData, Provenance
from .naming import LayerNames


def object_layer(
    file: File, item: Spots | Tracks | Surface, axes: Sequence[LayerAxis], names: LayerNames
) -> LayerData | None:
    """Make an object's layer on the axes of the first image, or None if it has nothing to draw."""
    points = item.vertices if isinstance(item, Surface) else item.positions
    if not len(points) or (isinstance(item, Surface) and not len(item.faces)):
        return None
    coordinates = np.column_stack([_indices(file, item, points, axis) for axis in axes])
    color, name = item.color or WHITE, names.new(item.name)
    arguments: dict[str, Any] = placement(axes) | {
        "name": name,
        "metadata": {provenance.KEY: Provenance(file, item, name, tuple(axes))},
    }
    if isinstance(item, Surface):
        arguments |= {"colormap": solid_colormap(color), "shading": "smooth"}
        return (coordinates, item.faces), arguments, "surface"
    arguments["features"] = {inert(name): values for name, values in item.features.items()}
    if isinstance(item, Spots):
        arguments |= {
            "size": 2 * np.abs(item.radii / axes[-1].scale),
            "face_color": np.array([(*color, 1.0)]),
            "border_width": 0,
            "shading": "spherical",
            "projection_mode": "rescale_spherical" if "Z" in (a.name for a in axes) else "all",
        }
        return coordinates, arguments, "points"
    # napari takes the first axis of a track for its time.
    if axes[0].name != "T" or len(axes) < 3:
        return None
    arguments |= {"graph": dict(item.parents), "colormap": solid_colormap(color)}
    return np.column_stack([item.branch_ids, coordinates]), arguments, "tracks"


def _indices(
    file: File, item: SceneObject, points: NDArray[np.float64], axis: LayerAxis
) -> NDArray[Any]:
    """Positions along one axis, counted in the image's pixels."""
    own = axis_named(file.images[0], axis.name)
    if axis.size == 1 and own not in file.images[0].axes:
        return np.zeros(len(points))
    if axis.name not in SPATIAL:
        return item.time_indices
    return (points[:, SPATIAL.index(axis.name)] - edge_of(own)) / (own.scale or 1.0) - 0.5
