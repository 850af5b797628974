"""Spots, in the tables of Scene8 or in the plain arrays of Scene."""

from dataclasses import replace

import numpy as np

from ...._model import Skipped, Spots
from .groups import Found, Group, require_rows, skipping
from .statistics import FeatureReader
from .tracks import BRANCH_ID, build_tracks, read_tracks


def read_spots(group: Group) -> Found:
    if "CoordsXYZR" in group.node.names:
        return _old_spots(group)
    if not any(key.startswith("Spot") for key in group.node.names):
        return [Skipped(group.name, "it holds no spots")]
    table = group.table("Spot")
    found: Found = []
    reader = FeatureReader(group, found)
    spots = Spots(
        time_indices=group.times("SpotTimeOffset", len(table)),
        positions=group.positions(table),
        radii=group.scaled(table["Radius"]),
        features=reader.columns("Spot", table["ID"]),
        **group.common,
    )
    tracks = read_tracks(group, spots, reader)
    features = {name: values for name, values in spots.features.items() if name != BRANCH_ID}
    return [replace(spots, features=features), *tracks, *found]


def _old_spots(group: Group) -> Found:
    coordinates = group.scaled(group.table("CoordsXYZR").reshape(-1, 4))
    spots = Spots(
        time_indices=group.table("Time").reshape(len(coordinates)).astype(np.int64),
        positions=coordinates[:, 2::-1],
        radii=coordinates[:, 3],
        **group.common,
    )
    found: Found = [spots]
    with skipping(f"{group.name} tracks", found):
        if edges := group.node.get("Edges"):
            pairs = require_rows(edges.table().reshape(-1, 2), len(coordinates))
            found += filter(None, [build_tracks(spots, pairs, {})])
    return found
