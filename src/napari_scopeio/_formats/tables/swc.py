"""Filaments as SWC, in which each point names its parent, and comes after it."""

from collections import deque
from pathlib import Path

import numpy as np

from ..._model import Filaments

_UNDEFINED_TYPE = 0


def write_swc(path: Path, filaments: Filaments, time: int, unit: str | None) -> int:
    """Write the trees of one time point. Give the number of edges left out, which close loops."""
    is_chosen = filaments.time_indices == time
    edges = filaments.edges[is_chosen[filaments.edges[:, 0]]]
    neighbours: dict[int, list[int]] = {}
    for first, second in edges.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    numbers: dict[int, int] = {}
    lines = [f"# X, Y, Z and radius in {'micrometres' if unit else 'pixels'}"]
    edges_left = len(edges)
    # A piece that is not joined to its tree's root gets a root of its own.
    for root in [*filaments.roots[is_chosen[filaments.roots]], *np.flatnonzero(is_chosen)]:
        waiting = deque([(int(root), -1)])
        while waiting:
            vertex, parent = waiting.popleft()
            if vertex in numbers:
                continue
            number = numbers[vertex] = len(numbers) + 1
            values = (*filaments.vertices[vertex, ::-1], filaments.radii[vertex])
            lines.append(
                f"{number} {_UNDEFINED_TYPE} {' '.join(f'{x:.9g}' for x in values)} {parent}"
            )
            edges_left -= parent != -1
            waiting.extend((each, number) for each in neighbours.get(vertex, ()))
    path.write_text("\n".join(lines) + "\n", "ascii", newline="\n")
    return edges_left
