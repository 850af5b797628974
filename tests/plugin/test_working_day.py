"""Many files in one real window, with real drops, menus and dialogs."""

import npe2
import numpy as np
import pytest
import zarr
from build_obf import write_obf
from napari._app_model import get_app_model
from napari.plugins import _npe2
from qtpy.QtWidgets import QFileDialog
from viewing import SCANS, is_on_screen, picture, scan, write_mosaic, write_placed, write_scan
from window import drop, save_through_dialog

import napari_scopeio as scopeio
from napari_scopeio._plugin.panel import tools


def is_drawn(viewer, layer):
    """Whether the canvas changes with the layer's contrast."""
    pictures, limits = [], layer.contrast_limits
    for layer.contrast_limits in ((0, 0.5), (1000, 2000), limits):
        pictures.append(viewer.screenshot(flash=False).astype(int))
    return (np.abs(pictures[0] - pictures[1]).max(axis=-1) > 50).mean() > 0.02


def test_a_working_day(viewer, tmp_path, monkeypatch, qtbot, notifications):
    panel = viewer.window.add_plugin_dock_widget("napari-scopeio")[1]
    drop(
        viewer,
        write_placed(tmp_path / "planes.ims", (0, 0, 0), (21, 8, 8), (0.2, 0.5, 0.5), levels=2),
    )
    (planes,) = viewer.layers
    slider = viewer.window._qt_viewer.dims.slider_widgets[0].slider
    slider.setValue(slider.maximum())
    assert picture(planes)[0, 0] == 21

    lines = [scan("xt", **SCANS["line scan"]), scan("xy", **SCANS["plane"])]
    for path in (
        write_scan(tmp_path, "lifetime"),
        write_scan(tmp_path, "movie"),
        write_obf(tmp_path / "lines.msr", *lines),
        write_mosaic(tmp_path / "mosaic.ims", [(0, 100, x) for x in (0, 14)], channels=1),
        write_placed(tmp_path / "far.ims", (3500, 6000, 570)),
    ):
        count = len(viewer.layers)
        drop(viewer, path)
        new = next(layer for layer in viewer.layers[count:] if layer.visible)
        assert path.name in new.name
        assert is_on_screen(viewer, new), path
        assert is_drawn(viewer, new), path
        assert str(viewer.layers.extent.units[-1]) == "micrometer"
    assert not [text for text in notifications if "Inconsistent" in text]

    viewer.dims.ndisplay = 3
    assert (planes.data_level, is_drawn(viewer, new)) == (0, True)
    viewer.dims.ndisplay = 2
    assert planes.locked_data_level is None

    panel.load.native.click()
    loader = viewer.window.dock_widgets["Load into memory (napari-scopeio)"]
    loader.start.native.click()
    qtbot.waitUntil(lambda: isinstance(viewer.layers[-1].data, np.ndarray))
    mask = viewer.add_labels((viewer.layers[-1].data > 2).astype(int), name="mask")
    panel.calibrate.native.click()
    copier = viewer.window.dock_widgets["Copy calibration (napari-scopeio)"]
    copier.source.value = new
    copier.start.native.click()
    mask.paint((0, 0, 0), 7)

    for layer in [layer for layer in viewer.layers if layer not in (new, mask)]:
        viewer.layers.remove(layer)
    save_through_dialog(viewer, monkeypatch, tmp_path / "day", ".ims")
    image, labels = scopeio.read(tmp_path / "day.ims").images
    assert (image.name, labels.name, labels.axes) == ("Channel 0", "mask", image.axes)
    assert image.axes[0].origin == pytest.approx(3501)
    np.testing.assert_array_equal(labels.data, mask.data)
    save_through_dialog(viewer, monkeypatch, tmp_path / "day", ".ome.zarr")
    assert zarr.open_group(tmp_path / "day.ome.zarr", mode="r").attrs["ome"]["version"] == "0.5"


def test_open_a_folder_from_the_menu_and_the_panel(viewer, tmp_path, monkeypatch):
    for kind in ("plane", "stack"):
        write_scan(tmp_path, kind)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    app = get_app_model()
    if "napari-scopeio.open_folder" not in app.commands:
        _npe2._register_manifest_actions(npe2.PluginManager.instance()["napari-scopeio"])
    (item,) = [
        item
        for item in app.menus.get_menu("napari/file/io_utilities")
        if item.command.title.startswith("Open a folder")
    ]
    app.commands.execute_command(item.command.id).result()
    assert [layer.name for layer in viewer.layers] == ["scan", "scan (stack.msr)"]
    viewer.window.add_plugin_dock_widget("napari-scopeio")[1].open_folder.native.click()
    assert len(viewer.layers) == 4


def test_the_canvas_is_rebuilt_once_for_many_stacks(viewer, tmp_path, monkeypatch, qtbot):
    path = write_obf(tmp_path / "a.msr", *(scan(f"{{{n}}}", **SCANS["plane"]) for n in range(6)))
    canvas, events = viewer.window._qt_viewer.canvas, []
    viewer.layers.events.inserted.connect(lambda: events.append(canvas._pause_scene_graph))
    drop(viewer, path)
    assert (events, canvas._pause_scene_graph) == ([True] * 6, False)
    assert is_drawn(viewer, viewer.layers[0])
    with pytest.raises(KeyError):
        viewer.open(path, plugin="napari-scopeio", colormap="no such")
    qtbot.waitUntil(lambda: not canvas._pause_scene_graph)


def test_loading_can_be_cancelled(viewer, tmp_path, qtbot, monkeypatch):
    drop(viewer, write_scan(tmp_path, "stack"))
    loader = viewer.window.add_plugin_dock_widget("napari-scopeio", "Load into memory")[1]
    assert loader.level.current_choice == "0: 5 × 6 × 8, 480 B"
    load = tools.load
    monkeypatch.setattr(tools, "load", lambda *given: loader._cancelled.wait(30) and load(*given))
    loader.start.native.click()
    qtbot.waitUntil(lambda: loader.progress.visible and loader.cancel.visible)
    loader.cancel.native.click()
    qtbot.waitUntil(lambda: loader.status.value == "Cancelled.")
    assert (len(viewer.layers), viewer.layers[0].visible, loader.start.enabled) == (1, True, True)
