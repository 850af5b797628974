"""Keeping a scene, and writing spots and tracks."""

from dataclasses import replace
from xml.etree import ElementTree

import corpus
import h5py
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import write_obf
from build_other import counts, write_ims
from build_scene import TIMES, add_scene, add_xml, object_group, xml_item
from viewing import SCANS, scan

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main

ALGAE, OLD_CELL = (corpus.ROOT / f"real/{x}.ims" for x in ("SwimmingAlgae", "PyramidalCell"))
DATA = counts((5, 2, 4, 8, 12))


@pytest.fixture
def path(tmp_path):
    path = add_scene(write_ims(tmp_path / "a.ims", DATA))
    with h5py.File(path, "a") as file:
        add_xml(file, xml_item("bpPointsViewer", "cells", '<bpPointsId Value="200001"/>'))
        add_xml(file, "", "Scene")
    return path


@pytest.fixture
def target(tmp_path):
    return tmp_path / "b.ims"


def contents(path, roots=("Scene", "Scene8", "DataSetTimes")):
    found = {}

    def note(name, node):
        if name.split("/")[0] in roots:
            found[name] = [{k: np.asarray(v).tobytes() for k, v in node.attrs.items()}]
            if isinstance(node, h5py.Dataset):
                data = np.concatenate(node[()]) if node.dtype == object else node[()]
                found[name] += [node.dtype, node.maxshape, data.tobytes()]

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def described(path):
    file = corpus.quietly(scopeio.read, path)
    return [(item.name, len(item.time_indices)) for item in file.objects]


def layout(path, name):
    with h5py.File(path) as file:
        group = file[name]
        tables = {key: (node.id.get_type().copy(), node[()]) for key, node in group.items()}
        return tables, {key: group.attrs.get_id(key).get_type().copy() for key in group.attrs}


@corpus.needed
@pytest.mark.parametrize("way", ["convert", "python", "all layers", "image layer"])
def test_real_scenes_are_kept_unchanged(imaris9, target, model, notifications, way):
    for source in (imaris9, ALGAE, OLD_CELL):
        if way == "convert":
            assert main(["convert", str(source), str(target), "--overwrite"]) == 0
        elif way == "python":
            scopeio.write(target, scopeio.read(source).images)
        else:
            model.layers.selection = {model.open(source, plugin="napari-scopeio")[0]}
            model.layers.save(str(target), selected=way == "image layer")
            model.layers.clear()
        assert contents(target) == contents(source)
        (before,), (after,) = (scopeio.read(each).images for each in (source, target))
        assert (after.axes, after.start_time, after.dtype) == (before.axes, before.start_time, "u1")
        ids = [image.metadata["info"]["Imaris"].get("ImageId") for image in (before, after)]
        assert (ids[0], notifications) == (ids[1], [])


@corpus.needed
def test_spots_written_anew_match_imaris(imaris9, target):
    for source in (imaris9, ALGAE):
        file = scopeio.read(source)
        objects = [x for x in file.objects if isinstance(x, scopeio.Spots | scopeio.Tracks)]
        scopeio.write(target, file.images, objects=objects, keep_scene=False)
        for scene in ("Scene", "Scene8"):
            (ours, our_attributes), (theirs, attributes) = (
                layout(each, f"{scene}/Content/Points0") for each in (target, source)
            )
            assert {name for name in theirs.keys() - ours if "TrackSegment" not in name} == set()
            for name in ours.keys() & theirs.keys():
                assert ours[name][0] == theirs[name][0], name
                if not name.startswith(("Stat", "Factor", "Category")):
                    np.testing.assert_array_equal(ours[name][1], theirs[name][1], name)
            assert all(our_attributes[name] == attributes[name] for name in ("Name", "Unit"))
        for before, after in zip(objects, scopeio.read(target).objects, strict=True):
            assert (after.name, after.color) == (before.name, before.color)
            np.testing.assert_equal(dict(after.features), dict(before.features))
        ours, theirs = (judged(each) for each in (target, source))
        assert "Spots 1: Spot statistics" in ours
        for name in ours.keys() & theirs.keys() - {"Spots 1: Overall statistics"}:
            np.testing.assert_equal(ours[name], theirs[name], name)


