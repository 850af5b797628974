"""Layers of points, tracks and meshes as objects of the model, each with its image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._formats import Format, output_format
from ..._model import Color, Image, Localisations, MeasurementPoints, SceneObject, Spots, Tracks
from ..._model.acquisitions import is_same_grid
from ..._model.cutting import cut_rows
from ..._model.display import WHITE
from ..._model.objects import SAME_PLACE, are_equal, of_rows, track_numbers
from ..._model.statistics import RELINKED, RESIZED, Edit, without_untrue
from ..._text import escape_markup, quoted, summary
from ..colormaps import top_color
from ..layer_axes import pixel_coordinates
from ..provenance import KEY, LayerData, Provenance, provenance_in
from ..viewing.objects.sets import unpainted
from ..viewing.objects.stale import unblanked
from ..viewing.objects.tracks import unfollowed
from ..viewing.viewer_listener import new_points_of
from .copied_objects import commonest_color, copied
from .edited import EditedPoints
from .from_layers import images_from
from .placement import Picture, Surroundings
from .rows import spot_rows, track_rows, with_own_features

_TRANSFORM = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class ObjectSaver:
    def __init__(
        self,
        surroundings: Surroundings,
        images: Mapping[Picture, Image],
        chosen: Format,
        notes: list[str],
    ) -> None:
        self._surroundings, self._format, self._notes = surroundings, chosen, notes
        self._images = images if chosen.holds_spots else {}
        self._resized: dict[str | None, NDArray[np.int64]] = {}
        """By the key of an object, the IDs of its spots that have a new size."""

    def objects_from(self, layers: Sequence[LayerData]) -> list[SceneObject]:
        layers = [_named(layer) for layer in layers if layer[2] not in ("image", "labels")]
        layers += _unsaved_tracks(layers) if self._images else []
        # Convert tracks last, since edits to their spots decide which statistics stay valid.
        order = sorted(range(len(layers)), key=lambda index: layers[index][2] == "tracks")
        objects = {index: self._object(layers[index]) for index in order}
        return [item for _, item in sorted(objects.items()) if item is not None]

    def _object(self, layer: LayerData) -> SceneObject | None:
        data, state, kind = layer
        provenance = provenance_in(state.get("metadata") or {})
        provenance = (
            None if provenance is None or isinstance(provenance.item, Image) else provenance
        )
        name = (
            provenance.item.name
            if provenance and state["name"] == provenance.name
            else state["name"]
        )
        if self._images and kind in ("points", "tracks"):
            convert = self._spots if kind == "points" else self._tracks
            return convert(np.asarray(data, float), state, provenance, name)
        if provenance is not None:
            # If the whole object is left out with a notice, do not report its lost edits too.
            return copied(
                layer, provenance, name, self._notes if self._can_copy(provenance) else []
            )
        self._notes.append(f"{quoted(state['name'])} is left out, as a {kind} layer")
        return None

    def _can_copy(self, provenance: Provenance) -> bool:
        if isinstance(provenance.item, Localisations):
            return self._format.name == "OBF"
        under = getattr(provenance.item, "_image", None)
        return any(under is None or is_same_grid(under, image) for image in self._images.values())

    def _spots(
        self, data: Any, state: Mapping[str, Any], provenance: Provenance | None, name: str
    ) -> Spots | MeasurementPoints:
        item = provenance and provenance.item
        item = item if isinstance(item, Spots | MeasurementPoints) else None
        points = EditedPoints(data, state, provenance, item, self._images)
        features = _features(state, provenance and provenance.item)
        sizes = np.broadcast_to(state.get("size", 10), len(data)).astype(float)
        is_resized, members = np.zeros(len(data), bool), None
        if item is not None and provenance is not None and points.is_comparable:
            layer = self._surroundings.live_layer(state)
            ids = _ids(features, item.features)
            rows = points.rows = spot_rows(*points.tables(*ids), layer and new_points_of(layer))
            features = with_own_features(features, item.features, rows)
            members = of_rows(item.features.get("ID", np.arange(len(item.radii))), rows)
            old_sizes = of_rows(2 * np.abs(item.radii / provenance.axes[-1].scale), rows)
            is_resized = np.abs(sizes - old_sizes) > SAME_PLACE
            self._resized[item._key] = members[is_resized]
        faces = state.get("face_color", ()) if len(data) else ()
        color = commonest_color(faces, state["name"], "points", self._notes)
        fields: dict[str, Any] = points.fields(self._notes)
        fields |= {
            "name": name,
            "color": None if item and item.color is None and color == WHITE else color,
            "radii": sizes * points.length / 2,
        }
        if isinstance(item, MeasurementPoints) and "Name" in features:
            self._note_measurements(name, features, sizes)
            marks = MeasurementPoints(names=tuple(map(str, features["Name"])), **fields)
            return cut_rows(marks, points.is_in_a_frame(self._notes))
        spots = Spots(features=features, _member_ids=members, **fields)
        if item is not None:
            spots = without_untrue(spots, [*points.edits(), Edit(RESIZED, is_resized)], self._notes)
        return cut_rows(spots, points.is_in_a_frame(self._notes))

    def _note_measurements(self, name: str, features: Mapping[str, Any], sizes: Any) -> None:
        if others := [quoted(key) for key in features if key != "Name"]:
            listed = summary(others, separator=", ")
            self._notes.append(f"{quoted(name)} is saved without its features {listed}")
        if len(sizes) and np.ptp(sizes) > SAME_PLACE:
            self._notes.append(f"{quoted(name)} is saved in one size, that of its first point")

    def _tracks(
        self, data: Any, state: Mapping[str, Any], provenance: Provenance | None, name: str
    ) -> Tracks:
        item = provenance.item if provenance and isinstance(provenance.item, Tracks) else None
        points = EditedPoints(data[:, 1:], state, provenance, item, self._images)
        features = _features(state, provenance and provenance.item)
        features.pop("track_id", None)  # napari adds this column
        branches = data[:, 0].astype(np.int64)
        graph = {int(k): np.ravel(v).tolist() for k, v in (state.get("graph") or {}).items()}
        members, edits = None, []
        if item is not None and item._member_ids is not None and points.is_comparable:
            rows = points.rows = track_rows(*points.tables(branches, item.branch_ids))
            members = np.where(points.is_moved_in_layer, -1, of_rows(item._member_ids, rows))
            # Assigning to `data` makes napari forget the features and the graph.
            if not features.keys() & item.features.keys() and points.has_new_data:
                features = {
                    k: of_rows(values, rows) for k, values in item.features.items()
                } | features
            if not graph and points.has_new_data:
                graph = _graph_of(item, rows, branches)
            is_relinked = np.zeros(len(rows), bool)
            if (
                graph != item.parents
                or not are_equal(branches, item.branch_ids)
                or points.has_new_data
            ):
                is_relinked = _is_relinked(item, rows, branches, graph)
            is_resized = np.isin(members, self._resized.get(item._key, ()))
            edits = [*points.edits(), Edit(RELINKED, is_relinked), Edit(RESIZED, is_resized)]
        tracks = Tracks(
            name=name,
            color=_color_of_tracks(state, item),
            branch_ids=branches,
            parents=graph,
            features=features,
            _member_ids=members,
            **points.fields(self._notes),
        )
        # The tracks' spots have already reported the points outside the frames.
        has_told = item is not None and item._key in self._resized
        is_kept = points.is_in_a_frame([] if has_told else self._notes)
        if item is not None:
            tracks = without_untrue(tracks, [*edits, Edit(RELINKED, ~is_kept)], self._notes)
        return cut_rows(tracks, is_kept)


def as_saved(layer: LayerData, live: Any, notes: list[str]) -> LayerData:
    """A layer's data without viewing aids: filters, colours by value, tracks that follow spots."""
    return unblanked(unfollowed(unpainted(layer, live, notes), live), live)


