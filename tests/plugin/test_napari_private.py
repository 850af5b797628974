"""The private parts of napari that we use are still there, and a missing part is logged."""

import inspect
from types import SimpleNamespace

import napari
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtGui import QOpenGLContext

from napari_scopeio._plugin import callers, napari_private

DATA = np.arange(24, dtype="u1").reshape(2, 3, 4)


@pytest.fixture(autouse=True)
def missing_parts(monkeypatch):
    """Fails a test that makes our code fall back, unless the test clears this set."""
    monkeypatch.setattr(napari_private, "_reported_parts", parts := set())
    yield parts
    assert not parts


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
    napari_private.show_progress_bars(False)
    native = viewer.window._qt_viewer.canvas.native
    native.doneCurrent()
    napari_private.make_canvas_current(viewer)
    assert QOpenGLContext.currentContext() is native.context()


def test_other_parts(model):
    drawn = []
    model.layers.events.end_batch.connect(lambda: drawn.append(len(model.layers)))
    with napari_private.rebuilding_scene_once(model.layers):
        model.add_image(DATA, name="a")
        levels = model.add_image([DATA, DATA[::2, ::2, ::2]], name="a")
    assert drawn == [2]
    assert napari_private.free_layer_name("a", {"a"}) == levels.name
    assert napari_private.pick_slabs_with(levels, lambda point, *_: 0 * point)
    levels.refresh()
    points = model.add_points([[0, 0, 0]], features={"size": [2.0]})
    assert napari_private.coloring_values(points).size == 0
    points.face_color = "size"
    assert napari_private.coloring_values(points).tolist() == [2]


def test_the_variables_of_callers(model):
    from napari._qt.dialogs.qt_reader_dialog import open_with_dialog_choices
    from napari._qt.qt_viewer import QtViewer

    assert hasattr(QtViewer, "_qt_open")
    assert "persist" in inspect.signature(open_with_dialog_choices).parameters
    assert {"path", "stack"} <= inspect.signature(ViewerModel.open).parameters.keys()
    assert not callers.is_opened_in_window()
    assert not callers.is_reader_choice_remembered()
    found = []
    model.layers.events.inserting.connect(lambda: found.append(callers.layer_being_inserted()))
    assert [model.add_image(DATA)] == found


def test_no_warning_without_a_window(model, qapp, caplog):
    closed = napari.Viewer(show=False)
    closed.close()
    for viewer in (model, closed):
        assert napari_private.longest_texture_side(viewer) is None
        napari_private.make_canvas_current(viewer)
        napari_private.aim_pointer(viewer)
    napari_private.show_progress_bars(True)
    assert not [record for record in caplog.records if record.name == napari_private.__name__]


def enter(context):
    with context:
        pass


@pytest.mark.parametrize(
    ("use", "fallback", "feature"),
    [
        (napari_private.awaits_limits, False, "contrast limits"),
        (napari_private.pixels_on_screen, None, "contrast slider"),
        (lambda x: napari_private.coloring_values(x).size, 0, "colouring points"),
        (napari_private.longest_texture_side, None, "GPU"),
        (napari_private.make_canvas_current, None, "crash"),
        (lambda x: enter(napari_private.refreshing_once(x)), None, "only once"),
        (lambda x: enter(napari_private.rebuilding_scene_once(x)), None, "many layers"),
        (lambda x: napari_private.measure_contrast_with(x, max), None, "auto-contrast"),
        (lambda x: napari_private.activate_on_insert(x, True), None, "first image"),
        (lambda x: napari_private.slice_points_with(x, max), None, "showing points"),
        (lambda x: napari_private.pick_slabs_with(x, max), False, "coarse level"),
    ],
)
def test_a_missing_part_is_logged_once(use, fallback, feature, missing_parts, caplog):
    window = SimpleNamespace(geometry=tuple)
    only_public = SimpleNamespace(visible=True, loaded=True, refresh=tuple, window=window)
    assert [use(only_public), use(only_public)] == [fallback, fallback]
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert feature in record.message
    missing_parts.clear()


def test_errors_inside_a_block_are_not_swallowed(model):
    with pytest.raises(AttributeError), napari_private.refreshing_once(Image(DATA)):
        raise AttributeError
    with pytest.raises(TypeError), napari_private.rebuilding_scene_once(model.layers):
        raise TypeError
