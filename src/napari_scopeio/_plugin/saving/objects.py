"""Layers of points, tracks and meshes as objects of the model, in the frame of a saved image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

from ..._model import Image, MeasurementPoints, SceneObject, Spots, Tracks
from ..._model.axis import SPATIAL, edge_of
from ..._model.display import WHITE
from ..._model.internals import hidden_fields, key_of
from ..._model.objects import Features, are_equal
from ..._model.views import axis_named
from ..._text import inert, quoted
from ..layer_axes import LayerAxis, unit_name
from ..provenance import LayerData, provenance_in
from .axes import raw_axes
from .copied_objects import commonest_color, copied

Floats = NDArray[np.float64]


class Frame:
    """Turns the coordinates of any layer into those of the image that one layer is saved as."""

    def __init__(self, layer: LayerData, image: Image) -> None:
        data, state, _ = layer
        shape = (data[0] if state.get("multiscale") else data).shape
        self._image = image
        self._shown = raw_axes(state, shape[:-1] if state.get("rgb") else shape, [])[::-1]
        own = [axis for axis in image.axes if axis.name != "S"][::-1]
        spanning = iter(own[:2] + [axis for axis in own[2:] if axis.size > 1])
        self._axes = [
            next(spanning, None) if place < 2 or shown.size > 1 else None
            for place, shown in enumerate(self._shown)
        ]

    def _factor(self, place: int, unit: object) -> float:
        """From a layer's unit to that of the image's layer."""
        shown = self._shown[place]._replace(scale=1.0).in_model_units()
        own = LayerAxis("", "", 1, 1.0, 0.0, unit_name(unit)).in_model_units()
        return own.scale / shown.scale if own.unit == shown.unit else 1.0

    def place(self, data: Any, state: Mapping[str, Any], notes: list[str]) -> tuple[Any, Floats]:
        """Time indices, and Z, Y and X."""
        world = _to_world(np.asarray(data, float), state)[:, ::-1]
        units = (state.get("units") or [None] * world.shape[1])[::-1]
        space = [axis_named(self._image, name) for name in SPATIAL]
        middle = [edge_of(axis) + axis.size * (axis.scale or 1.0) / 2 for axis in space]
        times, positions = np.zeros(len(world), np.int64), np.tile(middle, (len(world), 1))
        for place, (shown, axis) in enumerate(zip(self._shown, self._axes, strict=True)):
            if axis is None or axis.name == "C":
                continue
            if place >= world.shape[1]:
                notes.append(
                    f"{quoted(state['name'])} has no axis {quoted(axis.name)}, so it is saved "
                    + (
                        "in the middle of the stack"
                        if axis.name in SPATIAL
                        else "at the first time"
                    )
                )
                continue
            values = world[:, place] * self._factor(place, units[place])
            indices = (values - shown.translate) / shown.scale
            step = axis.scale or 1.0
            if axis.name in SPATIAL:
                positions[:, SPATIAL.index(axis.name)] = edge_of(axis) + (indices + 0.5) * step
            else:
                indices = indices if step > 0 else axis.size - 1 - indices
                times = np.nan_to_num(indices, nan=-1).clip(-1, axis.size).round().astype(np.int64)
        return times, positions

    def length(self, state: Mapping[str, Any]) -> float:
        """The length of a step of 1 along the layer's last axis."""
        rank = len(state.get("scale", ())) or 2
        ends = _to_world(np.array([np.zeros(rank), np.eye(rank)[-1]]), state)
        world = np.linalg.norm(ends[1] - ends[0]) * self._factor(
            0, (state.get("units") or [None])[-1]
        )
        step = self._axes[0].scale if self._axes[0] else None
        return float(abs(world * (step or 1.0) / self._shown[0].scale))


def _to_world(data: Floats, state: Mapping[str, Any]) -> Floats:
    rank = data.shape[1]
    parts = {key: state[key] for key in ("scale", "translate", "rotate", "shear") if key in state}
    matrix = CompositeAffine(ndim=rank, **parts).affine_matrix
    matrix = np.asarray(state.get("affine", np.eye(rank + 1))) @ matrix
    return np.asarray(data @ matrix[:-1, :-1].T + matrix[:-1, -1])


def objects_from(
    layers: Sequence[LayerData], frame: Frame | None, notes: list[str]
) -> list[SceneObject]:
    """Without a frame, only what is saved as it was read finds a place."""
    objects: list[SceneObject] = []
    for data, state, kind in layers:
        origin = provenance_in(state.get("metadata") or {})
        item = None if origin is None or isinstance(origin.item, Image) else origin.item
        label = name = state.get("name") or kind.title()
        if origin is not None and item is not None and name == origin.name:
            name = item.name
        state = {**state, "name": label}
        if frame is not None and kind in ("points", "tracks"):
            convert = _spots if kind == "points" else _tracks
            objects.append(replace(convert(data, state, item, frame, notes), name=name))
        elif origin is None or item is None:
            notes.append(f"{quoted(label)} is left out, as a {kind} layer")
        else:
            objects.append(copied((data, state, kind), origin, name, notes))
    return objects


