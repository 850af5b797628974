"""Any chain of edits and saves: each fact is in the file, or a notice names it.

For a longer search, set SCOPEIO_CHAINS to the number of chains. Those are not seeded.
"""

import itertools
import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import corpus
import npe2
import numpy as np
import pytest
import tifffile
from build_minflux import flat_table, measurement, table_stack
from build_obf import NO_UNIT, Stack, write_obf
from build_other import arf_bytes, counts, write_bytes
from build_tracked import write_tracked
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from napari.components import ViewerModel
from napari.layers import Layer
from napari.layers._layer_actions import _project, _split_stack
from napari.utils.notifications import notification_manager
from truth import BARE, Cloud, Picture, Specimen, Spot, check_cloud, check_picture
from viewing import SCANS, scan

import napari_scopeio as scopeio

TAG = (
    '<root oprop_version="1"><doc><ExpControl><lightpath><objlens>100X oil</objlens></lightpath>'
    "</ExpControl></doc></root>"
)


def _stack(name, kind, offset):
    stack = scan(name, offsets=[offset] * len(SCANS[kind]), **SCANS[kind])
    return replace(stack, data=counts(stack.data.shape, seed=len(name)), tags={"imspector": TAG})


def _ome_tiff(path):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 1.5}
    tifffile.imwrite(path, counts((5, 7, 9)), metadata=sizes)
    return path


FILES = {
    "movie.ims": write_tracked,
    "far.ims": lambda p: write_tracked(p, (0, 50_000, 50_000), seconds=[0, 1, 2, 60, 120, 180]),
    "flat.ims": lambda p: write_tracked(p, (5, 40, 40), depth=1),
    "stack.msr": lambda p: write_obf(p, _stack("a", "stack", 1e-6), _stack("bb", "stack", 1e-6)),
    "minflux.obf": lambda p: write_obf(
        p, _stack("c", "plane", 0.0), table_stack(flat_table(measurement(8, depth=2e-7)))
    ),
    "bare.obf": lambda p: write_obf(
        p, Stack(counts((6, 9)), "d", ["", ""], [9, 6], units=[NO_UNIT] * 2)
    ),
    "other.ome.tif": _ome_tiff,
    "frames.arf": lambda p: write_bytes(p, arf_bytes(counts((3, 5, 6)), 16)),
}
SUFFIXES = [".ims", ".ims", ".ims", ".obf", ".ome.tif", ".ome.zarr", *BARE]
CUTS = [np.s_[::2], np.s_[1::2], np.s_[1:], np.s_[:-1], np.s_[::-1], np.s_[::3]]
NUMBER = st.integers(0, 11)


def one_of(items, number):
    return items[number % len(items)]


def column_of(layer, name):
    """Where an axis is among a layer's, or None. An axis of length 1 may have the same label."""
    pairs = enumerate(zip(layer.axis_labels, layer.data.shape, strict=True))
    return next((n for n, (label, size) in pairs if label == name and size > 1), None)


def changed(values, index, value):
    return [value if n == index else old for n, old in enumerate(values)]


