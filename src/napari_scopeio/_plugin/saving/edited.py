"""Comparing a layer's points with the points in its file, for frames, positions and edits."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model import Axis, Image, Localisations, MeasurementPoints, Spots, Tracks
from ..._model.axis import SPATIAL
from ..._model.cutting import frames_after_cut
from ..._model.objects import SAME_PLACE, of_rows
from ..._model.statistics import MOVED, NEW_INTERVAL, RESCALED, RETIMED, Edit, mirrored, shifted
from ..._model.views import axis_named
from ..._text import quoted
from ..layer_axes import pixel_coordinates
from ..provenance import Provenance
from .locating import Floats, is_own, locate
from .placement import Picture
from .rows import Table


class EditedPoints:
    def __init__(
        self,
        data: Floats,
        state: Mapping[str, Any],
        provenance: Provenance | None,
        item: Spots | Tracks | MeasurementPoints | None,
        images: Mapping[Picture, Image],
    ) -> None:
        self._data, self._state, self._provenance, self._item = data, state, provenance, item
        self._located = locate(data, state, provenance, images)
        self._is_foreign = provenance is not None and not is_own(provenance, self._located.picture)
        self._read = np.empty((0, data.shape[1]))
        """The layer's data as it was read from the file."""
        self._names = [axis.name for axis in self._located.shown.axes]
        self.is_comparable = False
        if provenance and item and item._image and len(provenance.axes) == data.shape[1]:
            self._read = pixel_coordinates(
                item._image, provenance.axes, item.positions, item.time_indices
            )
            self._names, self.is_comparable = [axis.name for axis in provenance.axes], True
        self.rows = np.full(len(data), -1)
        """For each point, its row in the file; -1 for a new point."""

    def _table(self, ids: Any, data: Floats) -> Table:
        frames = data[:, self._names.index("T")] if "T" in self._names else np.zeros(len(data))
        return Table(ids, frames, data[:, [name != "T" for name in self._names]])

    def tables(self, ids: Any, stored_ids: Any) -> tuple[Table, Table]:
        return self._table(ids, self._data), self._table(stored_ids, self._read)

    @property
    def has_new_data(self) -> bool:
        return not np.array_equal(self._data, self._read)

    def _as_read(self, name: str) -> Floats:
        """The pixel or frame in which each point was read; NaN for a new one."""
        column = (
            self._read[:, self._names.index(name)] if name in self._names else 0 * self._read[:, 0]
        )
        return of_rows(column, self.rows)

    @property
    def is_moved_in_layer(self) -> NDArray[np.bool_]:
        now = self._table(None, self._data).pixels
        read = np.column_stack([self._as_read(name) for name in self._names if name != "T"])
        return np.asarray(~(np.abs(now - read) <= SAME_PLACE).all(axis=1))

    @property
    def length(self) -> float:
        return self._located.length(self._is_foreign)

    @cached_property
    def _positions(self) -> Floats:
        located = self._located
        positions = located.positions(self._is_foreign)
        for number, name in enumerate(SPATIAL):
            if not np.isnan(positions[:, number]).all():
                continue
            found = located.along(name)
            # A layer on a single plane has no Z axis. Each point then keeps its stored Z.
            own = np.full(len(positions), np.nan)
            if self._item and self._item._image and self.is_comparable:
                shift = 0.0 if self._is_foreign else _shift(self._item._image, located.image, name)
                own = of_rows(self._item.positions[:, number], self.rows) + shift
            elif (
                self._provenance and isinstance(self._provenance.item, Localisations) and not found
            ):
                own[:] = 0
            positions[:, number] = np.where(np.isnan(own), located.middle(name), own)
        return positions

    @cached_property
    def _frames(self) -> NDArray[np.int64]:
        """The frame of the saved image that each point is in; -1 if that has been cut away."""
        located, column = self._located, self._located.column_named("T")
        own = None if column is None else self._data[:, column]
        number, axis = located.time_axis or (None, None)
        if own is not None and self._item and self._is_foreign:
            return _whole(own)
        frames = np.zeros(len(self._data), np.int64)
        if axis is not None and number in located.columns:
            indices = located.indices[:, number]
            frames = _whole(indices)
            # A point goes to the nearest frame, unless the point's own frame was cut away.
            reach = SAME_PLACE if self._counts_frames(number) else 0.5 - SAME_PLACE
            is_between = np.abs(indices - frames) > reach
            frames[is_between & (frames >= 0) & (frames < axis.size)] = -1
        picks = located.picture.frames or self._all_frames()
        if picks is None or own is None:
            return frames
        # A lazy slice knows which frames it kept, even if the layer's scale was not adjusted.
        is_as_read = own == self._as_read("T") if self._item else np.full(len(own), axis is None)
        return np.where(is_as_read, frames_after_cut(_whole(own), picks), frames)

    def _all_frames(self) -> range | None:
        """The range of all frames if only the movie's time step may have changed, else None.

        With this range, spots keep their frame numbers.
        """
        located, column = self._located, self._located.column_named("T")
        found = located.along("T")
        if not (self._item and self._item._image and found) or column is None:
            return None
        shown, given = located.shown.axes[column], located.shown.givens[column]
        is_as_given = given is not None and shown._replace(size=given.size).lies_on(given)
        size = axis_named(self._item._image, "T").size
        is_forward = (found[1].scale or 1) > 0
        return range(size) if is_as_given and is_forward and found[1].size == size else None

    def _has_unknown_frames(self) -> bool:
        """Whether the movie has lost frames, and neither a slice nor its layer says which."""
        picture, found = self._located.picture.model, self._located.along("T")
        if not (self._item and found) or self._is_foreign or picture.picks("T"):
            return False
        pairs = zip(picture.shown.axes, picture.shown.givens, strict=True)
        return any(
            given
            and given.name == "T"
            and given.size != shown.size
            and shown._replace(size=given.size).lies_on(given)
            for shown, given in pairs
        )

    def _counts_frames(self, number: int) -> bool:
        """Whether the points' times are frame numbers of the original movie, since thinned out."""
        located = self._located
        step = located.shown.axes[located.columns[number]]
        givens = [*located.picture.model.shown.givens, *located.shown.givens]
        is_whole = bool((self._data[:, located.columns[number]] % 1 == 0).all())
        is_coarser = abs(located.picture.shown.axes[number].scale) > abs(step.scale) * 1.5
        return (
            is_whole
            and is_coarser
            and any(g and g.name == "T" and step.has_step_of(g) for g in givens)
        )

    def is_in_a_frame(self, notes: list[str]) -> NDArray[np.bool_]:
        size = self._located.time_axis[1].size if self._located.time_axis else 1
        is_kept = (self._frames >= 0) & (self._frames < size)
        if count := len(is_kept) - is_kept.sum():
            notes.append(
                f"{count} spots of {quoted(self._state['name'])} are left out, since they lie "
                "outside the frames of their saved image"
            )
        return is_kept

    def fields(self, notes: list[str]) -> dict[str, Any]:
        """The constructor arguments that every kind of object takes."""
        notes += self._missing_axes()
        if self._has_unknown_frames():
            notes.append(
                f"it is not known which frames {quoted(self._located.picture.name)} has kept, so "
                "its objects are saved in the frames in which they are shown"
            )
        return {
            "positions": self._positions,
            "time_indices": self._frames,
            "is_visible": self._state.get("visible", True),
            "_key": self._item and self._item._key,
            "_image": self._located.image,
        }

    def _missing_axes(self) -> Iterator[str]:
        located, name = self._located, quoted(self._state["name"])
        for number, axis in enumerate(located.picture.axes):
            if axis and axis.size > 1 and axis.name != "C" and number not in located.columns:
                place = (
                    "in the middle of the stack" if axis.name in SPATIAL else "at the first time"
                )
                if not (self._item and axis.name in SPATIAL):
                    yield f"{name} has no axis {quoted(axis.name)}, so it is saved {place}"
        is_cut = located.picture.frames is not None or (self._item and self._is_foreign)
        for column, own in enumerate(located.shown.axes):
            has_place = column in located.columns.values() or own.name in SPATIAL
            varies = len(self._data) and np.ptp(self._data[:, column]) > 0
            if varies and not has_place and not (own.name == "T" and is_cut):
                yield f"{name} is saved without its axis {quoted(own.name)}, which its image lacks"

    def edits(self) -> Iterator[Edit]:
        """The edits to the file's points, which decide which statistics are still true."""
        item = self._item
        if item is None or item._image is None or not self.is_comparable:
            return
        for number, name in enumerate(SPATIAL):
            old = axis_named(item._image, name)
            shifts = self._positions[:, number] - of_rows(item.positions[:, number], self.rows)
            is_in_place = np.abs(shifts) <= SAME_PLACE * abs(old.scale or 1.0)
            yield from self._edits_along(old, (self.rows >= 0) & ~is_in_place)
        if "T" in self._names:
            yield from self._edits_in_time(axis_named(item._image, "T"))

    def _edits_along(self, old: Axis, is_elsewhere: NDArray[np.bool_]) -> Iterator[Edit]:
        """The edits along one axis. A point at a new position in µm may still be on its pixel."""
        located, name = self._located, old.name
        index, new = located.along(name) or (None, old)
        is_on_its_pixel = np.full(len(self.rows), name not in self._names or old.size == 1)
        if index in located.columns and not self._is_foreign:
            picks = located.picture.picks(name) or range(old.size)
            offsets = picks.start + located.indices[:, index] * picks.step - self._as_read(name)
            is_on_its_pixel = np.abs(offsets) <= SAME_PLACE * abs(picks.step)
            if not _has_old_step(new, old, picks):
                yield Edit(RESCALED, is_elsewhere & is_on_its_pixel)
            if (new.scale or 1) * picks.step * (old.scale or 1) < 0:
                yield Edit(mirrored(name), is_elsewhere & is_on_its_pixel)
        yield Edit(MOVED, is_elsewhere & ~is_on_its_pixel)
        yield Edit(shifted(name), is_elsewhere)

    def _edits_in_time(self, old: Axis) -> Iterator[Edit]:
        located, is_known = self._located, self.rows >= 0
        own, read = self._data[:, self._names.index("T")], self._as_read("T")
        picks = located.picture.frames or range(old.size)
        is_renumbered = picks.start + self._frames * picks.step == read
        yield Edit(RETIMED, is_known & (own != read) & ~is_renumbered)
        _, new = located.along("T") or (None, old)
        is_same_clock = new.positions or _has_old_step(new, old, picks) or self._is_foreign
        if new.size == len(picks) > 1 and not is_same_clock:
            yield Edit(NEW_INTERVAL, is_known)


def _has_old_step(new: Axis, old: Axis, picks: range) -> bool:
    steps = (abs((old.scale or 1.0) * factor) for factor in (1, picks.step))
    return any(math.isclose(abs(new.scale or 1.0), step, rel_tol=1e-6) for step in steps)


def _whole(indices: Floats) -> NDArray[np.int64]:
    return np.nan_to_num(indices, nan=-1).clip(-1, 2**31).round().astype(np.int64)


def _shift(old: Image, new: Image, name: str) -> float:
    """How far a single plane has been moved along an axis of length 1, such as Z."""
    before, after = axis_named(old, name), axis_named(new, name)
    return (after.origin or 0.0) - (before.origin or 0.0) if before.size == after.size == 1 else 0.0
