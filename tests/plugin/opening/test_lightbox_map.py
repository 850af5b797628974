"""A Lightbox session in the window: under the pointer is the specimen, in every layer."""

import numpy as np
import pytest
from build_lightbox import STAGE, Scan, grid, specimen, write_lightbox
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from window import canvas, canvas_place, drop, press, save_through_dialog

import napari_scopeio as scopeio

OVERVIEW = Scan("Overview 1", grid(2, 3, (4.5, 6.75)))
TURNED = Scan("Overview 1/Image 1", [(2, 3)], (40, 70), 0.05, -20, channels=("STAR RED STED",))
SESSIONS = {
    "plain": [OVERVIEW, TURNED],
    "turned tiles without overlap": [
        Scan("map", grid(3, 2, (5, 7.5), 125, is_serpentine=False)[::-1], angle=125),
        Scan("map/a", [(-3, -2)], angle=90),
    ],
    "volumes": [
        Scan("map", grid(2, 2, (3.3, 6.1)), depths=(0, 0.5, 1, 1.5)),
        Scan("map/a", [(1, 1)], (9, 12), 0.1, 61, (1.2, 0.9, 0.6)),
        TURNED,
    ],
}


def opened(model, path):
    return model.open(path, plugin="napari-scopeio")


def assert_shows_the_specimen(model, layer, depth=0.0):
    """Try positions all over a layer. A fused tile may lie half a pixel off, and so may we."""
    layer.visible = True
    generator = np.random.default_rng(0)
    for index in generator.uniform(-0.4, np.array(layer.data.shape) - 0.6, (12, layer.ndim)):
        index[:-2] = np.round(index[:-2])
        world = layer.data_to_world(index)
        model.dims.set_point(range(-layer.ndim, -2), world[:-2])
        z = world[-3] if layer.ndim > 2 and layer.data.shape[-3] > 1 else STAGE[0] + depth
        found = layer.get_value(world, world=True)
        assert found == pytest.approx(specimen(z, *world[-2:]), abs=100 * layer.scale[-1])


@pytest.mark.parametrize("name", SESSIONS)
def test_every_layer_lies_on_the_specimen_also_after_a_save(model, tmp_path, notifications, name):
    path = write_lightbox(tmp_path / "a.obf", SESSIONS[name])
    for target in ("b.obf", "c.obf"):
        model.layers.clear()
        layers = opened(model, path)
        assert [layer.name for layer in layers] == [
            x.name for x in scopeio.read(tmp_path / "a.obf")
        ]
        assert all(layer.visible for layer in layers)
        for layer in layers:
            assert_shows_the_specimen(model, layer)
        model.layers.save(str(path := tmp_path / target))
    assert notifications == []
    source, saved = (scopeio.read(tmp_path / each) for each in ("a.obf", "c.obf"))
    assert saved.metadata["tags"].raw == source.metadata["tags"].raw
    for new, old in zip(saved, source, strict=True):
        np.testing.assert_array_equal(new, old)


def test_edited_layers_and_masks_are_saved_where_they_are_shown(model, tmp_path, notifications):
    overview, _, detail = opened(model, write_lightbox(tmp_path / "a.obf", SESSIONS["plain"]))
    overview.translate += (0, 100)
    detail.data = detail.data[:20, :30]
    place = {key: getattr(detail, key) for key in ("scale", "translate", "rotate", "units")}
    model.add_labels(np.ones((20, 30), "u1"), **place)
    corners = [(x.data_to_world([0, 0]), x.data_to_world([19, 29])) for x in model.layers]
    model.layers.save(str(tmp_path / "b.obf"))
    assert notifications == []
    model.layers.save(str(tmp_path / "b.ome.tif"))
    assert (
        "does not keep the rotation of 'Overview 1/Image 1/STAR RED STED', 'Labels'"
        in notifications[0]
    )
    model.layers.clear()
    found = [
        (x.data_to_world([0, 0]), x.data_to_world([19, 29]))
        for x in opened(model, tmp_path / "b.obf")
    ]
    np.testing.assert_allclose(found, corners, rtol=0, atol=1e-6)


def test_what_starts_visible(model, tmp_path, reads):
    both = ("STAR RED", "STAR RED STED", "STAR RED STED_rescue_info", "DAPI")
    detail = Scan("Overview 1/Image 1", [(2, 3)], step=0.05, channels=both)
    layers = opened(model, write_lightbox(tmp_path / "a.obf", [OVERVIEW, detail, detail, OVERVIEW]))
    assert [index for index, layer in enumerate(layers) if layer.visible] == [0, 1, 7, 9]
    stacks = scopeio.read(tmp_path / "a.obf").images
    model.layers.clear()
    reads.clear()
    opened(model, tmp_path / "a.obf")
    for hidden in (stacks[2], stacks[10]):
        start = hidden._sources[0].base.stream.stored.file_offsets[0]
        assert not any(offset == start for offset, _ in reads)


def test_a_matrix_stack_shows_its_sum(model, tmp_path):
    scan = Scan("a", grid(1, 2, (0, 7)), channels=("STAR RED multichannel",), elements=23)
    stack, total = opened(model, write_lightbox(tmp_path / "a.obf", [scan]))
    assert (stack.visible, stack.axis_labels) == (False, ("Element", "Y", "X"))
    assert (total.visible, total.name) == (True, "a/STAR RED multichannel sum")
    np.testing.assert_allclose(total.data.compute(), 23 * stack.data[0].compute(), rtol=1e-6)


def test_the_canvas_the_contents_and_cutting_out(viewer, tmp_path, qtbot, monkeypatch):
    drop(viewer, write_lightbox(tmp_path / "a.obf", SESSIONS["plain"]))
    detail, camera = viewer.layers[-1], viewer.scene.camera
    picture = canvas(viewer)
    # The corner of the turned detail is there, and that of its unturned box is not.
    inside, outside = detail.data_to_world([3, 66]), STAGE[1:] + np.array([2.9, 4.7])
    assert picture[canvas_place(viewer, inside)][2] == 0 < picture[canvas_place(viewer, outside)][2]
    panel = viewer.window.add_plugin_dock_widget("napari-scopeio", "Acquisition metadata")[1]
    panel.tabs.setCurrentWidget(panel.contents)
    rows, zoom = panel.contents.list, camera.zoom
    found = [(row.cells[0], row.depth) for row in rows.rows.rows]
    assert found == [
        ("Overview 1", 0),
        ("STAR RED", 0),
        ("DAPI", 0),
        ("Image 1", 1),
        ("STAR RED STED", 1),
    ]
    qtbot.wait(50)
    QTest.mouseClick(
        rows.viewport(),
        Qt.MouseButton.LeftButton,
        pos=rows.visualRect(rows.rows.index(3, 0)).center(),
    )
    assert camera.center[1:] == pytest.approx(STAGE[1:] + TURNED.centres[0])
    assert (camera.zoom > 2 * zoom, viewer.layers.selection.active) == (True, detail)
    assert all(layer.visible for layer in viewer.layers)
    tool = viewer.window.add_plugin_dock_widget("napari-scopeio", "Cut out…")[1]
    tool.ranges[1][0].value = 30
    press(tool.start.native)
    for layer in list(viewer.layers)[:-1]:
        viewer.layers.remove(layer)
    save_through_dialog(viewer, monkeypatch, tmp_path / "b.obf", ".obf")
    drop(viewer, tmp_path / "b.obf")
    for layer in viewer.layers:
        assert layer.data.shape == (40, 40)
        assert_shows_the_specimen(viewer, layer)
