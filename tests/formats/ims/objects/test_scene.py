import corpus
import h5py
import numpy as np
import pytest
from build_other import counts, write_ims
from build_scene import TIMES, add_scene

import napari_scopeio as scopeio

DATA = counts((5, 1, 4, 8, 12))
SPOTS = "Scene8/Content/Points0"


@pytest.fixture
def path(tmp_path):
    return add_scene(write_ims(tmp_path / "a.ims", DATA))


def test_objects(path):
    file = scopeio.read(path)
    spots, tracks, surface = file.objects
    assert (spots.name, spots.color, spots.time_indices.tolist()) == ("cells", (0, 1, 0.5), TIMES)
    assert spots.positions[1].tolist() == [2, 21.25, 10.375]
    assert spots.features["Intensity Mean Ch=1"].tolist() == [0, 10, 20, 30, 40, 50, 60]
    np.testing.assert_equal(spots.features["Area [um^2]"][:2], [3, np.nan])
    assert tracks.branch_ids.tolist() == [0, 0, 1, 1, 2, 2, 3]
    assert tracks.time_indices.tolist() == [0, 1, 2, 3, 2, 3, 4]
    assert tracks.parents == {1: [0], 2: [0], 3: [1, 2]}
    assert surface.faces.tolist() == [[0, 1, 2], [5, 4, 3]]
    assert surface.time_indices.tolist() == [0, 0, 0, 1, 1, 1]
    assert [(part.name, part.is_damaged) for part in file.skipped] == [
        ("dendrites", False),
        ("nuclei", False),
    ]


def test_objects_follow_the_images_unit(tmp_path):
    path = add_scene(write_ims(tmp_path / "a.ims", DATA, image={"Unit": "mm"}))
    spots = scopeio.read(path).objects[0]
    assert (spots.positions[0, 0], spots.radii[0]) == (2000, 500)


def test_layers_lie_in_the_images_frame(path, model, notifications):
    image, points, tracks, surface = model.open(path, plugin="napari-scopeio")
    np.testing.assert_allclose(points.data, [(time, 2, 2, x) for x, time in enumerate(TIMES)])
    np.testing.assert_allclose(points.data_to_world(points.data[1]), (10, 2, 21.25, 10.375))
    assert points.size[0] == 4
    assert points.face_color[0].tolist() == [0, 1, 0.5, 1]
    assert points.features["Intensity Mean Ch=1"][6] == 60
    assert tracks.graph == {1: [0], 2: [0], 3: [1, 2]}
    np.testing.assert_allclose(tracks.track_colors, [[0, 1, 0.5, 1]] * 7)
    np.testing.assert_allclose(surface.data_to_world(surface.vertices[4]), (10, 0, 21, 12))
    for layer in (points, tracks, surface):
        assert (layer.units, layer.axis_labels) == (image.units, image.axis_labels)
    (message,) = notifications
    assert "'dendrites': filaments are not read" in message


@pytest.mark.parametrize(
    ("broken", "names", "lost"),
    [
        (f"{SPOTS}/Spot", ["old cells", "skin"], "old cells (newer copy)"),
        (f"{SPOTS}/SpotTimeOffset", ["old cells", "skin"], "old cells (newer copy)"),
        (f"{SPOTS}/TrackEdge0", ["cells", "skin"], "cells tracks"),
        (f"{SPOTS}/StatisticsType", ["cells", "cells tracks", "skin"], "cells statistics"),
        ("Scene/Content/Surfaces0/Triangles", ["cells", "cells tracks"], "skin"),
    ],
)
@pytest.mark.parametrize(
    "garbage", [np.full((2, 3), 99), np.zeros(2, [("ID", "i8")]), "text"], ids="123"
)
def test_damage_costs_only_its_part(path, broken, names, lost, garbage):
    with h5py.File(path, "a") as file:
        del file[broken]
        file[broken] = garbage
    file = scopeio.read(path)
    assert [item.name for item in file.objects] == names
    assert [part.name for part in file.skipped if part.is_damaged] == [lost]
    np.testing.assert_array_equal(file.images[0].data, DATA[:, 0])


@corpus.needed
def test_algae(model):
    path = corpus.ROOT / "real/SwimmingAlgae.ims"
    image, points, tracks = model.open(path, plugin="napari-scopeio")
    assert (len(points.data), len(tracks.data), len(set(tracks.data[:, 0]))) == (24, 24, 3)
    pixels = np.asarray(image.data)[tuple(np.round(points.data).astype(int).T)]
    assert pixels.tolist() == points.features["Intensity Center Ch=1"].tolist()


@corpus.needed
def test_pyramidal_cell(model):
    image, points, surface = model.open(
        corpus.ROOT / "real/PyramidalCell.ims", plugin="napari-scopeio"
    )
    assert (len(points.data), len(surface.vertices)) == (4, 6756)
    pixels = np.asarray(image.data[0])
    indices = np.clip(np.round(surface.vertices).astype(int), 0, np.array(pixels.shape) - 1)
    assert np.median(pixels[tuple(indices.T)]) > np.percentile(pixels, 95)
