"""Each test fails if napari has changed a private part, so that our code falls back."""

import numpy as np
from napari.layers import Image
from qtpy.QtGui import QOpenGLContext

from napari_scopeio._plugin import napari_private

DATA = np.arange(24, dtype="u1").reshape(2, 3, 4)


def test_pixels_and_limits(model):
    layer = model.add_image(DATA)
    np.testing.assert_array_equal(napari_private.pixels_on_screen(layer), DATA[0])
    napari_private.measure_contrast_with(layer, lambda pixels: (1, pixels.max()))
    layer.reset_contrast_limits()
    assert layer.contrast_limits == [1, 11]
    assert not napari_private.awaits_limits(Image(DATA, visible=False))


def test_slicing_points(model):
    layer = model.add_points([[0, 0, 0], [9, 0, 0]])
    napari_private.slice_points_with(layer, lambda *_: (np.arange(2), np.array([3.0, 4.0])))
    assert layer._view_size.tolist() == [3, 4]


def test_the_active_layer(model):
    first = model.add_image(DATA)
    napari_private.activate_on_insert(model.layers, False)
    model.add_image(DATA)
    assert model.layers.selection.active is first


def test_one_refresh_for_many_changes(model):
    layer, drawn = model.add_image(DATA), []
    layer.events.set_data.connect(lambda: drawn.append(layer.data.max()))
    with napari_private.refreshing_once(layer):
        layer.refresh()
        layer.refresh()
    assert len(drawn) == 1


def test_the_window(viewer):
    labels = viewer.add_labels(DATA, features={"size": np.arange(24)})
    viewer.dims.ndisplay = 3
    assert napari_private.longest_texture_side(viewer) >= 256
    napari_private.aim_pointer(viewer)
    viewer.mouse_over_canvas, viewer.cursor.position = True, (0, 1, 1)
    assert labels.name in str(viewer._calc_status_from_cursor())
    native = viewer.window._qt_viewer.canvas.native
    native.doneCurrent()
    napari_private.make_canvas_current(viewer)
    assert QOpenGLContext.currentContext() is native.context()