def judged(path):
    """The tables of spots and tracks, as openreadout sees them."""
    with pytest.importorskip("openreadout").File(path) as file:
        tables = [x for x in file.tables if x["name"].startswith("Spots 1") and x["row_count"]]
        return {
            table["name"]: dict(
                zip(
                    (c["name"] for c in table["columns"]),
                    file.read_table(table["index"]).T,
                    strict=True,
                )
            )
            for table in tables
            if "statistics" in table["name"]
        }


def test_changed_geometry_or_times_leave_the_scene_behind(path, target):
    image = scopeio.read(path).images[0]
    time, *space = image.axes
    for changed, why in [
        (replace(image, axes=(time, replace(space[0], origin=9), *space[1:])), "size, position"),
        (replace(image, start_time=image.start_time.replace(year=2001)), "times have"),
    ]:
        with pytest.warns(scopeio.ScopeioWarning, match=f"'cells', .*'tissue'.* behind, .*{why}"):
            scopeio.write(target, changed)
        assert contents(target) == {}


def test_fewer_channels_keep_the_scene_with_a_notice(path, target, capsys):
    assert main(["convert", str(path), str(target), "--image", "1"]) == 0
    assert "statistics number the old channels" in capsys.readouterr().err
    assert contents(target) == contents(path)


def test_the_unit_masks_and_links_go_with_the_scene(tmp_path, target):
    path = add_scene(write_ims(tmp_path / "a.ims", DATA, image={"Unit": "mm"}))
    write_ims(path, DATA[:, :1], suffix="1")
    with h5py.File(path, "a") as file:
        object_group(file, "Scene8/Content/ImageMasks0", "masks", 1)
        file.move("Scene8/Content/Points0/Spot", "elsewhere")
        file["Scene8/Content/Points0/Spot"] = h5py.SoftLink("/elsewhere")
    source = scopeio.read(path)
    added = scopeio.Spots(name="new", positions=[[1.0, 2, 3]], radii=[4.0], time_indices=[1])
    scopeio.write(target, source.images[:2], objects=[added])
    saved = scopeio.read(target)
    assert contents(target, ["DataSet1"]) == contents(path, ["DataSet1"])
    assert saved.images[0].axes == source.images[0].axes
    objects = {item.name: item for item in saved.objects}
    np.testing.assert_array_equal(objects["cells"].positions, source.objects[0].positions)
    np.testing.assert_allclose(objects["new"].positions, added.positions, 1e-6)


def test_an_edited_layer_replaces_its_spots_and_keeps_their_tracks(path, target, model):
    *_, points, _, surface = model.open(path, plugin="napari-scopeio")
    points.remove([6])
    points.data[1, 3] += 2
    points.add([3, 1, 1, 1])
    surface.name = "renamed"
    model.layers.save(str(target))
    spots, tracks, surface = scopeio.read(target).objects
    assert (surface.name, spots.time_indices.tolist()) == ("renamed", [*TIMES[:-1], 3])
    assert spots.features["ID"].tolist() == [1018, 1015, 1012, 1009, 1006, 1003, 1019]
    np.testing.assert_equal(
        spots.features["Intensity Mean Ch=1"], [0, np.nan, 20, 30, 40, 50, np.nan]
    )
    assert (tracks.parents, tracks.positions[1, 2]) == ({1: [0], 2: [0]}, 10.875)
    kept = "Scene8/Content/Cells0"
    assert contents(target)[kept] == contents(path)[kept]
    with h5py.File(target) as file:
        assert [file[f"{x}/Content"].attrs["NumberOfPoints"] for x in ("Scene", "Scene8")] == [1, 1]


def test_an_emptied_layer_removes_its_spots(path, target, model):
    model.open(path, plugin="napari-scopeio")[2].data = np.empty((0, 4))
    model.layers.save(str(target))
    assert described(target) == [("skin", 6)]


