"""Layers > Data > Cut out…, in a real window."""

import corpus
import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from build_tracked import write_tracked
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from window import canvas_place, drop, press, save_through_dialog

import napari_scopeio as scopeio

DATA = counts((3, 2, 8, 64, 96))


def open_tool(viewer):
    return viewer.window.add_plugin_dock_widget("napari-scopeio", "Cut out…")[1]


def type_ranges(tool, **ranges):
    for row in tool.ranges:
        for box, value in zip(row, ranges.get(row.label, ()), strict=False):
            box.native.selectAll()
            QTest.keyClicks(box.native, f"{value}\r")


def cut(viewer, tool):
    count = len(viewer.layers)
    press(tool.start.native)
    return list(viewer.layers)[count:]


def assert_lies_on(new, old, first):
    np.testing.assert_allclose(new.data_to_world([0] * new.ndim), old.data_to_world(first))
    ones = np.ones(new.ndim)
    np.testing.assert_allclose(new.data_to_world(ones), old.data_to_world(np.add(first, ones)))


def test_a_dragged_rectangle_gives_lazy_layers_for_all_channels(viewer, tmp_path, qtbot):
    drop(viewer, write_ims(tmp_path / "a.ims", DATA, levels=2))
    sources, tool = list(viewer.layers), open_tool(viewer)
    sources[1].contrast_limits, sources[1].colormap = (3, 33), "red"
    press(tool.draw.native)
    assert not tool.start.enabled
    qtbot.wait(100)
    canvas = viewer.window._qt_viewer.canvas.native
    corners = (sources[0].data_to_world([0, 0, *at]) for at in ((10, 20), (15, 25), (29, 59)))
    first, middle, last = (QPoint(*map(int, canvas_place(viewer, at)[::-1])) for at in corners)
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=first)
    for point in (middle, last):
        qtbot.wait(50)
        QTest.mouseMove(canvas, point)
    qtbot.wait(50)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=last)
    type_ranges(tool, T=(1, 2), Z=(2, 5))
    assert tool.size.value.startswith("2 channels of 2 × 4 × 20 × 40, 25 KiB")
    new = cut(viewer, tool)
    for channel, (layer, source) in enumerate(zip(new, sources, strict=True)):
        assert (layer.name, layer.visible, source.visible) == (f"{source.name} cut", True, False)
        np.testing.assert_array_equal(layer.data.compute(), DATA[1:, channel, 2:6, 10:30, 20:60])
        assert_lies_on(layer, source, (1, 2, 10, 20))
        assert (layer.units, layer.multiscale) == (source.units, False)
    assert (new[1].contrast_limits, new[1].colormap.name) == ([3, 33], "red")


