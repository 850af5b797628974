"""Spots, tracks and surfaces from the groups Scene8 and Scene."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._decoding import decode_text, warning_of_guesses
from ...._errors import PartError, ScopeioError
from ...._model import Color, Scene, SceneObject, Skipped, Spots, Surface
from .. import info
from ..hdf.nodes import Node, Store, hdf5_errors
from .statistics import Statistics, rows_of
from .tracks import Indices, build_tracks

_DIFFUSE_COLOR = re.compile(r'mDiffusion="([^"]{0,100})"')
_UNDECODED_KINDS = {
    "MegaSurfaces": "octree surfaces (Imaris 9 and later)",
    "Surfaces": "surfaces of this layout",
    "Filaments": "filaments",
    "Cells": "cells",
}

_Found = list[SceneObject | Skipped]


def read(store: Store, factor: float) -> Scene:
    """Read all objects, listing faulty ones as skipped. `factor` converts lengths to µm."""
    found: _Found = []
    try:
        with warning_of_guesses(store.file.path), store.open() as root:
            for versions in _versions_by_object(root, found).values():
                found += _best_version(versions, factor)
    except ScopeioError as error:
        found.append(Skipped("Scene", str(error), is_damaged=True))
    return Scene(
        tuple(item for item in found if not isinstance(item, Skipped)),
        tuple(item for item in found if isinstance(item, Skipped)),
    )


@contextmanager
def _skipping(name: str, found: _Found) -> Iterator[None]:
    """List a part as skipped if reading it fails, so that the other parts still open."""
    try:
        with hdf5_errors():
            try:
                yield
            except (IndexError, AttributeError) as error:  # a table of another shape or type
                raise PartError(f"its tables do not fit together ({error})") from error
    except PartError as error:
        found.append(Skipped(name, str(error), is_damaged=True))


def _versions_by_object(root: Node, found: _Found) -> dict[str, list[tuple[str, Node]]]:
    """Find the groups that describe each object. The newer one, from Scene8, comes first."""
    versions: dict[str, list[tuple[str, Node]]] = {}
    for scene in ("Scene8", "Scene"):
        with _skipping(scene, found):
            content = root.get(f"{scene}/Content")
            groups = [pair for pair in content.children() if pair[1].is_group] if content else []
            unmatched = dict(versions)
            for key, group in sorted(groups, key=lambda pair: (len(pair[0]), pair[0])):
                identity = group.text("Id") or key
                if unmatched.pop(identity, None) is None and identity in versions:
                    identity = f"{scene}/{key}"
                versions.setdefault(identity, []).append((key, group))
    return versions


def _best_version(versions: list[tuple[str, Node]], factor: float) -> _Found:
    failures: _Found = []
    for key, group in versions:
        name = group.text("Name") or key
        kind = key.rstrip("0123456789")
        decode = _decoder(kind, group)
        if decode is None:
            what = _UNDECODED_KINDS.get(kind, "objects of this kind")
            failures.append(Skipped(name, f"{what} are not read; Imaris shows them"))
            continue
        with _skipping(name, failures):
            damage = [item for item in failures if isinstance(item, Skipped) and item.is_damaged]
            newer = [replace(item, name=f"{name} (newer copy)") for item in damage]
            return [*decode(group, name, factor), *newer]
    return failures[:1]


def _decoder(kind: str, group: Node) -> Callable[[Node, str, float], _Found] | None:
    if kind == "Points":
        return _old_points if "CoordsXYZR" in group.names else _points
    return _mesh if kind == "Surfaces" and "Vertices" in group.names else None


def _color(group: Node) -> Color | None:
    match = _DIFFUSE_COLOR.search(group.text("Material") or "")
    parts = [min(max(part, 0.0), 1.0) for part in info.numbers(match and match[1])]
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 else None


def _scaled(values: NDArray[Any], factor: float) -> NDArray[np.float64]:
    if not np.isfinite(values).all():
        raise PartError("some of its coordinates are not numbers")
    return values.astype(np.float64) * factor


def _require_rows(rows: NDArray[Any], count: int) -> Indices:
    if rows.size and not 0 <= rows.min() <= rows.max() < count:
        raise PartError("it refers to points that do not exist")
    return rows.astype(np.int64)


def _spread(values: NDArray[Any], begins: NDArray[Any], ends: NDArray[Any], count: int) -> Indices:
    """Give each row the value of its index range. The ranges must cover all `count` rows once."""
    used = np.flatnonzero(ends > begins)
    used = used[np.argsort(begins[used], kind="stable")]
    if not np.array_equal(np.append(begins[used], count), np.append(0, ends[used])):
        raise PartError("its index ranges do not cover its rows")
    return np.repeat(values[used], (ends[used] - begins[used]).astype(np.int64)).astype(np.int64)


def _points(group: Node, name: str, factor: float) -> _Found:
    if "Spot" not in group.names and not any(key.startswith("Spot") for key in group.names):
        return [Skipped(name, "it holds no spots")]
    table, offsets = group.require("Spot").table(), group.require("SpotTimeOffset").table()
    found: _Found = []
    statistics, features = None, {"ID": table["ID"].astype(np.int64)}
    if "StatisticsValue" in group.names:
        with _skipping(f"{name} statistics", found):
            loaded = Statistics(group)
            features |= loaded.columns("Spot", table["ID"])
            statistics = loaded
    spots = Spots(
        name=name,
        color=_color(group),
        time_indices=_spread(offsets["ID"], offsets["IndexBegin"], offsets["IndexEnd"], len(table)),
        positions=_scaled(np.stack([table[f"Position{axis}"] for axis in "ZYX"], axis=1), factor),
        radii=_scaled(table["Radius"], factor),
        features=features,
    )
    with _skipping(f"{name} tracks", found):
        found += _tracks(group, spots, statistics)
    return [spots, *found]


def _tracks(group: Node, spots: Spots, statistics: Statistics | None) -> _Found:
    names = ["Track0", "TrackObject0", "TrackEdge0"]
    if (main := group.get("MainTrackTable")) and len(rows := main.table()):
        names = [decode_text(rows[0][f"Track{part}Name"]) for part in ("", "Object", "Edge")]
    if names[0] not in group.names:
        return []
    tracks, members, edges = (group.require(name).table() for name in names)
    ids, count = spots.features["ID"], len(spots.radii)
    pairs = rows_of(ids, np.stack([edges["ID_ObjectA"], edges["ID_ObjectB"]], axis=1))
    begins, ends = tracks["IndexTrackObjectBegin"], tracks["IndexTrackObjectEnd"]
    track_rows = np.zeros(count, np.int64)
    track_rows[_require_rows(rows_of(ids, members["ID_Object"]), count)] = _spread(
        np.arange(len(tracks)), begins, ends, len(members)
    )
    columns = {"Imaris track ID": tracks["ID"]}
    columns |= statistics.columns("Track", tracks["ID"]) if statistics else {}
    features = {key: values[track_rows] for key, values in columns.items() if len(tracks)}
    built = build_tracks(spots, _require_rows(pairs, count), features)
    return [built] if built else []


def _old_points(group: Node, name: str, factor: float) -> _Found:
    coordinates = _scaled(group.require("CoordsXYZR").table().reshape(-1, 4), factor)
    spots = Spots(
        name=name,
        color=_color(group),
        time_indices=group.require("Time").table().reshape(len(coordinates)).astype(np.int64),
        positions=coordinates[:, 2::-1],
        radii=coordinates[:, 3],
        features={},
    )
    found: _Found = [spots]
    with _skipping(f"{name} tracks", found):
        if edges := group.get("Edges"):
            pairs = _require_rows(edges.table().reshape(-1, 2), len(coordinates))
            found += filter(None, [build_tracks(spots, pairs, {})])
    return found


def _mesh(group: Node, name: str, factor: float) -> _Found:
    vertices = group.require("Vertices").table().reshape(-1, 6)
    faces = _require_rows(group.require("Triangles").table().reshape(-1, 3), len(vertices))
    parts = group.require("TimeNVerticesNTriangles").table().reshape(-1, 3).astype(np.int64)
    times, vertex_counts, face_counts = parts.T
    vertex_ends, face_ends = np.cumsum(vertex_counts), np.cumsum(face_counts)
    first_vertices = vertex_ends - vertex_counts
    part_of_face = _spread(np.arange(len(parts)), face_ends - face_counts, face_ends, len(faces))
    # Vertex numbers restart in each surface, unless some are too large for that.
    if (faces < vertex_counts[part_of_face, np.newaxis]).all():
        faces = faces + first_vertices[part_of_face, np.newaxis]
    surface = Surface(
        name=name,
        color=_color(group),
        time_indices=_spread(times, first_vertices, vertex_ends, len(vertices)),
        vertices=_scaled(vertices[:, 2::-1], factor),
        faces=faces,
    )
    return [surface]
