"""Imaris objects and MINFLUX points, as they are drawn and edited."""

import csv

import h5py
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import write_obf
from build_octree import add_octrees, ball
from build_scene import add_spots, add_xml, xml_item
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QTableView
from viewing import PICTURE, scan, write_placed
from window import canvas, canvas_place, drop

import napari_scopeio as scopeio

SHAPE, STEPS = (12, 20, 24), np.array([0.2, 0.1, 0.1])
GREY = [{"Color": "1 1 1", "ColorRange": "0 255"}]


@pytest.fixture
def path(tmp_path):
    """Spots of 1 µm, one of them beyond the stack; and balls, one of which reaches past it."""
    data = np.full((1, 1, *SHAPE), 100, "u1")
    path = write_placed(tmp_path / "a.ims", (0, 0, 0), SHAPE, STEPS, data, channels=GREY)
    with h5py.File(path, "a") as file:
        add_spots(file, [(1.7, 1.2, 1.13), (0.6, 0.6, 2.77)], [0, 0])
        corners = (np.array([(-3, 1, 1), (3, 12, 1)]) + 0.5) * STEPS
        add_octrees(file, [(ball(2.2, (7, 7, 7)), corner, 0) for corner in corners], STEPS)
    return path


def test_objects_leave_the_slider_on_the_planes(model, path):
    image, spots, *_ = model.open(path, plugin=None)
    spots.add([-4.3, 5, 5])
    assert model.dims.nsteps == SHAPE
    np.testing.assert_allclose([each.start for each in model.dims.range], image.translate)


def test_a_spot_shows_in_each_plane_that_it_reaches(model, path):
    _, spots, *_ = model.open(path, plugin=None)
    diameters = []
    for step in range(12):
        model.dims.set_current_step(0, step)
        diameters += (spots._view_size[spots._view_indices == 0] * 0.1).tolist()
    depths = np.array([0.7, 0.9, 1.13, 1.3, 1.5])  # the plane of its centre has the full size
    np.testing.assert_allclose(diameters, 2 * np.sqrt(0.25 - (depths - 1.13) ** 2), rtol=1e-5)


def test_the_pixels_show_through_a_spot_in_2d_but_not_in_3d(viewer, path):
    drop(viewer, path)
    viewer.dims.set_current_step(0, 5)
    centre = canvas(viewer)[canvas_place(viewer, (1.2, 1.7))]
    np.testing.assert_allclose(centre, 0.55 * 100 + 0.45 * np.array([0, 255, 128]), atol=2)
    viewer.dims.ndisplay = 3
    viewer.layers[0].blending = "additive"
    red, green, _ = canvas(viewer)[canvas_place(viewer, (1.2, 1.7))]
    assert (red < 30, green > 100) == (True, True)


def test_an_opacity_that_the_user_gave_the_spots_stays(model, path):
    _, spots, *_ = model.open(path, plugin=None)
    spots.opacity = 0.8
    for ndisplay in (3, 2):
        model.dims.ndisplay = ndisplay
        assert spots.opacity == 0.8


@pytest.mark.parametrize("first", [2, 3])
def test_the_mesh_shows_in_3d_and_the_labels_in_2d(model, path, first):
    model.dims.ndisplay = first
    *_, labels, mesh = model.open(path, plugin=None)
    for ndisplay in (first, 3, 2, 3):
        model.dims.ndisplay = ndisplay
        assert (labels.visible, mesh.visible) == (ndisplay == 2, ndisplay == 3)
    labels.visible, mesh.visible = True, False
    for ndisplay in (2, 3, 2, 3):
        model.dims.ndisplay = ndisplay
        assert (labels.visible, mesh.visible) == (True, False)


def test_a_row_of_the_features_table_selects_its_own_label(viewer, path, qtbot):
    drop(viewer, path)
    labels = viewer.layers.selection.active = viewer.layers[2]
    widget = viewer.window.add_plugin_dock_widget("napari", "Features table widget")[1]
    table, ids = widget.findChild(QTableView), labels.metadata["scopeio"].subject.features["ID"]
    qtbot.waitUntil(table.isVisible)
    for label, surface in reversed(list(enumerate(ids, 1))):
        row = labels.features["ID"].tolist().index(surface)
        centre = table.visualRect(table.model().index(row, 1)).center()
        QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=centre)
        assert labels.selected_label == label
    assert np.asarray(labels.data)[6, 15, 4] == 2


def test_the_names_of_measurement_points_are_whole_in_3d(viewer, path):
    point = '<Point Name="WWW" Position="0.3 1.55 1.3" TimeIndex="0"/>'
    with h5py.File(path, "a") as file:
        add_xml(
            file, xml_item("bpMeasurementPoints", "ruler", point + "<PointDiameter Value='0.1'/>")
        )
    drop(viewer, path)
    viewer.dims.ndisplay = 3
    viewer.layers["ruler"].text.color = "blue"

    def letters():
        red, green, blue = canvas(viewer).T
        return ((blue > 240) & (red + green < 40)).sum()

    among_the_others = letters()
    for layer in viewer.layers:
        layer.visible = layer.name == "ruler"
    assert among_the_others > 0.8 * letters() > 20


