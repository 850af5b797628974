"""An edit to a layer of objects is saved, or else a notice says that it is not."""

import corpus
import h5py
import npe2
import numpy as np
import pytest
from build_minflux import measurement, nested_table, table_stack
from build_obf import write_obf
from build_octree import add_octrees, ball
from build_other import counts, write_ims
from build_scene import LOCAL_EDGES, add_filaments, add_scene, add_xml

import napari_scopeio as scopeio

NOT_SAVED = "is saved as it was read, without your edits"


def opened(model, path):
    return {layer.name: layer for layer in model.open(path, plugin="napari-scopeio")}


def saved(model, target):
    model.layers.save(str(target))
    return {item.name: item for item in corpus.quietly(scopeio.read, target).objects}


@pytest.fixture
def target(tmp_path):
    return tmp_path / "b.ims"


@pytest.fixture
def layers(tmp_path, model, notifications):
    path = add_scene(write_ims(tmp_path / "a.ims", counts((5, 1, 4, 8, 12))))
    with h5py.File(path, "a") as file:
        add_filaments(file, LOCAL_EDGES)
        file["Scene8/Content/Filaments0"].attrs["Id"] = 100002
        add_xml(file, "")
    found = opened(model, path)
    notifications.clear()
    return found


def add_feature(layer, name="mine", values=1.5):
    layer.features = layer.features.assign(**{name: values})


def nudge(layer):
    (layer.data[0] if isinstance(layer.data, tuple) else layer.data)[..., -1] += 1


def change_feature(layer):
    name = layer.features.columns[0]
    add_feature(layer, name, layer.features[name] + 1)


def rotate(layer):
    layer.rotate = 30


def shift_by_affine(layer):
    layer.affine = np.eye(layer.ndim + 1) + np.eye(layer.ndim + 1, k=layer.ndim)


def test_unedited_layers_give_no_notice(layers, model, target, notifications):
    assert saved(model, target).keys() == {"cells", "cells tracks", "skin", "dendrites"}
    assert notifications == []


def test_the_readers_layer_data_goes_straight_to_the_writer(layers, target, notifications):
    layer_data = npe2.read([str(target.with_name("a.ims"))], stack=False)
    notifications.clear()
    npe2.write(str(target), layer_data, plugin_name="napari-scopeio")
    assert (len(corpus.quietly(scopeio.read, target).objects), notifications) == (4, [])


@pytest.mark.parametrize("edit", [nudge, add_feature, rotate, shift_by_affine])
@pytest.mark.parametrize("name", ["skin", "dendrites"])
def test_edits_of_copied_objects_get_a_notice(layers, model, target, notifications, name, edit):
    edit(layers[name])
    assert name in saved(model, target)
    assert notifications == [f"Saved b.ims, but '{name}' {NOT_SAVED}"]


@pytest.mark.parametrize("edit", [nudge, add_feature, change_feature, rotate, None])
@pytest.mark.parametrize("index", [0, 1])
def test_edits_of_localisations_get_a_notice(tmp_path, model, notifications, index, edit):
    truth = measurement(200, per_trace=50, depth=1e-7)
    truth["loc"][3] = np.nan  # the layer lacks this one, which is no edit
    path = write_obf(tmp_path / "a.msr", table_stack(nested_table(truth)))
    layer = model.open(path, plugin="napari-scopeio")[index]
    if edit:
        edit(layer)
    assert len(saved(model, tmp_path / "b.obf")) == 1
    assert notifications == ([f"Saved b.obf, but '{layer.name}' {NOT_SAVED}"] if edit else [])


def test_new_colours_are_saved(layers, model, target, notifications):
    layers["skin"].colormap = "magenta"
    layers["dendrites"].edge_color = "yellow"
    layers["cells"].face_color = "blue"
    colors = {name: item.color for name, item in saved(model, target).items()}
    assert [colors[x] for x in ("skin", "dendrites", "cells")] == [(1, 0, 1), (1, 1, 0), (0, 0, 1)]
    assert notifications == []


def test_a_real_surface_takes_a_new_colour(imaris9, model, target, notifications):
    (layer,) = (x for x in opened(model, imaris9).values() if hasattr(x, "faces"))
    layer.colormap = "magenta"
    surface = saved(model, target)[layer.name]
    assert (surface.color, len(surface.faces), notifications) == ((1, 0, 1), 147_332, [])