def _features(state: Mapping[str, Any], item: Any) -> dict[str, NDArray[Any]]:
    """The layer's features, with the file's own texts where the layer shows them escaped."""
    stored = getattr(item, "features", {})
    names = {inert(name): name for name in stored}
    columns = state.get("features")
    pairs = () if columns is None else columns.items()
    features = {names.get(name, str(name)): np.array(values) for name, values in pairs}
    for name in features.keys() & stored.keys():
        if stored[name].dtype.kind == "O":
            texts = {inert(text): text for text in stored[name]}
            features[name] = np.array([texts.get(x, x) for x in features[name]], object)
    return features


def _spots(
    data: Any, state: Mapping[str, Any], item: Any, frame: Frame, notes: list[str]
) -> Spots | MeasurementPoints:
    times, positions = frame.place(data, state, notes)
    radii = np.broadcast_to(state.get("size", 10), len(times)) * frame.length(state) / 2
    features: Features = _features(state, item)
    faces = state.get("face_color", ()) if len(times) else ()
    color = commonest_color(faces, state["name"], "points", notes)
    is_own = isinstance(item, Spots | MeasurementPoints)
    fields: dict[str, Any] = {
        **hidden_fields(key=key_of(item) if is_own else None),
        "name": "",
        "color": None if is_own and item.color is None and color == WHITE else color,
        "is_visible": state.get("visible", True),
        "time_indices": times,
        "positions": positions,
        "radii": radii,
    }
    if is_own:
        features = _as_far_as_unedited(item, features, state, fields)
    if isinstance(item, MeasurementPoints) and "Name" in features:
        return MeasurementPoints(names=tuple(map(str, features["Name"])), **fields)
    return Spots(features=features, **fields)


def _as_far_as_unedited(
    item: Any, features: Features, state: Mapping[str, Any], fields: dict[str, Any]
) -> Features:
    """napari gives a new point the features of another. Keep statistics only where they hold."""
    features, count = dict(features), len(fields["radii"])
    rows = np.arange(count) if count == len(item.radii) else np.full(count, -1)
    if "ID" in features and "ID" in item.features:
        stored = zip(item.features["ID"].tolist(), item.time_indices.tolist(), strict=True)
        row_of = {pair: row for row, pair in enumerate(stored)}
        wanted = zip(features["ID"].tolist(), fields["time_indices"].tolist(), strict=True)
        rows = np.array([row_of.pop(pair, -1) for pair in wanted], np.int64)
        fresh = item.features["ID"].max(initial=-1) + np.cumsum(rows < 0)
        features["ID"] = np.where(rows < 0, fresh, item.features["ID"][rows])
    # On a single plane, a layer has no Z. A spot then keeps its own.
    if "Z" not in state.get("axis_labels", "Z"):
        fields["positions"][rows >= 0, 0] = item.positions[rows[rows >= 0], 0]
    is_same = rows >= 0
    for name in ("positions", "radii", "time_indices"):
        is_close = np.isclose(fields[name], getattr(item, name)[rows], rtol=1e-7, atol=1e-9)
        is_same &= is_close.all(axis=1) if is_close.ndim > 1 else is_close
    for name in features.keys() & item.features.keys():
        if item.features[name].dtype.kind == "f" and features[name].dtype.kind == "f":
            features[name] = np.where(is_same, features[name], np.nan)
    return features


def _tracks(
    data: Any, state: Mapping[str, Any], item: Any, frame: Frame, notes: list[str]
) -> Tracks:
    data = np.asarray(data)
    times, positions = frame.place(data[:, 1:], state, notes)
    features = _features(state, item)
    features.pop("track_id", None)
    tracks = Tracks(
        name="",
        is_visible=state.get("visible", True),
        time_indices=times,
        positions=positions,
        branch_ids=data[:, 0].astype(np.int64),
        parents={int(k): np.ravel(v).tolist() for k, v in (state.get("graph") or {}).items()},
        features=features,
    )
    if not isinstance(item, Tracks):
        return tracks
    compared = slice(None if "Z" in state.get("axis_labels", "Z") else 1, None)
    is_unedited = (
        np.array_equal([times, tracks.branch_ids], [item.time_indices, item.branch_ids])
        and np.allclose(positions[:, compared], item.positions[:, compared], 1e-7, 1e-9)
        and tracks.parents == item.parents
    )
    if is_unedited:
        changed = {k: v for k, v in features.items() if not are_equal(v, item.features.get(k))}
        return replace(item, features={**item.features, **changed})
    own = {name: values for name, values in features.items() if name not in item.features}
    return replace(tracks, color=item.color, features=own, **hidden_fields(key=key_of(item)))
