"""What a scene file lacks, since it has no image: a unit, and a grid for its objects to lie on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .... import _limits
from ...._errors import PartError
from ...._model import Axis, Filaments, Image, SceneObject, Surface
from ...._model.axis import SPATIAL, at_centres
from ...._model.building import from_stored
from ...._model.objects import meshing_of
from ...._places import Place
from ...._storage.arrays.regions import Region, Shape, shape_of
from ...._storage.arrays.source import Array, Source, make_token
from ...._storage.streams.files import FileRef
from ...._units import MICROMETRE, SECOND
from ..hdf.nodes import Node, hdf5_errors
from ..times import read_timing

_PIXELS_PER_SIDE = 256
_FLATTEST = 1e-3


class _Blank(Source):
    """All zeros. `files` lists the scene file, so that a save over that file is noticed."""

    def __init__(self, shape: Shape, file: FileRef) -> None:
        self.shape, self.chunks, self.dtype = shape, (1, 1, *shape[2:]), np.dtype(np.uint8)
        self.label, self.token, self._file = str(file.path), make_token("blank", shape), file

    def read(self, region: Region) -> Array:
        return np.zeros(shape_of(region), self.dtype)

    def files(self) -> set[Place]:
        return {self._file.location}


def _groups(root: Node, scenes: Sequence[str]) -> Iterator[Node]:
    with suppress(PartError), hdf5_errors():
        for content in filter(None, (root.get(f"{scene}/Content") for scene in scenes)):
            yield from (group for _, group in content.children() if group.is_group)


def stated_unit(root: Node, scenes: Sequence[str]) -> dict[str, str]:
    """Stand in for the missing Image section, with the first unit that an object states."""
    units = (group.text("Unit") for group in _groups(root, scenes))
    return {"Unit": next(filter(None, units), "um")}


def stand_in(
    root: Node, scenes: Sequence[str], objects: Sequence[SceneObject], has_unit: bool
) -> Image:
    """A blank image that spans the objects, with the frames that they were found in."""
    points, times = [np.empty((0, 3))], [0]
    for item in objects:
        located = item._centres if isinstance(item, Surface) and meshing_of(item) else item
        if located is not None:
            has_vertices = isinstance(located, Surface | Filaments)
            points.append(getattr(located, "vertices" if has_vertices else "positions"))
            times.append(int(located.time_indices.max(initial=0)))
    every = np.concatenate(points) if sum(map(len, points)) else np.zeros((1, 3))
    lows, lengths = every.min(axis=0), np.ptp(every, axis=0)
    step = float(lengths.max()) / (_PIXELS_PER_SIDE - 1) or 1.0
    time, start = Axis("T", min(max(times) + 1, _limits.AXIS_LENGTH)), None
    for group in _groups(root, scenes):
        with suppress(PartError, IndexError), hdf5_errors():
            seconds = (group.require("Time").table()["Birth"] / 1e9).tolist()
            if len(seconds) >= time.size and seconds == sorted(set(seconds)):
                time = at_centres(Axis("T", len(seconds), unit=SECOND), seconds)
                stamp = group.require("TimeBegin").table()["ObjectTimeBegin"][0]
                start = read_timing([bytes(stamp).decode("ascii", "replace")]).start
                break
    axes = [time] + [
        Axis(
            name, max(2, int(length / step) + 2), step, float(low), MICROMETRE if has_unit else None
        )
        for name, low, length in zip(SPATIAL, lows, lengths, strict=True)
    ]
    # Objects at a single depth get no Z axis, which would put them off a 2D image's sliders.
    if lengths[0] <= _FLATTEST:
        axes[1] = replace(axes[1], size=1)
    blank = _Blank(tuple(axis.size for axis in axes), root.file)
    return from_stored("Scene", axes, [blank], start_time=start)
