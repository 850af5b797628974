"""The Objects tab, under a real mouse."""

import csv

import h5py
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import write_obf
from build_octree import add_octrees, ball
from build_other import counts, write_ims
from build_scene import LOCAL_EDGES, add_filaments, add_xml
from build_tracked import write_tracked
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from window import choose, click_canvas, click_row, drag_range, drop, exported, press

import napari_scopeio as scopeio


@pytest.fixture
def tab(viewer):
    panel = viewer.window.add_plugin_dock_widget("napari-scopeio")[1]

    def tab(layer):
        viewer.layers.selection.active = layer
        bar = panel.tabs.tabBar()
        QTest.qWait(20)
        QTest.mouseClick(
            bar,
            Qt.MouseButton.LeftButton,
            pos=bar.tabRect(panel.tabs.indexOf(panel.objects)).center(),
        )
        assert panel.tabs.currentWidget() is panel.objects
        QTest.qWait(20)
        return panel.objects

    return tab


def of_kind(viewer, kind):
    return [layer for layer in viewer.layers if type(layer).__name__ == kind]


def click_title(table, start):
    column = next(n for n, name in enumerate(table.rows.names) if name.startswith(start))
    table.scrollTo(table.rows.index(0, column))
    place = QPoint(table.titles.sectionViewportPosition(column) + 15, 8)
    QTest.mouseClick(table.titles.viewport(), Qt.MouseButton.LeftButton, pos=place)


def type_range(view, column, low):
    choose(view.filter_by, column)
    view.low.setText(str(low))
    QTest.keyClick(view.low, Qt.Key.Key_Return)
    QTest.qWait(60)


def test_the_largest_surface_of_the_imaris_9_file(viewer, tab, imaris9):
    drop(viewer, imaris9)
    labels = max(of_kind(viewer, "Labels"), key=lambda layer: len(layer.features))
    labels.visible, surface = True, labels.metadata["scopeio"].subject
    volume = next(name for name in surface.features if name.startswith("Volume"))
    largest = int(surface.features[volume].argmax())
    table = tab(labels).table
    assert [name.split()[0] for name in table.rows.names[:5]] == [
        "Label",
        "ID",
        "Volume",
        "Area",
        "Intensity",
    ]
    click_title(table, "Volume")
    click_row(table, 0)
    assert labels.selected_label == largest + 1
    z, y, x = surface._centres.positions[largest]
    assert viewer.scene.camera.center[-2:] == pytest.approx((y, x), abs=1e-3)
    assert viewer.dims.point[-3] == pytest.approx(z, abs=labels.scale[-3])


def test_surfaces_are_picked_hidden_and_saved_whole(viewer, tab, tmp_path, notifications):
    path = write_ims(
        tmp_path / "a.ims",
        counts((1, 1, 12, 24, 48)),
        image={
            f"Ext{end}{n}": size * (end == "Max")
            for n, size in enumerate((48, 24, 12))
            for end in ("Min", "Max")
        },
    )
    with h5py.File(path, "a") as file:
        add_octrees(file, [(ball(3, (9, 9, 9)), (2, 8, 14 * n + 2), 0) for n in range(3)], 1.0)
        add_xml(file, "")
    drop(viewer, path)
    (labels,), (mesh,) = of_kind(viewer, "Labels"), of_kind(viewer, "Surface")
    view, face_count = tab(labels), len(mesh.faces)
    click_row(view.table, 0)
    viewer.reset_view()
    click_canvas(viewer, (12, 34))
    assert (view.table.currentIndex().row(), labels.selected_label) == (2, 3)

    choose(view.color_by, "Volume")
    type_range(view, "Label", 2)
    assert view.count.value == "2 of 3 surfaces, by Label"
    assert [labels.get_color(n)[3] for n in (1, 2, 3)] == [0, 1, 1]
    labels.new_colormap()
    assert [labels.get_color(n)[3] for n in (1, 2, 3)] == [0, 1, 1]
    viewer.dims.ndisplay = 3
    assert len(mesh.faces) == face_count * 2 // 3
    assert len(np.unique(mesh.vertex_colors[mesh.faces.ravel()], axis=0)) == 2
    click_row(view.table, 0)
    view.objects.select(None)
    click_canvas(viewer, viewer.scene.camera.center)
    assert view.objects.selected == 1
    notifications.clear()
    viewer.layers.save(str(tmp_path / "b.ims"))
    (saved,) = scopeio.read(tmp_path / "b.ims").objects
    assert len(saved.faces) == face_count
    assert "is saved whole, with the 1 of its surfaces that a filter hides" in notifications[-1]
    assert "without your edits" not in notifications[-1]
    press(view.show_all)
    QTest.qWait(60)
    assert len(mesh.faces) == face_count