class Chains(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        npe2.PluginManager.instance().discover()
        self.folder, self.viewer = Path(tempfile.mkdtemp()), ViewerModel()
        self.specimens, self.sources, self.notices = [], [], []
        self.numbers, self.is_plain = itertools.count(), True
        notification_manager.notification_ready.connect(self._hear)

    def _hear(self, notification):
        self.notices.append(str(notification.message))

    def teardown(self):
        notification_manager.notification_ready.disconnect(self._hear)
        self.viewer.layers.clear()
        shutil.rmtree(self.folder)

    def _name(self, layer):
        layer.name = f"layer{next(self.numbers)}"
        return layer

    def _open(self, path):
        layers = self.viewer.open(path, plugin="napari-scopeio")
        self.sources.append(path)
        grids, specimens = {}, {}
        for layer in layers:
            item = layer.metadata["scopeio"].item
            grid = layer.axis_labels, tuple(layer.scale), tuple(layer.translate)
            if isinstance(item, scopeio.Image):
                specimen = specimens.setdefault((grid, item.shape), Specimen([]))
                grids.setdefault(grid, []).append(specimen)
                specimen.pictures.append(Picture.of(self._name(layer), item))
            elif isinstance(item, scopeio.Localisations):
                # The model does not follow these through edits, as OBF saves them as they were.
                if type(layer).__name__ == "Points" and len(specimens) == 1:
                    next(iter(specimens.values())).clouds.append(
                        Cloud.of(self._name(layer), item, None)
                    )
            elif len(grids[grid]) > len(grids[grid][0].pictures):
                self.viewer.layers.remove(layer)  # its image could be either of two
            elif isinstance(item, scopeio.Spots):
                seconds = grids[grid][0].pictures[0].places.get("T")
                grids[grid][0].clouds.append(cloud := Cloud.of(self._name(layer), item, seconds))
                cloud.add_tracks(item, layer.metadata["scopeio"].file)
            else:
                grids[grid][0].clouds[-1].tracks_layer = layer
        self.specimens += specimens.values()

    @initialize(names=st.lists(st.sampled_from([*FILES]), min_size=1, max_size=2, unique=True))
    def open_files(self, names):
        for name in names:
            self._open(FILES[name](self.folder / name))

    def _edit(self, number):
        self.is_plain = False
        return one_of(self.specimens, number)

    def _clouds(self):
        pairs = ((x, cloud) for x in self.specimens for cloud in x.clouds)
        return [(x, cloud) for x, cloud in pairs if cloud.spots and not cloud.is_minflux]

    def _edit_cloud(self, number):
        self.is_plain = False
        return one_of(self._clouds(), number)

    @rule(number=NUMBER, axis=NUMBER, cut=st.sampled_from(CUTS))
    def cut(self, number, axis, cut):
        specimen = self._edit(number)
        first = specimen.pictures[0]
        name = one_of([*first.places, *first.places][: len(first.places) + 1], axis)
        index = list(first.places).index(name)
        picks = range(first.values.shape[index])[cut]
        if len(picks) < 2 or column_of(first.layer, name) is None:
            return
        for picture in specimen.pictures:
            layer, column = picture.layer, column_of(picture.layer, name)
            start, step = layer.translate[column], layer.scale[column]
            layer.data = layer.data[(*[slice(None)] * column, cut)]
            layer.scale = changed(layer.scale, column, step * picks.step)
            layer.translate = changed(layer.translate, column, start + picks[0] * step)
            picture.values = picture.values[(*[slice(None)] * index, cut)]
            places = picture.places[name]
            picture.places = picture.places | {name: None if places is None else places[cut]}

    @rule(number=NUMBER)
    def move(self, number):
        specimen = self._edit(number)
        if specimen.pictures[0].places["X"] is None:
            return
        for layer in specimen.layers:
            layer.translate = changed(layer.translate, layer.ndim - 1, layer.translate[-1] + 1.5)
        for picture in specimen.pictures:
            picture.places = picture.places | {"X": picture.places["X"] + 1.5}
        for cloud in specimen.clouds:
            for spot in cloud.spots:
                spot.place[2] += 1.5
                self._lose(cloud, spot, "Position X [um]")

    def _lose(self, cloud, spot, *names):
        for name in names:
            if not np.isnan(spot.features.get(name, np.nan)):
                spot.features[name] = np.nan
                cloud.needs_notice.add(spot)

    @rule(number=NUMBER)
    def rotate(self, number):
        specimen = self._edit(number)
        specimen.is_turned = True
        for layer in specimen.layers:
            matrix = np.eye(layer.ndim + 1)
            matrix[-3:-1, -3:-1] = [[0.8, -0.6], [0.6, 0.8]]
            layer.affine = matrix

    @rule(number=NUMBER, splits=st.booleans())
    def project_or_split(self, number, splits):
        specimen = self._edit(number)
        picture = specimen.pictures[0]
        layer, others = picture.layer, [*picture.places][1:]
        is_whole = layer.data.shape == picture.values.shape
        if picture.is_labels or specimen.is_turned or len(others) < 2 or not is_whole:
            return
        if len(self.viewer.layers) > 8 or 1 in picture.values.shape:
            return
        self.viewer.layers.selection.active = self._copy_of(layer)
        before = list(self.viewer.layers)
        _split_stack(self.viewer.layers) if splits else _project(self.viewer.layers, mode="max")
        new = [each for each in self.viewer.layers if each not in before]
        for unwanted in new[2:] if splits else before[-1:]:
            self.viewer.layers.remove(unwanted)
        parts = picture.values if splits else [picture.values.max(axis=0)]
        for part, values in zip(new[:2], parts, strict=False):
            part.axis_labels = others
            places = {other: picture.places[other] for other in others}
            made = replace(picture, layer=self._name(part), values=values, places=places)
            self.specimens.append(Specimen([made]))

    def _copy_of(self, layer, data=None):
        old, state, kind = layer.as_layer_data_tuple()
        state["metadata"] = dict(state["metadata"])
        copy = Layer.create(old if data is None else data, state, kind)
        return self.viewer.add_layer(self._name(copy))

    @rule(number=NUMBER, loads=st.booleans())
    def duplicate(self, number, loads):
        specimen = self._edit(number)
        picture = specimen.pictures[0]
        data = np.array(picture.layer.data) if loads or picture.is_labels else None
        specimen.pictures.append(replace(picture, layer=self._copy_of(picture.layer, data)))

    @rule(number=NUMBER)
    def paint(self, number):
        specimen = self._edit(number)
        picture = specimen.pictures[0]
        keys = ("scale", "translate", "units", "affine")
        place = {key: getattr(picture.layer, key) for key in keys}
        mask = self._name(self.viewer.add_labels(np.zeros(picture.layer.data.shape, "u1"), **place))
        mask.axis_labels = picture.layer.axis_labels
        mask.data[..., :1, :2] = 7
        values = mask.data.reshape(picture.values.shape).copy()
        specimen.pictures.append(
            replace(picture, layer=mask, values=values, settings={}, is_labels=True)
        )

    @rule(number=NUMBER)
    def rename_and_reorder(self, number):
        self._name(self._edit(number).pictures[-1].layer)
        self.viewer.layers.move(number % len(self.viewer.layers), 0)

    @precondition(_clouds)
    @rule(number=NUMBER, row=NUMBER, edit=st.sampled_from(["move", "delete", "replace", "resize"]))
    def edit_a_spot(self, number, row, edit):
        _, cloud = self._edit_cloud(number)
        layer, row = cloud.layer, row % len(cloud.spots)
        spot, point = cloud.spots[row], layer.data[row].copy()
        # No two spots are ever moved to one place.
        step = 0.125 + next(self.numbers) / 256
        point[-2] += step
        place = spot.place + np.array([0, step * layer.scale[-2], 0])
        if edit == "move":
            layer.data = np.array(changed(layer.data, row, point))
            spot.place = place
            self._lose(cloud, spot, "Intensity Mean", "Position X [um]")
        elif edit == "resize":
            layer.size = changed(layer.size, row, layer.size[row] + step)
            self._lose(cloud, spot, "Intensity Mean", "Area [um^2]")
        else:
            layer.remove([row])
            cloud.spots.remove(spot)
        if edit == "replace":
            layer.add(point)
            place[0] = place[0] if "Z" in layer.axis_labels and layer.data[:, -3].any() else np.nan
            blank = dict.fromkeys(spot.features.keys() - {"score"}, np.nan)
            cloud.spots.append(Spot(place, spot.seconds, blank))

    @precondition(_clouds)
    @rule(number=NUMBER)
    def add_a_feature(self, number):
        _, cloud = self._edit_cloud(number)
        cloud.layer.features = cloud.layer.features.assign(score=np.arange(len(cloud.spots)) / 2)
        for row, spot in enumerate(cloud.spots):
            spot.features["score"] = row / 2

    @precondition(_clouds)
    @rule(number=NUMBER, track=NUMBER)
    def delete_a_track(self, number, track):
        _, cloud = self._edit_cloud(number)
        left = sorted(cloud.tracks.keys() - cloud.deleted_tracks)
        if len(left) > 1 and cloud.tracks_layer is not None:
            cloud.deleted_tracks.add(branch := one_of(left, track))
            layer = cloud.tracks_layer
            layer.data = layer.data[layer.data[:, 0] != branch]

    @rule(
        suffix=st.sampled_from(SUFFIXES),
        skipped=st.sets(NUMBER, max_size=3),
        replaces=st.booleans(),
        goes_on=st.booleans(),
    )
    def save(self, suffix, skipped, replaces, goes_on):
        layers = [layer for n, layer in enumerate(self.viewer.layers) if n not in skipped]
        pictures = [x for each in self.specimens for x in each.pictures if x.layer in layers]
        if not pictures:
            return
        if suffix in BARE:
            pictures, layers = pictures[:1], [pictures[0].layer]
        target = self.folder / f"saved{next(self.numbers)}{suffix}"
        if replaces:
            target = next((x for x in self.sources if x.name.endswith(suffix)), target)
        before = target.read_bytes() if target.is_file() else None
        self.viewer.layers.selection = set(layers)
        self.notices.clear()
        try:
            self.viewer.layers.save(str(target), selected=True, plugin="napari-scopeio")
        except scopeio.ScopeioError:
            assert suffix in BARE
            assert before == (target.read_bytes() if target.exists() else None)
            return
        self._check(target, suffix, layers, pictures)
        if goes_on and suffix == ".ome.zarr":  # napari leaves Zarr to other readers
            images, target = scopeio.read(target).images, self.folder / f"{next(self.numbers)}.obf"
            corpus.quietly(scopeio.write, target, images)
        if goes_on:
            self.viewer.layers.clear()
            self.specimens, self.sources, self.is_plain = [], [], True
            self._open(target)

    @precondition(lambda self: not self.is_plain)
    @rule(suffix=st.sampled_from([".ims", ".ims", ".obf"]))
    def save_all(self, suffix):
        self.save(suffix=suffix, skipped=(), replaces=False, goes_on=False)

    def _check(self, target, suffix, layers, pictures):
        file, notice = corpus.quietly(scopeio.read, target), " ".join(self.notices)
        images = {image.name: image for image in file.images}
        assert len(file.images) == len(pictures)
        for picture in pictures:
            image = file.images[0] if suffix in BARE else images[picture.layer.name]
            check_picture(picture, image, suffix, notice)
            if picture.is_labels and suffix not in BARE:
                corpus.quietly(scopeio.write, probe := self.folder / "probe.obf", image)
                assert scopeio.read(probe).images[0].metadata["tags"]["napari_scopeio"]["labels"]
        for specimen in self.specimens:
            saved = [picture for picture in specimen.pictures if picture in pictures]
            if saved and specimen.is_turned:
                assert "saved without its" in notice
            for cloud in (cloud for cloud in specimen.clouds if cloud.layer in layers):
                if suffix == ".ims" and saved:
                    check_cloud(cloud, saved[0], file, notice, cloud.tracks_layer in layers)
                elif suffix == ".obf" and cloud.is_minflux:
                    assert [len(item.positions) for item in file.objects] == [len(cloud.spots)]
                elif suffix != ".ims":
                    assert "cannot hold" in notice
        is_whole = len(layers) == len(self.viewer.layers) and len(self.specimens) == 1
        is_alike = self.sources[0].name.endswith(suffix) and target not in self.sources
        if self.is_plain and is_whole and is_alike and suffix in (".obf", ".ome.tif", ".ome.zarr"):
            assert notice == ""
        # Whatever was replaced, the open layers still show their pixels.
        for picture in (x for specimen in self.specimens for x in specimen.pictures):
            assert np.array_equal(np.ravel(picture.layer.data), picture.values.ravel())


_CHAINS = int(os.environ.get("SCOPEIO_CHAINS", 0))
Chains.TestCase.settings = settings(
    max_examples=_CHAINS or 15,
    stateful_step_count=16,
    derandomize=not _CHAINS,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
TestChains = pytest.mark.filterwarnings("ignore::UserWarning")(Chains.TestCase)