def test_the_field_of_view_at_a_coarse_level(viewer, tmp_path):
    drop(viewer, write_ims(tmp_path / "a.ims", DATA, levels=2))
    tool, source = open_tool(viewer), viewer.layers[0]
    assert tool.size.value.startswith("2 channels of 3 × 8 × 64 × 96")
    camera = viewer.scene.camera
    camera.center, camera.zoom = source.data_to_world([0, 0, 40, 60])[1:], camera.zoom * 8
    (top, bottom), (left, right) = ([box.value for box in row] for row in tool.ranges[2:])
    assert 0 < top < 40 < bottom < 63
    assert 0 < left < 60 < right < 95
    tool.level.value = 1
    layer = cut(viewer, tool)[0]
    rows, columns = slice(top // 2, bottom // 2 + 1), slice(left // 2, right // 2 + 1)
    np.testing.assert_array_equal(layer.data.compute(), DATA[:, 0, :, ::2, ::2][..., rows, columns])
    wanted = source.data_to_world([0, 0, top // 2 * 2 + 0.5, left // 2 * 2 + 0.5])
    np.testing.assert_allclose(layer.data_to_world([0] * 4), wanted)
    camera.center = source.data_to_world([0, 0, 400, 600])[1:]
    assert (tool.start.enabled, tool.size.value) == (False, "The area lies beside the image.")


def test_a_cut_saves_with_its_spots(viewer, tmp_path, monkeypatch):
    drop(viewer, write_tracked(tmp_path / "a.ims"))
    tool, old = open_tool(viewer), list(viewer.layers)
    type_ranges(tool, T=(2, 4), Y=(3, 7))
    new = cut(viewer, tool)
    assert [type(layer).__name__ for layer in new] == ["Image", "Points", "Tracks"]
    assert "6 of the 18 spots" in tool.status.value
    for layer in old:
        viewer.layers.remove(layer)
    save_through_dialog(viewer, monkeypatch, tmp_path / "b.ims", ".ims")
    saved, source = scopeio.read(tmp_path / "b.ims"), scopeio.read(tmp_path / "a.ims")
    np.testing.assert_array_equal(saved[0], source[0][2:5, :, 3:])
    assert (saved[0].start_time - source[0].start_time).seconds == 20
    spots, tracks = saved.objects
    rows = [7, 8, 10, 11, 13, 14]
    np.testing.assert_allclose(spots.positions, source.objects[0].positions[rows])
    assert spots.time_indices.tolist() == [0, 0, 1, 1, 2, 2]
    assert spots.features["Intensity Mean"].tolist() == rows
    assert len(set(tracks.branch_ids)) == 2


@pytest.mark.parametrize("change", [{}, {"rotate": 30, "translate": (0, 5, 7)}])
def test_an_uncalibrated_or_moved_layer_is_cut_where_it_is_shown(viewer, tmp_path, change):
    drop(viewer, write_obf(tmp_path / "a.obf", Stack(DATA[0, 0], lengths=[0, 0, 0])))
    source, tool = viewer.layers[0], open_tool(viewer)
    for key, value in change.items():
        setattr(source, key, value)
    type_ranges(tool, Z=(1, 3), Y=(8, 20), X=(30, 50))
    (layer,) = cut(viewer, tool)
    assert_lies_on(layer, source, (1, 8, 30))


def test_a_cut_of_a_lifetime_picture_is_a_lifetime_stack(viewer, tmp_path):
    stack = decays(np.full((12, 16), 2.0))
    drop(viewer, write_obf(tmp_path / "a.msr", lifetime_stack(stack)))
    tool = open_tool(viewer)
    type_ranges(tool, X=(4, 9))
    (shown,) = (layer for layer in corpus.quietly(cut, viewer, tool) if layer.visible)
    np.testing.assert_array_equal(np.squeeze(shown.data.compute()), stack[..., 4:10].sum(axis=0))


@pytest.mark.parametrize("shift", [0, 7])
def test_edited_spots_are_cut_as_they_are_shown(
    viewer, tmp_path, monkeypatch, notifications, shift
):
    drop(viewer, write_tracked(tmp_path / "a.ims"))
    spots, old = viewer.layers[1], list(viewer.layers)
    spots.selected_data = set(range(9))
    spots.remove_selected()
    spots.add([0, 1, 6, 9])
    for layer in old:
        layer.translate = layer.translate + np.array([0, 0, 0, shift])
    tool = open_tool(viewer)
    type_ranges(tool, X=(1, 11), Y=(0, 7))
    new = cut(viewer, tool)[1]
    np.testing.assert_allclose(*([x.data_to_world(at) for at in x.data] for x in (new, spots)))
    for layer in old:
        viewer.layers.remove(layer)
    save_through_dialog(viewer, monkeypatch, tmp_path / "b.ims", ".ims")
    assert len(scopeio.read(tmp_path / "b.ims").objects[0].positions) == 10
    assert "takes the name" not in "".join(notifications)


def test_each_channel_keeps_its_own_place_name_and_eye(viewer, tmp_path):
    drop(viewer, write_ims(tmp_path / "a.ims", DATA))
    first, second = viewer.layers
    second.translate, second.name, second.visible = second.translate + 2, "GFP", False
    tool = open_tool(viewer)
    type_ranges(tool, Y=(4, 20), X=(5, 30))
    for new, old in zip(layers := cut(viewer, tool), (first, second), strict=True):
        assert_lies_on(new, old, (0, 0, 4, 5))
    assert (layers[1].name, layers[1].visible) == ("GFP cut", False)


def test_the_widget_follows_the_canvas_and_leaves_no_window_behind(viewer, tmp_path, qtbot):
    tool = open_tool(viewer)
    for name in "ab":
        stack = lifetime_stack(decays(np.full((120, 160), 2.0), photons=5))
        drop(viewer, write_obf(tmp_path / f"{name}.msr", stack))
        viewer.scene.camera.zoom *= 2
        cut(viewer, tool)
    qtbot.wait(100)
    assert [x for x in QApplication.topLevelWidgets() if x.isVisible()] == [
        viewer.window._qt_window
    ]
    viewer.scene.camera.zoom *= 4
    before = tool.size.value
    viewer.window.resize(1500, 950)
    qtbot.waitUntil(lambda: tool.size.value != before)