def points_as_shown(
    picture: Any, layers: Sequence[Any], open_layers: Sequence[Any], notes: list[str]
) -> list[SceneObject]:
    """Convert the layers of spots, tracks and measurement points to objects on `picture`."""
    kinds = Spots | Tracks | MeasurementPoints
    own = [x for x in layers if isinstance(x.metadata[KEY].item, kinds)]
    data = [as_saved(layer.as_layer_data_tuple(), layer, []) for layer in (picture, *own)]
    surroundings, chosen = Surroundings(data, open_layers), output_format(Path("any.ims"))
    saver = ObjectSaver(surroundings, images_from(surroundings, chosen, []), chosen, notes)
    return saver.objects_from(data)


def _named(layer: LayerData) -> LayerData:
    data, state, kind = layer
    return data, {**state, "name": state.get("name") or kind.title()}, kind


def _unsaved_tracks(layers: Sequence[LayerData]) -> list[LayerData]:
    """Layer data for the tracks of saved spots, where the tracks' own layer is not being saved."""
    found = [(provenance_in(state.get("metadata") or {}), state) for _, state, _ in layers]
    taken = {
        provenance.item._key
        for provenance, _ in found
        if provenance and isinstance(provenance.item, Tracks)
    }
    made: list[LayerData] = []
    for provenance, state in found:
        if (
            provenance is None
            or not isinstance(provenance.item, Spots)
            or provenance.item._key in taken
        ):
            continue
        if len(state.get("scale", provenance.axes)) != len(provenance.axes):
            continue
        taken.add(provenance.item._key)
        for item in provenance.file.objects:
            if isinstance(item, Tracks) and item._key == provenance.item._key and item._image:
                places = pixel_coordinates(
                    item._image, provenance.axes, item.positions, item.time_indices
                )
                own = {key: state[key] for key in _TRANSFORM if key in state} | {
                    "name": item.name,
                    "metadata": {KEY: replace(provenance, item=item, name=item.name)},
                    "features": item.features,
                    "graph": item.parents,
                }
                made.append((np.column_stack([item.branch_ids, places]), own, "tracks"))
    return made


