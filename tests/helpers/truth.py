"""A plain model of what a viewer's layers mean, and a comparison of it with a saved file.

It uses only the public API, so that it can be run against a release.
"""

import itertools
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pytest

import napari_scopeio as scopeio

BARE = (".dbl", ".arf")


def centres(axis):
    """In µm or seconds; None without calibration."""
    if axis.unit is None or axis.scale is None:
        return None
    return np.array(axis.positions or (axis.origin or 0) + axis.scale * np.arange(axis.size))


def rows_of(tracks, spots):
    pairs = zip(tracks.positions, tracks.time_indices, strict=True)
    return [
        ((spots.positions == at).all(axis=1) & (spots.time_indices == t)).argmax()
        for at, t in pairs
    ]


@dataclass(eq=False)
class Picture:
    layer: object
    values: np.ndarray
    places: dict
    """For each axis of the values, by name: the centres of its pixels, or None."""
    date: datetime | None
    settings: dict
    is_labels: bool = False
    unplaced: frozenset = frozenset()
    """The axes that have a step, but no position."""

    @classmethod
    def of(cls, layer, image):
        places = {axis.name: centres(axis) for axis in image.axes}
        settings = dict(image.metadata.get("acquisition", {}))
        is_labels = type(layer).__name__ == "Labels"
        unplaced = frozenset(axis.name for axis in image.axes if axis.origin is None)
        values = np.asarray(image.data)
        return cls(layer, values, places, image.start_time, settings, is_labels, unplaced)


@dataclass(eq=False)
class Spot:
    place: np.ndarray
    seconds: float | None
    features: dict
    is_there: bool = True


@dataclass(eq=False)
class Cloud:
    """A layer of points, and the tracks through them."""

    layer: object
    spots: list
    """In the order of the layer's rows."""
    is_minflux: bool = False
    tracks_layer: object = None
    tracks: dict = field(default_factory=dict)
    """The spots of each track, by its id."""
    deleted_tracks: set = field(default_factory=set)
    needs_notice: set = field(default_factory=set)
    """Spots that have lost a statistic."""

    @classmethod
    def of(cls, layer, item, seconds):
        features = {k: v for k, v in item.features.items() if v.dtype.kind == "f"}
        spots = [
            Spot(
                place.copy(),
                None if seconds is None else seconds[frame],
                {name: values[row] for name, values in features.items()},
            )
            for row, (place, frame) in enumerate(
                zip(item.positions, item.time_indices, strict=True)
            )
        ]
        return cls(layer, spots, isinstance(item, scopeio.Localisations))

    def add_tracks(self, spots, file):
        for item in (item for item in file.objects if item.name == f"{spots.name} tracks"):
            for branch, row in zip(item.branch_ids, rows_of(item, spots), strict=True):
                self.tracks.setdefault(branch, []).append(self.spots[row])


@dataclass(eq=False)
class Specimen:
    """Pictures on one grid, and the points in them."""

    pictures: list
    clouds: list = field(default_factory=list)
    is_turned: bool = False

    @property
    def layers(self):
        tracks = [cloud.tracks_layer for cloud in self.clouds if cloud.tracks_layer is not None]
        return [each.layer for each in (*self.pictures, *self.clouds)] + tracks


def check_picture(picture, image, suffix, notice):
    """A notice excuses a loss only where the format cannot hold the value."""
    values, data = picture.values, np.asarray(image.data)
    if suffix in BARE:
        assert np.array_equal(data.squeeze(), values.squeeze())
        for word, is_there in (("date", picture.date), ("metadata", picture.settings)):
            if is_there:
                assert word in notice
        return
    axes = {axis.name: axis for axis in image.axes}
    assert [name for name in axes if axes[name].size > 1] == [
        name for name, size in zip(picture.places, values.shape, strict=True) if size > 1
    ]
    data = data.reshape(values.shape)
    for number, (name, wanted) in enumerate(picture.places.items()):
        if name not in axes:
            continue
        found = centres(axes[name])
        if wanted is None or found is None:
            if found is not None:  # IMS has no uncalibrated axes
                assert (suffix, "uncalibrated" in notice) == (".ims", True), name
            if wanted is not None:
                assert "lost its units" in notice
            if "reversed" in notice and not np.array_equal(data, values):
                return  # without places, the model cannot tell which axis was turned round
            continue
        if len(wanted) > 1 and wanted[0] > wanted[1] and found[0] < found[1]:
            assert "reversed" in notice
            found, data = found[::-1], np.flip(data, number)
        if name in picture.unplaced:
            found = found - found[0] + wanted[0]
        elif name == "T" and picture.date:
            found = found + (image.start_time - picture.date).total_seconds()
        is_excused = name == "T" and (
            "true positions are unknown" in notice or "times of" in notice
        )
        assert is_excused or found == pytest.approx(wanted, abs=1e-4), name
    assert np.array_equal(data, values)
    if picture.date and "T" not in axes:
        assert 0 <= (image.start_time - picture.date).total_seconds() <= 400 or "times of" in notice
    if picture.settings:
        assert image.metadata["acquisition"] == picture.settings


def check_cloud(cloud, picture, file, notice, has_tracks_layer):
    """Compare with an IMS file that has the picture in which the points lie."""
    seconds = picture.places.get("T")
    kept = [x for x in cloud.spots if seconds is None or np.isclose(seconds, x.seconds).any()]
    if len(kept) < len(cloud.spots):
        assert "left out" in notice
    found = [x for x in file.objects if x.name == cloud.layer.name and isinstance(x, scopeio.Spots)]
    assert [len(each.positions) for each in found] == ([len(kept)] if kept else [])
    if not kept:
        return
    (spots,), rows = found, {}
    for spot in kept:
        frame = 0 if seconds is None else np.isclose(np.sort(seconds), spot.seconds).argmax()
        is_near = np.isclose(spots.positions, spot.place, rtol=1e-7, atol=1e-4) | np.isnan(
            spot.place
        )
        (rows[spot],) = np.flatnonzero(is_near.all(axis=1) & (spots.time_indices == frame))
        for name, value in spot.features.items():
            saved = spots.features[name][rows[spot]] if name in spots.features else np.nan
            assert saved == pytest.approx(value, nan_ok=True), name
    if cloud.needs_notice & {*kept}:
        assert "untrue" in notice

    wanted = set()
    for number, track in cloud.tracks.items():
        if not (has_tracks_layer and number in cloud.deleted_tracks):
            members = [x for x in track if np.isclose(seconds, x.seconds).any()]
            pairs = (pair for pair in itertools.pairwise(members) if all(x in rows for x in pair))
            wanted |= {(rows[first], rows[second]) for first, second in pairs}
    links = set()
    for tracks in (x for x in file.objects if x.name == f"{spots.name} tracks"):
        own = rows_of(tracks, spots)
        is_linked = np.diff(tracks.branch_ids) == 0
        links |= set(itertools.compress(itertools.pairwise(own), is_linked))
    assert links == wanted