def test_a_spot_that_is_clicked_in_is_new(viewer, path, tmp_path):
    drop(viewer, path)
    spots = viewer.layers.selection.active = viewer.layers[1]
    spots.mode = "add"
    row, column = canvas_place(viewer, (0.5, 1.0))
    native = viewer.window._qt_viewer.canvas.native
    QTest.mouseClick(native, Qt.MouseButton.LeftButton, pos=QPoint(int(column), int(row)))
    spots.selected_data = {0}
    spots.add([5, 3, 3])
    np.testing.assert_allclose(spots.size, [10] * 4)
    assert (spots.face_color == spots.face_color[0]).all()
    assert spots.features["ID"].tolist() == [1003, 1000, 1004, 1005]
    assert spots.features.drop(columns="ID")[2:].isna().all(axis=None)
    viewer.layers.save(str(tmp_path / "b.ims"))
    saved = scopeio.read(tmp_path / "b.ims").objects[0].features["Intensity Mean Ch=1"]
    np.testing.assert_array_equal(saved, [0, 10, np.nan, np.nan])


def test_a_pasted_spot_is_new(model, tmp_path):
    path = write_placed(tmp_path / "a.ims", (0, 0, 0), (1, 20, 30))
    with h5py.File(path, "a") as file:
        add_spots(file, [(1, 1, 1)], [0])
    _, spots = model.open(path, plugin=None)
    spots.selected_data = {0}
    spots._copy_data()
    spots._paste_data()
    assert spots.features["ID"].tolist() == [1000, 1001]


def test_the_file_of_imaris_9(model, imaris9):
    _, spots, labels, mesh, _ = model.open(imaris9, plugin=None)
    spots.selected_data = {0}  # the soma, among three small spots
    spots.add([0, 0, 0])
    assert spots.size[4] == spots.size[1] < spots.size[0]
    assert (model.dims.nsteps, labels.visible, mesh.visible) == ((69, 254, 255), True, False)
    voxels = next(values for name, values in labels.features.items() if "Number of Voxels" in name)
    assert np.bincount(np.asarray(labels.data[0]).ravel())[1] == voxels[1]
    planes = 0
    for step in range(69):
        model.dims.set_current_step(0, step)
        planes += 0 in spots._view_indices
    assert planes == 17  # 4.9 µm, around a plane, in steps of 0.301


@pytest.fixture
def minflux(tmp_path):
    truth = measurement(40, depth=9e-7)
    far = scan(Z=(5, 0.2), offsets=[0, 0, 80e-6], **PICTURE)
    return write_obf(tmp_path / "a.msr", table_stack(flat_table(truth)), far), truth


def test_localisations_are_in_micrometres_and_always_in_view(model, minflux, tmp_path):
    image, points = model.open(minflux[0], plugin=None)
    assert model.dims.nsteps[0] == 5
    for step in range(5):
        model.dims.set_current_step(0, step)
        assert (len(points._view_data), image._slice.empty) == (40, False)
    points.save(str(tmp_path / "a.csv"))
    with (tmp_path / "a.csv").open() as file:
        saved = [[float(row[f"axis-{n}"]) for n in (2, 1, 0)] for row in csv.DictReader(file)]
    np.testing.assert_allclose(saved, minflux[1]["loc"] * 1e6)


def test_a_thick_slice_selects_localisations_by_depth(model, minflux):
    image, points = model.open(minflux[0], plugin=None)
    model.layers.remove(image)
    model.dims.set_point(0, 0)
    model.dims.thickness = (0.8, 0, 0)
    assert 0 < len(points._view_data) == (np.abs(points.data[:, 0]) < 0.4).sum() < 40


def test_localisations_take_a_feature_s_colours_and_a_size_in_nm(viewer, minflux):
    panel = viewer.window.add_plugin_dock_widget("napari-scopeio")[1]
    drop(viewer, minflux[0])
    assert not panel.point_size.native.isVisible()
    viewer.layers[0].visible = False
    points = viewer.layers.selection.active = viewer.layers[1]
    points.face_colormap, points.face_contrast_limits = "blue", (-2, -1)
    points.face_color = "efo"
    red, _, blue = canvas(viewer).T
    assert (red.max(), (blue > 30).sum() > 40) == (0, True)
    box = panel.point_size.nanometres.native
    QTest.keyClick(box, Qt.Key.Key_Up)
    np.testing.assert_allclose(points.size, 0.006)
    box.selectAll()
    QTest.keyClicks(box, "100")
    QTest.keyClick(box, Qt.Key.Key_Return)
    points.face_color = "white"
    assert canvas(viewer).any(axis=-1).sum() > 8 * np.pi * (0.05 * viewer.scene.camera.zoom) ** 2


def test_an_added_point_does_not_blank_the_colours_of_the_others(model, minflux):
    _, points = model.open(minflux[0], plugin=None)
    points.add([0, 1, 1])
    points.face_color = "efo"
    assert points.face_color[:40, 3].all()
    assert len(np.unique(points.face_color[:40], axis=0)) > 20


def test_localisations_alone_roll_to_a_side_view(model, minflux):
    image, points = model.open(minflux[0], plugin=None)
    model.layers.remove(image)
    model.dims.roll()
    assert (0 in model.dims.displayed, len(points._view_data)) == (True, 40)