def _features(state: Mapping[str, Any], item: Any) -> dict[str, NDArray[Any]]:
    """The layer's features, with the file's own texts where the layer shows them escaped."""
    stored = getattr(item, "features", {})
    names = {escape_markup(name): name for name in stored}
    columns = state.get("features")
    pairs = () if columns is None else columns.items()
    features = {names.get(name, str(name)): np.array(values) for name, values in pairs}
    for name in features.keys() & stored.keys():
        if stored[name].dtype.kind == "O":
            texts = {escape_markup(text): text for text in stored[name]}
            features[name] = np.array([texts.get(x, x) for x in features[name]], object)
    return features


def _ids(features: Mapping[str, Any], stored: Mapping[str, Any]) -> tuple[Any, Any]:
    has_ids = "ID" in stored and "ID" in features and features["ID"].dtype.kind in "iuf"
    return (features["ID"], stored["ID"]) if has_ids else (None, None)


def _graph_of(
    item: Tracks, rows: NDArray[np.int64], branches: NDArray[np.int64]
) -> dict[int, list[int]]:
    """The file's splits and merges among the remaining branches, with their new IDs."""
    new = dict(
        zip(item.branch_ids[rows[rows >= 0]].tolist(), branches[rows >= 0].tolist(), strict=True)
    )
    graph = {
        new[child]: [new[x] for x in parents if x in new and new[x] != new[child]]
        for child, parents in item.parents.items()
        if child in new
    }
    return {child: parents for child, parents in graph.items() if parents}


def _is_relinked(
    item: Tracks,
    rows: NDArray[np.int64],
    branches: NDArray[np.int64],
    graph: Mapping[int, list[int]],
) -> NDArray[np.bool_]:
    """For each point of a track, whether that track has gained or lost points."""
    old_numbers = track_numbers(item)
    old = of_rows(old_numbers, rows)
    new = track_numbers(replace(item, branch_ids=branches, parents=graph))
    _, pair, pair_sizes = np.unique(old * len(new) + new, return_inverse=True, return_counts=True)
    shared = pair_sizes[pair]
    return np.asarray(
        (shared != np.bincount(new)[new]) | (shared != of_rows(np.bincount(old_numbers), old))
    )


def _color_of_tracks(state: Mapping[str, Any], item: Tracks | None) -> Color | None:
    """The colour to save. napari's default colormap only tells tracks apart, so it is ignored."""
    if state.get("colormap", "turbo") == "turbo":
        return item.color if item else None
    color = top_color(state["colormap"])
    return item.color if item and np.allclose(color, item.color or WHITE, atol=1e-5) else color
