import corpus
import h5py
import numpy as np
import pytest
from build_other import counts, write_ims
from build_scene import LOCAL_EDGES, TIMES, add_filaments, add_scene, add_xml, table, xml_item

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
        ("tissue", False),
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
    assert "'tissue': cells are not read" in message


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
    image, points, surface, _ = model.open(
        corpus.ROOT / "real/PyramidalCell.ims", plugin="napari-scopeio"
    )
    assert (len(points.data), len(surface.vertices)) == (4, 6756)
    pixels = np.asarray(image.data[0])
    indices = np.clip(np.round(surface.vertices).astype(int), 0, np.array(pixels.shape) - 1)
    assert np.median(pixels[tuple(indices.T)]) > np.percentile(pixels, 95)


@corpus.needed
def test_measurement_points(model, imaris9):
    for path in (corpus.ROOT / "real/PyramidalCell.ims", imaris9):
        image, spots, *_, points = model.open(path, plugin="napari-scopeio")
        assert list(points.features["Name"]) == list(points.text.values) == list("ABCDEF")
        np.testing.assert_allclose(points.data_to_world(points.data[0]), (7.83, 56.411, 41.316))
        np.testing.assert_allclose(spots.face_color[0], (0, 0.8, 0.8, 1))
    pixels = np.asarray(image.data[0])[tuple(points.data.round().astype(int).T)]
    assert pixels.tolist() == [216, 219, 219, 213, 171, 220]


def test_colours_and_visibility_come_from_the_xml(path, model):
    skin = xml_item("bpSurfacesViewer", "skin", '<bpSurfacesId Value="300001"/>')
    point = '<Point Name="&lt;b&gt;{x}" Position="11 21 2" TimeIndex="3"/>'
    items = [
        xml_item("bpPointsViewer", "cells", '<bpPointsId Value="200001"/>', color="0,0,1"),
        xml_item("bpComponentGroup", "folder", children=skin, hidden="true"),
        xml_item("bpMeasurementPoints", "marks", point),
        xml_item("bpMeasurementPoints", "broken", '<Point Position="1 x"/>'),
    ]
    with h5py.File(path, "a") as file:
        add_xml(file, "".join(items))
    file = scopeio.read(path)
    assert [item.color for item in file.objects] == [(0, 0, 1)] * 2 + [(1, 0, 0)] * 2
    assert (file.objects[-1].names, file.skipped[-1].name) == (("<b>{x}",), "broken")
    layers = model.open(path, plugin="napari-scopeio")
    assert [layer.visible for layer in layers] == [True, True, True, False, True]
    assert (layers[-1].data[0, 0], list(layers[-1].text.values)) == (3, ["<\u2060b>{x}"])


def test_broken_xml_costs_no_object(path):
    with h5py.File(path, "a") as file:
        add_xml(file, "<unclosed>")
    file = scopeio.read(path)
    assert (len(file.objects), "not well formed" in file.skipped[0].reason) == (3, True)


def test_classes_become_features(path):
    with h5py.File(path, "a") as file:
        group = file[SPOTS]
        table(group, "LabelGroupNames", LabelGroupName=["Size", "Fate"], EndLabelValue=[2, 3])
        table(group, "LabelValues", LabelValue=["small", "large", "dies"])
        table(group, "LabelSets", EndLabelIDs=[2, 3], EndObjectIDs=[1, 3])
        table(group, "LabelSetLabelIDs", IDLabel=[1, 2, 0])
        table(group, "LabelSetObjectIDs", IDObject=[1018, 1015, 1000])
    features = scopeio.read(path).objects[0].features
    assert features["Size"].tolist() == ["large", "small", "", "", "", "", "small"]
    assert features["Fate"].tolist() == ["dies"] + [""] * 6


@pytest.mark.parametrize(
    ("edges", "roots"), [(LOCAL_EDGES, (0, 0)), ([*LOCAL_EDGES[:3], (4, 5), (5, 6)], (0, 4))]
)
def test_filaments_in_either_numbering(path, model, edges, roots):
    with h5py.File(path, "a") as file:
        add_filaments(file, edges, roots)
    item = scopeio.read(path).objects[-1]
    assert item.edges.tolist() == [[0, 1], [1, 2], [3, 1], [4, 5], [5, 6]]
    assert (item.roots.tolist(), item.radii[0]) == ([0, 4], 0.10125)
    layer = model.open(path, plugin="napari-scopeio")[-1]
    np.testing.assert_allclose(layer.data[2], [(0, 2, 2, 3), (0, 0, 0, -2)])
    assert layer.features["ID"].tolist() == [5, 5, 5, 6, 6]


@pytest.mark.parametrize(
    ("edges", "reason"), [([(0, 1), (2, 3)], "in two ways"), ([(0, 1), (0, 9)], "lead out of")]
)
def test_doubtful_filaments_are_refused_by_name(path, edges, reason):
    with h5py.File(path, "a") as file:
        add_filaments(file, edges, roots=(0, 2), begins=(0, 2, 9), edge_begins=(0, 1, 2))
    assert any(x.name == "dendrites" and reason in x.reason for x in scopeio.read(path).skipped)
