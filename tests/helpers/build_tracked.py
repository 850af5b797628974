"""An IMS movie with three tracks, whose spots and tracks all have statistics."""

import h5py
import numpy as np
from build_other import counts, write_ims
from build_scene import add_xml, object_group, table

FRAMES, TRACKS = 6, 3
SPOT_STATISTICS = {"Intensity Mean": "", "Area": "um^2", "Position X": "um", "Quality": ""}
TRACK_STATISTICS = {"Track Length": "um", "Track Duration": "s"}
OBJECTIVE = {"LensPower": "63", "NumericalAperture": "1.3"}


def write_tracked(path, corner=(-3, 20, 10), depth=4, seconds=None, seed=0):
    """Spot n is on track n % 3, in frame n // 3, and has the ID 100 + n."""
    shape, steps = (depth, 8, 12), (2, 0.5, 0.25)
    image = dict(OBJECTIVE)
    for index, low, size, step in zip((2, 1, 0), corner, shape, steps, strict=True):
        image |= {f"ExtMin{index}": low, f"ExtMax{index}": low + size * step}
    seconds = seconds or range(0, 10 * FRAMES, 10)
    stamps = [f"2024-05-06 07:{at // 60:02}:{at % 60:02}.000" for at in seconds]
    write_ims(path, counts((FRAMES, 1, *shape), seed=seed), image=image, stamps=stamps)
    frames, tracks = np.divmod(np.arange(FRAMES * TRACKS), TRACKS)
    pixels = np.column_stack([tracks % depth + 0.25, 2 * tracks + 1.5, frames + 2.5])
    with h5py.File(path, "a") as file:
        _add_spots(file, corner + pixels * steps, frames, tracks)
        add_xml(file, "")
    return path


def _add_spots(file, positions, frames, tracks):
    group = object_group(file, "Scene8/Content/Points0", "cells", 200001)
    ids, track_ids = 100 + np.arange(len(frames)), 10**9 + np.arange(TRACKS)
    z, y, x = positions.astype("f4").T
    table(group, "Spot", ID=ids, PositionX=x, PositionY=y, PositionZ=z, Radius=0 * x + 0.5)
    begins = np.arange(FRAMES) * TRACKS
    table(
        group, "SpotTimeOffset", ID=np.arange(FRAMES), IndexBegin=begins, IndexEnd=begins + TRACKS
    )
    table(group, "Category", ID=[1, 2], CategoryName=["Spot", "Track"])
    units = SPOT_STATISTICS | TRACK_STATISTICS
    categories = [1 if name in SPOT_STATISTICS else 2 for name in units]
    kinds = {
        "ID": np.arange(len(units)),
        "ID_Category": categories,
        "ID_FactorList": [0] * len(units),
    }
    table(group, "StatisticsType", **kinds, Name=[*units], Unit=[*units.values()])
    rows = [
        (owner, kind, 10.0 * kind + number)
        for kind, category in enumerate(categories)
        for number, owner in enumerate(ids if category == 1 else track_ids)
    ]
    owners, kinds, values = zip(*rows, strict=True)
    table(group, "StatisticsValue", ID_Object=owners, ID_StatisticsType=kinds, Value=values)
    table(group, "TrackEdge0", ID_ObjectA=ids[:-TRACKS], ID_ObjectB=ids[TRACKS:])
    table(group, "TrackObject0", ID_Object=ids[np.argsort(tracks, kind="stable")])
    begins = np.arange(TRACKS) * FRAMES
    ranges = {"IndexTrackObjectBegin": begins, "IndexTrackObjectEnd": begins + FRAMES}
    table(group, "Track0", ID=track_ids, **ranges)
