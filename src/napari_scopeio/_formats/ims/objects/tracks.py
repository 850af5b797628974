"""Imaris's graph of edges between spots, as napari's unbranched tracks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._model import Spots, Tracks

Indices = NDArray[np.int64]


def build_tracks(
    spots: Spots, edges: Indices, features: Mapping[str, NDArray[Any]]
) -> Tracks | None:
    """`edges` are pairs of rows of the spots; `features` have a value for each spot."""
    times, count = spots.time_indices, len(spots.time_indices)
    first, second = edges[times[edges[:, 0]] != times[edges[:, 1]]].T
    is_forward = times[first] < times[second]
    pairs = np.unique(np.where(is_forward, first * count + second, second * count + first))
    if not len(pairs):
        return None
    earlier, later = np.divmod(pairs, count)
    outgoing, incoming = np.bincount(earlier, minlength=count), np.bincount(later, minlength=count)
    continues = (outgoing[earlier] == 1) & (incoming[later] == 1)

    # Each spot points to its predecessor. Following the pointers finds its branch's first spot.
    head = np.arange(count)
    head[later[continues]] = earlier[continues]
    while not np.array_equal(further := head[head], head):
        head = further
    is_linked = outgoing + incoming > 0
    branch = (np.cumsum(is_linked & (head == np.arange(count))) - 1)[head]

    parents: dict[int, list[int]] = {}
    joints = zip(
        branch[later[~continues]].tolist(), branch[earlier[~continues]].tolist(), strict=True
    )
    for child, parent in joints:
        parents.setdefault(child, []).append(parent)
    rows = np.flatnonzero(is_linked)
    rows = rows[np.lexsort((times[rows], branch[rows]))]
    return Tracks(
        name=f"{spots.name} tracks",
        color=spots.color,
        time_indices=times[rows],
        positions=spots.positions[rows],
        branch_ids=branch[rows],
        parents=parents,
        features={name: values[rows] for name, values in features.items()},
    )
