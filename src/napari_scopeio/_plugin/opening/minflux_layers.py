"""MINFLUX localisations as Points and Tracks layers. Their Z, Y and X are in µm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model import Axis, Color, Image, Localisations
from ..._model.axis import SPATIAL
from ..._model.objects import has_depth
from ..._units import MICROMETRE, SECOND
from ..layer_axes import LayerAxis

COLORS: list[Color] = [(1.0, 0.55, 0.0), (0.0, 0.8, 1.0), (1.0, 0.3, 0.7), (0.6, 1.0, 0.2)]
_TIME_STEPS = 1000
_POINT_SIZE = 0.005  # µm, about the precision of the method


def _is_placed(item: Localisations) -> NDArray[np.bool_]:
    return np.asarray(
        (np.abs(item.positions) < 1e12).all(axis=1) & np.isfinite(item.features["tim"])
    )


def frames_of(item: Localisations) -> list[Image]:
    """Placeholder images that span the points and, if there are any, the tracks.

    The images have no pixels. They only let `Alignment` choose sliders for the layers.
    """
    is_placed = _is_placed(item)
    if not is_placed.any():
        return []
    positions = item.positions if is_placed.all() else item.positions[is_placed]
    axes = []
    for name, values in zip(SPATIAL, positions.T, strict=True):
        low, high = float(values.min()), float(values.max())
        if name != "Z" or has_depth(positions):
            axes.append(Axis(name, 2, max(high - low, _POINT_SIZE), low, MICROMETRE))
    frames = [Image(_sources=(), name=item.name, axes=tuple(axes))]
    if item.is_tracking:
        times = item.features["tim"][is_placed].astype(float)
        step = max(float(np.ptp(times)) / (_TIME_STEPS - 1), 1e-5)
        time = Axis("T", _TIME_STEPS, step, float(times.min()), SECOND)
        frames.append(Image(_sources=(), name=f"{item.name} tracks", axes=(time, *axes)))
    return frames


def layer_axes(frame: Image, aligned: Sequence[LayerAxis]) -> list[LayerAxis]:
    """The aligned axes with scale 1 and no translation in space, so the layer's data is in µm."""
    own = {axis.name for axis in frame.axes} & {*SPATIAL}
    return [a._replace(scale=1.0, translate=0.0) if a.name in own else a for a in aligned]


def _coordinates(item: Localisations, rows: Any, axes: Sequence[LayerAxis]) -> NDArray[np.float64]:
    values = dict(zip(SPATIAL, item.positions[rows].T, strict=True))
    values["T"] = item.features["tim"][rows]
    columns = np.zeros((len(values["T"]), len(axes)))
    for index, axis in enumerate(axes):
        if axis.size > 1:
            columns[:, index] = (values[axis.name] - axis.translate) / axis.scale
    return columns


def points(
    item: Localisations, axes: Sequence[LayerAxis], color: Color
) -> tuple[Any, dict[str, Any]]:
    is_placed = _is_placed(item)
    rows = slice(None) if is_placed.all() else is_placed
    return _coordinates(item, rows, axes), {
        "features": {name: values[rows] for name, values in item.features.items()},
        "size": _POINT_SIZE,
        "canvas_size_limits": (6, 10_000),
        "antialiasing": 0,
        "face_color": np.array([(*color, 1.0)]),
        # Points at their smallest size get a border that covers half their diameter.
        "border_color": "transparent",
        "border_width": 0,
        "projection_mode": "all",
        "blending": "translucent_no_depth",
    }


def tracks(item: Localisations, axes: Sequence[LayerAxis]) -> tuple[Any, dict[str, Any]]:
    rows = np.flatnonzero(_is_placed(item))
    rows = rows[np.lexsort((item.features["tim"][rows], item.features["tid"][rows]))]
    traces = item.features["tid"][rows]
    # Each trace is brief compared with the run, so draw all traces at every slider position.
    return np.column_stack([traces, _coordinates(item, rows, axes)]), {
        "features": {"tid": traces},
        "tail_length": _TIME_STEPS,
        "head_length": _TIME_STEPS,
        "visible": False,
    }
