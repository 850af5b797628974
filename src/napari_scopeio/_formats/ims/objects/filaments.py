"""Filaments. Other readers count vertices per object or per tree, so both ways are tried."""

import numpy as np

from ...._errors import PartError
from ...._model import Filaments, Skipped
from .groups import Found, Group, spread
from .statistics import FeatureReader


def read_filaments(group: Group) -> Found:
    if "Vertex" not in group.node.names:
        reason = "filaments in the old layout are not read, since their sizes may be radii or "
        return [Skipped(group.name, reason + "diameters; save the file in a newer Imaris")]
    vertices, trees = group.table("Vertex"), group.table("Filament")
    if not len(trees):
        return [Skipped(group.name, "it holds no filaments")]
    table, numbers = group.table("Edge"), np.arange(len(trees))
    begins, ends = (trees[f"IndexVertex{end}"].astype(np.int64) for end in ("Begin", "End"))
    tree_of_vertex = spread(numbers, begins, ends, len(vertices))
    tree_of_edge = spread(numbers, trees["IndexEdgeBegin"], trees["IndexEdgeEnd"], len(table))
    edges = np.stack([table["VertexA"], table["VertexB"]], axis=1).astype(np.int64)
    is_used = ends > begins
    stored = np.append(edges.ravel(), trees["IndexVertexRoot"][is_used].astype(np.int64))
    owners = np.append(np.repeat(tree_of_edge, 2), numbers[is_used])
    readings = [
        rows
        for rows in (stored, stored + begins[owners])
        if ((begins[owners] <= rows) & (rows < ends[owners])).all()
    ]
    if not readings:
        raise PartError("its edges lead out of their trees")
    if not np.array_equal(readings[0], readings[-1]):
        reason = "its edges can be read in two ways, which give different trees; Imaris shows them"
        return [Skipped(group.name, reason)]
    found: Found = []
    filaments = Filaments(
        time_indices=trees["ID_Time"].astype(np.int64)[tree_of_vertex],
        vertices=group.positions(vertices),
        radii=group.scaled(vertices["Radius"]),
        edges=readings[0][: edges.size].reshape(-1, 2),
        filament_indices=(np.cumsum(is_used) - 1)[tree_of_vertex],
        roots=readings[0][edges.size :],
        features=FeatureReader(group, found).columns("Filament", trees["ID"][is_used]),
        **group.common,
    )
    return [filaments, *found]