def test_colours_that_imaris_cannot_hold_get_a_notice(layers, model, target, notifications):
    layers["skin"].vertex_values = np.arange(6)
    layers["dendrites"].edge_color = ["red", "red", "blue", "blue", "blue"]
    objects = saved(model, target)
    assert (objects["skin"].color, objects["dendrites"].color) == ((0, 1, 0.5), (0, 0, 1))
    assert "'skin' is saved in the one colour that it was read with" in notifications[0]
    assert "'dendrites' is saved in one colour, that of most of its segments" in notifications[0]


def test_a_mesh_is_not_made_to_be_saved(tmp_path, model, target, notifications):
    path = write_ims(tmp_path / "a.ims", counts((1, 1, 4, 8, 12)))
    with h5py.File(path, "a") as file:
        add_octrees(file, [(ball(1.2, (5, 5, 5)), np.full(3, n), 0) for n in range(501)], 1)
    layer = opened(model, path)["nuclei"]
    layer.colormap = "red"
    notifications.clear()
    assert saved(model, target)["nuclei"].color == (1, 0, 0)
    assert "_mesh" not in vars(layer.metadata["scopeio"].item)
    layer.visible = True
    saved(model, tmp_path / "c.ims")
    assert (len(layer.faces) > 501, notifications) == (True, [])


def test_features_added_to_tracks_are_saved(layers, model, target, notifications):
    layer = layers["cells tracks"]
    times = layer.data[:, 1]
    add_feature(layer, "score", 2.5)
    add_feature(layer, "fate", "divides")
    add_feature(layer, "speed", times / 2)
    add_feature(layer, "phase", np.where(times < 2, "G1", "M"))
    objects = saved(model, target)
    spots, tracks = objects["cells"], objects["cells tracks"]
    assert (set(tracks.features["score"]), set(tracks.features["fate"])) == ({2.5}, {"divides"})
    assert set(tracks.features["Imaris track ID"]) == {10**9}
    assert spots.features["speed"].tolist() == (spots.time_indices / 2).tolist()
    assert spots.features["phase"].tolist() == ["G1"] * 2 + ["M"] * 5
    assert spots.features["Intensity Mean Ch=1"].tolist() == list(range(0, 70, 10))
    assert (tracks.parents, notifications) == (layer.graph, [])


def test_spots_beside_a_track_get_no_value_from_it(model, target):
    model.add_image(counts((3, 4, 8, 12)), axis_labels="TZYX")
    points = np.array([[0, 1, 1, 1], [1, 2, 2, 2], [2, 3, 3, 3]])
    model.add_points(points, name="found")
    features = {"step": [4, 5], "phase": ["a", "b"]}
    model.add_tracks(np.column_stack([[1, 1], points[:2]]), features=features)
    spots = saved(model, target)["found"]
    np.testing.assert_equal(spots.features["step"], [4, 5, np.nan])
    assert spots.features["phase"].tolist() == ["a", "b", ""]


def test_tracks_that_meet_in_a_spot_give_their_values_to_the_spots(model, target):
    model.add_image(counts((2, 4, 8, 12)), axis_labels="TZYX")
    points = np.array([[0, 1, 1, 1], [0, 2, 2, 2], [1, 3, 3, 3]])
    model.add_points(points, name="found")
    rows = np.column_stack([[1, 1, 2, 2], points[[0, 2, 1, 2]]])
    model.add_tracks(rows, features={"score": [4, 4, 5, 5]})
    objects = saved(model, target)
    assert "score" not in objects["found tracks"].features
    assert objects["found"].features["score"][:2].tolist() == [4, 5]


@pytest.mark.parametrize("is_moved", [True, False])
def test_features_that_find_no_place_are_named(layers, model, target, notifications, is_moved):
    name = "mine" if is_moved else "Intensity Mean Ch=1"
    add_feature(layers["cells tracks"], name, np.arange(7.0))
    if is_moved:
        nudge(layers["cells"])
    assert name not in saved(model, target)["cells tracks"].features
    assert f"'{name}', which its spots no longer agree with" in notifications[0]
