"""The contrast slider, under the mouse and in numbers."""

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from napari.layers._layer_actions import _duplicate_layer, _project
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QPushButton
from superqt import QDoubleRangeSlider
from window import canvas, controls, drop, press

RAMP = np.tile(np.arange(41, dtype="i2"), (41, 1))
LEFT = Qt.MouseButton.LeftButton


def reaches(layer, brightest, start=0):
    low, high = layer.contrast_limits_range
    return low == start and brightest <= high <= 4 * brightest


def upper_handle(viewer):
    QApplication.processEvents()
    slider = controls(viewer).findChild(QDoubleRangeSlider)
    return slider, slider._handleRect(1).center()


def test_dragging_the_handle_changes_the_picture_in_small_steps(viewer, tmp_path):
    drop(viewer, write_obf(tmp_path / "a.msr", Stack(RAMP)))
    slider, start = upper_handle(viewer)
    pictures = [canvas(viewer)]
    QTest.mousePress(slider, LEFT, pos=start)
    for pixels in range(3, 25, 3):
        QTest.mouseMove(slider, start - QPoint(pixels, 0))
        pictures.append(canvas(viewer))
    QTest.mouseRelease(slider, LEFT)
    changes = np.diff(pictures, axis=0).reshape(8, -1)
    assert (changes.min(axis=1) >= 0).all()
    assert ((changes.max(axis=1) > 0) & (changes.max(axis=1) < 40)).all()


def test_a_slider_that_stored_limits_stretch_narrows_after_the_drag(viewer, tmp_path, qtbot):
    look = [{"ColorRange": "0 65535"}]
    drop(viewer, write_ims(tmp_path / "a.ims", RAMP.astype("u2")[None, None, None], channels=look))
    (layer,), (slider, start) = viewer.layers, upper_handle(viewer)
    assert layer.contrast_limits == layer.contrast_limits_range == [0, 65535]
    QTest.mousePress(slider, LEFT, pos=start)
    QTest.mouseMove(slider, slider._handleRect(0).center() + QPoint(8, 0))
    assert (layer.contrast_limits[1] < 16000, layer.contrast_limits_range[1]) == (True, 65535)
    QTest.mouseRelease(slider, LEFT)
    qtbot.waitUntil(lambda: layer.contrast_limits_range[1] == layer.contrast_limits[1])


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_auto_contrast_brightens_a_dim_image(viewer, tmp_path, dtype):
    look = [{"ColorRange": "0 255"}]
    drop(viewer, write_ims(tmp_path / "a.ims", RAMP.astype(dtype)[None, None, None], channels=look))
    assert canvas(viewer).max() == 40
    press(next(x for x in controls(viewer).findChildren(QPushButton) if x.text() == "once"))
    assert canvas(viewer).max() == 255
    assert reaches(viewer.layers[0], 40)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u8", "f4", "f8"])
@pytest.mark.parametrize("lowest", [7, -5])
def test_visible_and_hidden_layers_get_the_same_slider(model, tmp_path, dtype, lowest):
    lowest = max(lowest, 0) if dtype[0] == "u" else lowest
    volume = np.full((3, 6, 7), 10, dtype)
    volume[0, 0, :2] = lowest, 40
    stacks = (Stack(volume, mark) for mark in ("{0}", "{1}"))
    layers = model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    layers[1].visible = True
    for layer in layers:
        assert reaches(layer, 40, min(lowest, 0))
        assert layer.contrast_limits == [lowest, 40]
        assert lowest < layer.iso_threshold < 40


def test_stored_limits_stay(model, tmp_path):
    data = np.broadcast_to(RAMP.astype("u2") * 9, (1, 2, 2, 41, 41))
    path = write_ims(tmp_path / "a.ims", data, channels=[{"ColorRange": "5 90"}] * 2)
    for layer in model.open(path, plugin=None):
        assert (layer.contrast_limits, reaches(layer, 360)) == ([5, 90], True)


@pytest.mark.parametrize("first", [0, 40])
def test_a_brighter_plane_widens_the_slider(model, tmp_path, reads, first):
    volume = np.zeros((9, 800, 800), "i2")
    volume[:, 0, 0], volume[7, 0, 0], volume[8, 0, 0] = first, 900, -30
    (layer,) = model.open(write_obf(tmp_path / "a.msr", Stack(volume)), plugin=None)
    assert layer.contrast_limits_range[1] <= max(4 * first, 1)
    assert sum(count for _, count in reads) < 0.6 * volume.nbytes
    for step in (7, 8, 4):
        model.dims.set_current_step(0, step)
    assert reaches(layer, 900, -30)
    assert layer.contrast_limits == [0, first or 900]


def test_the_full_range_stays_once_the_user_asks_for_it(model, tmp_path):
    (layer,) = model.open(write_obf(tmp_path / "a.msr", Stack(RAMP)), plugin=None)
    layer.reset_contrast_limits_range()
    layer.contrast_limits = (0, 20)
    assert layer.contrast_limits_range == [-32768, 32767]


def test_copies_and_projections_get_sliders_of_their_own(model, tmp_path):
    volume = counts((5, 6, 7), "i2")
    (layer,) = model.open(write_obf(tmp_path / "a.msr", Stack(volume)), plugin=None)
    _project(model.layers, mode="sum")
    assert reaches(model.layers[-1], volume.sum(0).max())
    model.layers.selection.active = layer
    _duplicate_layer(model.layers)
    assert reaches(model.layers[1], volume.max())
