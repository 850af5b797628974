"""Surfaces as the octrees of Imaris 9, built cell by cell from a field of signed distances."""

import itertools

import numpy as np
from build_scene import object_group, table

CHILDREN = [np.array([c >> 2, c >> 1 & 1, c & 1]) for c in range(8)]
INSIDE = [2**64 - 1] * 4


def ball(radius, shape):
    """Distances from -1 to 1 on a grid of points, above 0 inside."""
    offsets = np.indices(shape) - (np.reshape(shape, (3, 1, 1, 1)) - 1) / 2
    return np.clip((radius - np.sqrt((offsets**2).sum(0))) / 2, -1, 1)


def _record(field, corner, size):
    """None for a cell outside, or its four words."""
    if (corner >= np.array(field.shape) - 1).any():
        return None
    part = field[tuple(slice(a, a + n + 1) for a, n in zip(corner, size, strict=True))]
    if (part <= 0).all():
        return None
    if (part > 0).all() and part.shape == tuple(size + 1):
        return INSIDE
    values = np.array([part[tuple(-child)] for child in CHILDREN])
    codes = np.rint(4096 + 4095 * np.sign(values) * np.sqrt(np.abs(values))).astype("<u2")
    return [*(codes | 0x2000).view("<u8").tolist(), 0, 0]


def encode(field, run=5):
    """The levels' sampling, and the blocks. Each `run` nodes have their children in one block."""
    powers = np.ceil(np.log2(np.maximum(np.array(field.shape) - 1, 1))).astype(int)
    levels = [1 + (powers > depth) for depth in range(max(1, powers.max()))]
    blocks = [{"parent": 0, "depth": 0, "cells": [(np.zeros(3, int), 2**powers)]}]
    for number, block in enumerate(blocks):
        block |= {"nodes": [], "leaves": [], "splits": []}
        sampling, below = levels[block["depth"]], []
        for index, (corner, size) in enumerate(block["cells"]):
            word, size = len(below) | len(block["leaves"]) * 2 << 32, size // sampling
            for bit, child in enumerate(CHILDREN):
                at = corner + child * size
                if (child < sampling).all() and (record := _record(field, at, size)):
                    block["leaves"] += record
                    word |= 1 << 56 + bit
                    if record is not INSIDE and block["depth"] + 1 < len(levels):
                        word |= 1 << 24 + bit
                        below.append((at, size))
            block["nodes"].append(word)
            if below and (index % run == run - 1 or index + 1 == len(block["cells"])):
                block["splits"].append(index + 1)
                blocks.append({"parent": number, "depth": block["depth"] + 1, "cells": below})
                below = []
    return levels, blocks


def octree_tables(surfaces, step):
    """`surfaces` are (field, Z, Y and X of its first point, time), in order of time."""
    models, details, levels, blocks, splits, words, cache = [], [], [], [], [], [], {}
    for row, (field, low, time) in enumerate(surfaces):
        own_levels, own = cache.get(id(field)) or cache.setdefault(id(field), encode(field))
        size = np.array(field.shape) - 1
        high = np.add(low, size * step)
        model = {"ID_Time": time, "ID": 100 + 2 * row, "NumberOfLevels": len(own_levels)}
        for name, values in (("Size", size), ("ExtendMin", low), ("ExtendMax", high)):
            kind = int if name == "Size" else np.float32
            model |= {name + axis: kind(x) for axis, x in zip("ZYX", values, strict=True)}
        model |= {"DataCountPerChildNode": 8, "Threshold": np.float32(4096 / 8191)}
        models.append(model | _extend(levels, own_levels, "LevelInfo"))
        rows = [
            {"ParentBlockIndex": block["parent"]}
            | _extend(splits, block["splits"], "SplitOffsets")
            | _extend(words, block["nodes"], "Node")
            | _extend(words, block["leaves"], "Leaf")
            for block in own
        ]
        models[-1] |= _extend(blocks, rows, "BlockInfo")
        nodes, leaves = (sum(len(block[key]) for block in own) for key in ("nodes", "leaves"))
        centre = {f"CenterOfMass{a}": x for a, x in zip("ZYX", (low + high) / 2, strict=True)}
        details.append({"NodeCount": nodes, "DataCount": 2 * leaves} | centre)
    tables = {
        "SurfaceModel": models,
        "SurfaceModelInfo": details,
        "LevelInfo": [{f"Sampling{a}": n for a, n in zip("ZYX", x, strict=True)} for x in levels],
        "BlockInfo": blocks,
    }
    arrays = {
        name: np.rec.fromarrays([np.array([r[k] for r in rows]) for k in rows[0]], names=[*rows[0]])
        for name, rows in tables.items()
    }
    arrays["SplitOffset"] = np.array(splits, [("Data", "i8")])
    return arrays, np.array(words, "u8")


def _extend(rows, more, name):
    rows += more
    return {f"{name}Begin": len(rows) - len(more), f"{name}End": len(rows)}


def add_octrees(file, surfaces, step, width=512, edges=()):
    group = object_group(file, "Scene8/Content/MegaSurfaces0", "nuclei", 700001)
    file.create_group("Scene/Content/MegaSurfaces0").attrs["Id"] = 700001
    arrays, words = octree_tables(surfaces, step)
    group.update(arrays)
    rows = np.append(words, np.zeros(-len(words) % width, "u8")).view("i8").reshape(-1, width)
    group.create_dataset("BlockData", data=rows, chunks=(1, width), compression="gzip")
    ids, times = arrays["SurfaceModel"]["ID"], arrays["SurfaceModel"]["ID_Time"]
    frames, begins = np.unique(times, return_index=True)
    ends = [*begins[1:], len(ids)]
    table(group, "SurfaceTimeOffset", ID=frames, IndexBegin=begins, IndexEnd=ends)
    table(group, "Category", ID=[0], CategoryName=["Surface"])
    names = {"Name": ["Volume"], "Unit": ["um^3"]}
    table(group, "StatisticsType", ID=[7], ID_Category=[0], ID_FactorList=[0], **names)
    table(group, "StatisticsValue", ID_Object=ids, ID_StatisticsType=0 * ids + 7, Value=ids / 2)
    if edges:
        first, second = ids[np.array(edges)].T
        members = ids[sorted(set(itertools.chain(*edges)))]
        table(group, "TrackEdge0", ID_ObjectA=first, ID_ObjectB=second)
        table(group, "TrackObject0", ID_Object=members)
        ranges = {"IndexTrackObjectBegin": [0], "IndexTrackObjectEnd": [len(members)]}
        table(group, "Track0", ID=[10**9], **ranges)
    return group