def test_points_and_tracks_made_in_napari(target, model, notifications):
    units = ("s", "um", "um", "um")
    model.add_image(DATA[:, 0], scale=(5, 2, 0.5, 0.5), translate=(0, 10, 20, 30), units=units)
    rows = np.array([[3, 12, 21, 31], [0, 14, 22, 33], [1, 10, 20, 30], [9, 10, 20, 30]], float)
    place = {"scale": (5, 1000, 1000, 1000), "units": ("s", "nm", "nm", "nm")}
    features = {"score": [1.5, 2, 3, 4], "kind": ["a", "b", "a", "b"]}
    model.add_points(rows, name="=<found>", size=3, face_color="red", features=features, **place)
    model.add_tracks(np.column_stack([[7, 7], rows[1:3]]), **place)
    model.add_tracks([[1, 0, 11, 21, 31], [1, 2, 12, 22, 32]], name="own", **place)
    model.add_shapes([[[0, 0], [1, 1]]], shape_type="line", name="ruler")
    model.layers.save(str(target))
    spots, tracks, own, _ = scopeio.read(target).objects
    np.testing.assert_allclose(spots.positions, rows[[1, 2, 0], 1:])
    assert (spots.name, spots.color, spots.radii[0]) == ("=<found>", (1, 0, 0), 1.5)
    assert (spots.time_indices.tolist(), spots.features["score"].tolist()) == (
        [0, 1, 3],
        [2, 3, 1.5],
    )
    assert (spots.features["kind"].tolist(), len(tracks.positions)) == (["b", "a", "a"], 2)
    assert (own.name, own.time_indices.tolist()) == ("own", [0, 2])
    assert "'ruler' is left out" in notifications[0]
    assert "1 spots of" in notifications[0]
    with h5py.File(target) as file:
        for scene in ("Scene", "Scene8"):
            xml = ElementTree.fromstring(file[f"{scene}/Data"][0].tobytes())
            ids = [int(link.get("Value")) for link in xml.iter("bpPointsId")]
            assert ids == [file[f"{scene}/Content/Points{n}"].attrs["Id"] for n in (0, 1)]
            assert file[f"{scene}/Data"].maxshape == (None,)


def test_spots_follow_a_cropped_image(path, target, model, notifications):
    image, _, points, *_ = model.open(path, plugin="napari-scopeio")
    del model.layers[1]
    image.data, image.translate = (
        image.data[1:, :, 2:],
        image.translate + image.scale * (1, 0, 2, 0),
    )
    model.layers.save(str(target))
    spots, tracks = scopeio.read(target).objects
    np.testing.assert_allclose(spots.positions[0], points.data_to_world(points.data[1])[1:])
    assert (spots.time_indices.tolist(), len(tracks.positions)) == ([0, 1, 1, 2, 2, 3], 6)
    assert "'skin', 'tissue', 'nuclei' are left behind" in notifications[-1]


@corpus.needed
def test_new_points_and_moved_measurements_beside_real_objects(imaris9, target, model):
    for source in (imaris9, OLD_CELL):
        image, *_, marks = model.open(source, plugin="napari-scopeio")
        marks.data = marks.data[:2] + 1
        model.add_points([[1, 2, 3]], scale=image.scale, name="new")
        model.layers.save(str(target))
        model.layers.clear()
        *others, _ = described(source)
        assert sorted(described(target)) == sorted([*others, ("new", 1), (marks.name, 2)])
        moved = scopeio.read(target).objects[-1]
        assert moved.names == ("A", "B")
        np.testing.assert_allclose(moved.positions[0], marks.data_to_world(marks.data[0]), 1e-6)


def test_what_cannot_be_written_is_named(path, target):
    image, surface = scopeio.Image.from_array(DATA[0, 0]), scopeio.read(path).objects[-1]
    with pytest.warns(scopeio.ScopeioWarning, match="'skin' are left out"):
        scopeio.write(target, image, objects=[surface])
    spots = scopeio.Spots(name="flat", positions=[[1, 2]], radii=[1], time_indices=[0])
    with pytest.raises(scopeio.ScopeioError, match="'flat' needs positions of N × 3"):
        scopeio.write(target, image, objects=[spots])


def test_localisations_saved_with_an_image_become_spots(tmp_path, target, model):
    truth = measurement(12)
    stacks = scan(**SCANS["plane"]), table_stack(flat_table(truth))
    model.open(write_obf(tmp_path / "a.msr", *stacks), plugin="napari-scopeio")
    model.layers.save(str(target))
    (spots,) = scopeio.read(target).objects
    np.testing.assert_allclose(spots.positions[:, 1:], truth["loc"][:, 1::-1] * 1e6, 1e-6)
    assert spots.features["tid"].tolist() == truth["tid"].tolist()
