"""Saving over a file that open layers came from never destroys a part of it."""

import os

import h5py
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import Stack, write_obf
from build_octree import add_octrees, ball
from build_other import counts, write_ims
from build_scene import add_scene
from napari.layers._layer_actions import _project

import napari_scopeio as scopeio
from napari_scopeio._plugin.opening.folder import open_files_in

VOLUME = counts((3, 6, 8))


def edit_in_memory(layer):
    layer.data = np.asarray(layer.data) + 1


def names_beside(path):
    return sorted(os.listdir(path.parent))


@pytest.mark.parametrize(
    "other",
    [
        lambda: table_stack(flat_table(measurement(9))),
        lambda: Stack(np.arange(5.0), "a curve"),
        lambda: Stack(VOLUME, "a second stack"),
    ],
    ids=["MINFLUX", "curve", "stack"],
)
@pytest.mark.parametrize("is_closed", [False, True])
def test_what_is_not_saved_stays_in_the_original(model, tmp_path, notifications, other, is_closed):
    path = write_obf(tmp_path / "a.obf", Stack(VOLUME), other())
    content, (image, *others) = path.read_bytes(), model.open(path, plugin=None)
    edit_in_memory(image)
    for layer in others if is_closed else ():
        model.layers.remove(layer)
    model.layers.selection.active = image
    model.layers.save(str(path), selected=True)
    assert (tmp_path / "a (original).obf").read_bytes() == content
    assert "the old file is kept as a (original).obf" in notifications[-1]
    np.testing.assert_array_equal(scopeio.imread(path), VOLUME + 1)
    model.layers.save(str(path))
    assert names_beside(path) == ["a (original).obf", "a.obf"]


def test_an_edited_image_that_is_the_whole_file_just_replaces_it(model, tmp_path, notifications):
    path = write_obf(tmp_path / "a.obf", Stack(VOLUME, tags={"key": "value"}))
    (layer,) = model.open(path, plugin=None)
    for count in (1, 2):
        edit_in_memory(layer)
        model.layers.save(str(path))
        np.testing.assert_array_equal(scopeio.imread(path), VOLUME + count)
    assert scopeio.read(path).images[0].metadata["tags"]["key"] == "value"
    assert (names_beside(path), notifications) == (["a.obf"], [])


@pytest.mark.parametrize("edit", ["crop", "projection", "mask", "rotation"])
def test_less_than_the_stack_does_not_replace_it(model, tmp_path, edit):
    path = write_obf(tmp_path / "a.obf", Stack(VOLUME))
    (layer,) = model.open(path, plugin=None)
    layer.data = np.asarray(layer.data)[:, : 4 if edit == "crop" else None]
    if edit == "projection":
        _project(model.layers)
    elif edit == "mask":
        model.add_labels((VOLUME > 2).astype("u1"))
    elif edit == "rotation":
        layer.rotate = 30
    model.layers.save(str(path), selected=True)
    np.testing.assert_array_equal(scopeio.imread(tmp_path / "a (original).obf"), VOLUME)


@pytest.mark.parametrize("is_closed", [False, True])
def test_surfaces_survive_any_number_of_saves(model, tmp_path, is_closed):
    path = write_ims(tmp_path / "a.ims", counts((1, 1, 8, 12, 12)))
    with h5py.File(path, "a") as file:
        add_octrees(file, [(ball(2.2, (7, 7, 7)), (-2, 20.25, 10.125), 0)], (2, 0.5, 0.25))
    image, *others = model.open(path, plugin=None)
    for layer in others if is_closed else ():
        model.layers.remove(layer)
    for _ in range(3):
        edit_in_memory(image)
        model.layers.save(str(path))
        assert [item.name for item in scopeio.read(path).objects] == ["nuclei"]
        assert len(scopeio.read(path).images) == 1
    assert names_beside(path) == ["a (original).ims", "a.ims"]


def test_a_corrected_spot_is_saved_into_the_open_file(model, tmp_path):
    data = counts((5, 1, 4, 8, 12))
    path = add_scene(write_ims(tmp_path / "a.ims", data))
    before = scopeio.read(path).objects
    image, spots, *_ = model.open(path, plugin=None)
    for pixels in (1, 2):
        spots.data = spots.data + np.outer(np.eye(7)[0], (0, 0, 0, 1))
        model.layers.save(str(path))
        after = scopeio.read(path).objects
        assert [item.name for item in after] == [item.name for item in before]
        assert after[0].positions[0, 2] == before[0].positions[0, 2] + pixels / 4
        np.testing.assert_array_equal(image.data, data[:, 0])
    with pytest.raises(scopeio.ScopeioError, match="being read from this file"):
        scopeio.write(path, scopeio.read(path).images)


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.ome.tif"])
def test_layers_follow_an_ome_file_to_its_new_name(model, tmp_path, name):
    scopeio.write(tmp_path / name, scopeio.Image.from_array(VOLUME))
    open_files_in(model, tmp_path)
    model.add_image(model.layers[0].data + 1)
    for _ in range(2):
        model.layers.save(str(tmp_path / name), selected=True)
        np.testing.assert_array_equal(scopeio.imread(tmp_path / name), VOLUME + 1)
        np.testing.assert_array_equal(model.layers[0].data, VOLUME)
    assert names_beside(tmp_path / name) == [name.replace("a.", "a (original).", 1), name]


def test_a_file_that_another_reader_opened(model, tmp_path):
    path = tmp_path / "a.ome.tif"
    scopeio.write(path, [scopeio.Image.from_array(each) for each in (VOLUME, VOLUME[0])])
    model.open(path, plugin="napari")
    for _ in range(2):
        model.layers.save(str(path))
    assert names_beside(path) == ["a (original).ome.tif", "a.ome.tif"]
    assert len(scopeio.read(tmp_path / "a (original).ome.tif").images) == 2
