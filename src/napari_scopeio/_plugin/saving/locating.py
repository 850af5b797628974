"""Where the points of a layer lie in the image that they belong to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model import Axis, Image, Localisations
from ..._model.axis import SPATIAL, edge_of
from ..._model.views import axis_named
from ..._units import MICROMETRE
from ..layer_axes import NO_LABEL
from ..provenance import Provenance
from .placement import Picture
from .shown import Shown

Floats = NDArray[np.float64]


class Located:
    """Points in the pixel coordinates of one image layer.

    If the image is saved without its rotation or shear, the points lose that transform too.
    """

    def __init__(self, data: Floats, shown: Shown, picture: Picture, image: Image) -> None:
        self.shown, self.picture, self.image = shown, picture, image
        matrix = shown.matrix
        self.world = data @ matrix[:-1, :-1].T + matrix[:-1, -1]
        self.columns = _paired_columns(shown, picture)
        """For each axis of the picture's layer, the column of the points that runs along it."""
        self._factors = {
            n: _unit_factor(shown, column, picture, n) for n, column in self.columns.items()
        }
        own = picture.shown.matrix
        middle = own @ [*((axis.size - 1) / 2 for axis in picture.shown.axes), 1]
        world = np.tile(middle, (len(data), 1))
        for number, column in self.columns.items():
            world[:, number] = self.world[:, column] * self._factors[number]
        self.indices = (world @ np.linalg.inv(own).T)[:, :-1]

    @property
    def share_inside(self) -> float:
        sizes = np.array([axis.size for axis in self.picture.shown.axes])
        is_inside = ((self.indices >= -0.5) & (self.indices <= sizes - 0.5)).all(axis=1)
        return float(is_inside.mean()) if len(is_inside) else 0.0

    def along(self, *names: str) -> tuple[int, Axis] | None:
        """The picture's axis of one of these names, and its number."""
        found = ((n, a) for n, a in enumerate(self.picture.axes) if a and a.name in names)
        return next(found, None)

    @property
    def time_axis(self) -> tuple[int, Axis] | None:
        names = (a.name for a in self.image.axes if a.size > 1 and a.name not in ("C", *SPATIAL))
        return self.along(*names)

    def column_named(self, name: str) -> int | None:
        """The points' column for this axis, unless it is a filler that only lines layers up."""
        pairs = enumerate(zip(self.shown.axes, self.shown.givens, strict=True))
        return next((n for n, (a, g) in pairs if a.name == name and not (g and g.size == 1)), None)

    def positions(self, is_foreign: bool) -> Floats:
        """Z, Y and X in µm; NaN where the points have no such axis.

        `is_foreign` points were found on another image, and keep their own positions in µm.
        """
        positions = np.full((len(self.world), 3), np.nan)
        for values, name in zip(positions.T, SPATIAL, strict=True):
            number, axis = self.along(name) or (None, None)
            column = self.column_named(name)
            is_measured = column is not None and self.shown.axes[column].unit == MICROMETRE
            if axis and number in self.columns and not (is_foreign and is_measured):
                values[:] = edge_of(axis) + (self.indices[:, number] + 0.5) * (axis.scale or 1.0)
            elif column is not None and (is_measured or not self._lies_on_filler(column)):
                values[:] = self.world[:, column]
        return positions

    def _lies_on_filler(self, column: int) -> bool:
        return len(self.shown.axes) - column <= len(self.picture.axes)

    def middle(self, name: str) -> float:
        axis = axis_named(self.image, name)
        return edge_of(axis) + axis.size * (axis.scale or 1.0) / 2

    def length(self, is_foreign: bool) -> float:
        """The length in µm of a step of 1 along the last axis of the points."""
        step = self.shown.matrix[:-1, -2]
        last, axis = len(self.picture.axes) - 1, self.picture.axes[-1]
        if is_foreign or axis is None or last not in self.columns:
            return float(np.linalg.norm(step))
        pixel = np.linalg.norm(self.picture.shown.matrix[:-1, -2])
        return float(np.linalg.norm(step) * self._factors[last] / pixel * abs(axis.scale or 1.0))


def _paired_columns(shown: Shown, picture: Picture) -> dict[int, int]:
    """Map the picture's axes to columns of the points: by name, else from the end as in napari."""
    columns, offset = {}, len(picture.axes) - len(shown.axes)
    names = [axis.name if axis else "" for axis in picture.axes]
    own_names = [axis.name for axis in shown.axes]
    for column, (axis, given) in enumerate(zip(shown.axes, shown.givens, strict=True)):
        is_named = given is not None or not NO_LABEL.fullmatch(axis.label)
        is_slider, number = column < len(shown.axes) - 2, column + offset
        if is_slider and given is not None and given.size == 1:
            continue
        if is_named and axis.name in names:
            columns[names.index(axis.name)] = column
        elif number >= 0 and names[number]:
            is_free = not is_slider and names[number] not in own_names
            columns |= {number: column} if is_free or not is_named else {}
    return columns


def _unit_factor(shown: Shown, column: int, picture: Picture, number: int) -> float:
    """The factor from the points' world units to the picture's along one axis.

    If the two layers have different kinds of unit, napari lines up their bare numbers.
    """
    own, other = shown.axes[column], picture.shown.axes[number]
    if own.unit == other.unit:
        return 1.0
    return (shown.raw[column].scale / own.scale) * (other.scale / picture.shown.raw[number].scale)


def is_own(provenance: Provenance | None, picture: Picture) -> bool:
    """Whether a picture shows the image that objects were found on."""
    under = picture.model.provenance
    if provenance is None or under is None:
        return False
    is_minflux = isinstance(provenance.item, Localisations)
    return (
        under.file is provenance.file if is_minflux else under.acquisition == provenance.acquisition
    )


def locate(
    data: Floats,
    state: Mapping[str, Any],
    provenance: Provenance | None,
    images: Mapping[Picture, Image],
) -> Located:
    """Find the points' image: the image from their own file, else the one holding most points."""
    shown = Shown(state, [0] * data.shape[1], provenance.axes if provenance else ())
    own = [picture for picture in images if is_own(provenance, picture)]
    # Imaris objects belong to their own image, however it is cropped. For other points, prefer the
    # images that contain them.
    is_settled = (
        bool(own) and provenance is not None and not isinstance(provenance.item, Localisations)
    )
    candidates, sample = own or [*images], data[:: len(data) // 1000 + 1]

    def fit(picture: Picture) -> tuple[float, ...]:
        located = Located(sample, shown, picture, images[picture])
        inside = 1.0 if is_settled else located.share_inside
        pairs = [(shown.axes[c], picture.shown.axes[n]) for n, c in located.columns.items()]
        unpaired = sum(axis is not None for axis in picture.axes) - len(pairs)
        has_its_steps = all(axis.has_step_of(other) for axis, other in pairs)
        is_image = picture.kind == "image"
        return inside > 0, len(pairs), -unpaired, is_image, round(inside, 1), has_its_steps

    best = max(candidates, key=fit) if candidates[1:] else candidates[0]
    return Located(data, shown, best, images[best])