def test_minflux_filters_combine(viewer, tab, tmp_path, monkeypatch):
    truth = measurement(400, depth=2e-7)
    path = write_obf(tmp_path / "a.msr", table_stack(flat_table(truth)))
    drop(viewer, path)
    (points,) = viewer.layers
    view = tab(points)
    assert view.filter_by.value == "efo"
    drag_range(view.plot, 1, 60_000)
    choose(view.filter_by, "cfr")
    drag_range(view.plot, 0, 0.3)
    (_, efo), (cfr, _) = view.objects.ranges.values()
    assert (efo, cfr) == pytest.approx((60_000, 0.3), rel=0.04)
    kept = (truth["efo"] <= efo) & (truth["cfr"] >= cfr)
    np.testing.assert_array_equal(points.shown, kept)
    for viewer.dims.ndisplay in (3, 2):
        np.testing.assert_array_equal(points._view_data[:, -1], points.data[kept, -1])
    assert view.count.value == f"{kept.sum()} of 400 localisations, by efo, cfr"

    scopeio.convert(path, tmp_path / "all.csv")
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as file:
        converted = [
            row for row, is_kept in zip(csv.DictReader(file), kept, strict=True) if is_kept
        ]
    rows = exported(view.export, tmp_path / "some.csv", monkeypatch)
    assert [{key: row[key] for key in converted[0]} for row in rows] == converted
    assert [int(row["Label"]) for row in rows] == (np.flatnonzero(kept) + 1).tolist()
    assert {row["Trace length"] for row in rows} == {"4"}

    view.pixel_size.value = 50
    press(view.add_density)
    picture = viewer.layers["run 1 density 50 nm"]
    assert np.asarray(picture.data).sum() == kept.sum()
    place = points.data_to_world(points.data[kept][0])
    assert (
        np.asarray(picture.data).squeeze()[
            tuple(np.round(picture.world_to_data(place)[-2:]).astype(int))
        ]
        > 0
    )
    picture.save(str(tmp_path / "density.ome.tif"), plugin="napari-scopeio")
    (saved,) = scopeio.read(tmp_path / "density.ome.tif")
    assert (np.asarray(saved).sum(), saved.axes[-1].scale) == (kept.sum(), pytest.approx(0.05))


def test_a_moved_spot_has_no_stale_statistics_and_its_track_follows(
    viewer, tab, tmp_path, monkeypatch
):
    drop(viewer, write_tracked(tmp_path / "a.ims"))
    (spots,), (tracks,) = of_kind(viewer, "Points"), of_kind(viewer, "Tracks")
    view, color = tab(spots), scopeio.read(tmp_path / "a.ims").objects[0].color
    choose(view.color_by, "Quality")
    click_row(view.table, 4)
    assert (set(spots.selected_data), viewer.dims.current_step[0]) == ({4}, 1)
    spots.selected_data = {7}
    assert view.table.currentIndex().row() == 7

    before, data = exported(view.export, tmp_path / "1.csv", monkeypatch), spots.data.copy()
    data[7, -1] += 2
    spots.data = data
    after = exported(view.export, tmp_path / "2.csv", monkeypatch)
    assert after[:7] + after[8:] == before[:7] + before[8:]
    assert float(after[7]["X [um]"]) == pytest.approx(float(before[7]["X [um]"]) + 0.5)
    assert (after[7]["Intensity Mean"], after[7]["Quality"]) == ("", before[7]["Quality"])
    assert np.flatnonzero(np.isnan(spots.features["Intensity Mean"])).tolist() == [7]
    assert np.isclose(tracks.data[:, 1:], data[7]).all(axis=1).sum() == 1
    lengths = [
        row["Track Length [um]"]
        for row in exported(tab(tracks).export, tmp_path / "3.csv", monkeypatch)
    ]
    assert [bool(length) for length in lengths] == [True, False, True]

    viewer.layers.save(str(tmp_path / "b.ims"))
    saved_spots, saved_tracks = scopeio.read(tmp_path / "b.ims").objects
    assert (len(saved_spots.positions), len(saved_tracks.positions), saved_spots.color) == (
        18,
        18,
        color,
    )


@pytest.mark.parametrize("kind", ["Tracks", "Vectors"])
def test_tracks_and_filaments_are_hidden(viewer, tab, tmp_path, kind):
    path = write_tracked(tmp_path / "a.ims")
    with h5py.File(path, "a") as file:
        add_filaments(file, LOCAL_EDGES)
    drop(viewer, path)
    (layer,) = of_kind(viewer, kind)
    view = tab(layer)

    def opacities():
        return (layer.track_colors if kind == "Tracks" else layer.edge_color)[[0, -1], 3].tolist()

    type_range(view, "Label", 2)
    assert opacities() == [0, 1]
    click_row(view.table, 0)
    assert view.objects.selected == 1
    press(view.show_all)
    QTest.qWait(60)
    assert opacities() == [1, 1]
