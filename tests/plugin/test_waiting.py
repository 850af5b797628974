"""Long work leaves the window alive. Here it goes on only once the window has answered a click."""

import os
import threading
import time

import h5py
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_octree import add_octrees, ball
from build_other import counts, write_ims
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar, QPushButton, QScrollArea
from window import drop, press, save_through_dialog

import napari_scopeio as scopeio
from napari_scopeio._formats.ims.objects.octrees import mesh
from napari_scopeio._plugin import progress
from napari_scopeio._plugin.opening import image_layers, object_layers, reader
from napari_scopeio._saving import slabs

PIXELS = counts((4, 64, 64))


class User:
    """Acts when a progress bar is on screen. `blocked` work waits for that."""

    def __init__(self, viewer):
        self._activity = viewer.window._qt_window._activity_dialog
        self.has_acted, self._is_blocked = threading.Event(), threading.Event()
        self.action, self.least_progress = self.cancel, 0
        self.timer = QTimer()
        self.timer.timeout.connect(self._look)
        self.timer.start(5)

    def _look(self):
        for bar in self._activity.findChildren(QProgressBar):
            self._button = bar.parent().findChild(QPushButton)
            is_ready = self._button.isVisible() and max(0, bar.value()) >= self.least_progress
            if is_ready and self._is_blocked.is_set() and self.timer.isActive():
                self.timer.stop()
                self.action()
                # The click is noticed at the next look at the bar.
                QTimer.singleShot(200, self.has_acted.set)

    def cancel(self):
        press(self._button)

    def wait(self):
        self._is_blocked.set()
        assert self.has_acted.wait(30)

    def blocked(self, work):
        return lambda *given: self.wait() or work(*given)


@pytest.fixture
def user(viewer, monkeypatch, qtbot):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    yield (user := User(viewer))
    qtbot.waitUntil(user.has_acted.is_set)


@pytest.mark.parametrize("extension", [".ims", ".obf", ".ome.tif", ".ome.zarr"])
def test_a_cancelled_save_leaves_the_old_file(viewer, user, tmp_path, monkeypatch, extension):
    target = tmp_path / f"out{extension}"
    scopeio.write(target, scopeio.Image.from_array(PIXELS[0]))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    viewer.add_image(slow_pixels(user.wait), contrast_limits=(0, 200))
    with pytest.raises(scopeio.ScopeioError, match=r"out\..*: this was cancelled"):
        save_through_dialog(viewer, monkeypatch, target, extension)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_the_bar_shows_how_far_a_save_is(viewer, user, tmp_path, monkeypatch):
    class SlowSecondHalf:
        shape, dtype, ndim, size, chunks = PIXELS.shape, PIXELS.dtype, 3, PIXELS.size, (1, 64, 64)

        def __getitem__(self, key):
            if threading.current_thread() is not threading.main_thread() and key[0].start >= 2:
                user.wait()
            return PIXELS[key]

    monkeypatch.setattr(slabs, "SLAB_BYTES", PIXELS[0].nbytes)
    user.action, user.least_progress = lambda: None, 500
    viewer.add_image(SlowSecondHalf(), contrast_limits=(0, 200))
    save_through_dialog(viewer, monkeypatch, tmp_path / "out.obf", ".obf")
    assert os.listdir(tmp_path) == ["out.obf"]
    np.testing.assert_array_equal(scopeio.imread(tmp_path / "out.obf"), PIXELS)


def test_one_cancel_stops_all_dropped_files(viewer, user, tmp_path, monkeypatch, notifications):
    paths = [write_obf(tmp_path / f"{name}.obf", Stack(PIXELS)) for name in "abc"]
    monkeypatch.setattr(reader, "read_file", user.blocked(reader.read_file))
    drop(viewer, *paths)
    assert len(viewer.layers) == 0
    assert notifications == ["this was cancelled, and the file was not opened (a.obf)"]
    user.has_acted.set()
    drop(viewer, *paths)
    assert len(viewer.layers) == 3


def test_a_file_fits_the_layers_that_came_meanwhile(viewer, user, tmp_path, monkeypatch):
    path = write_obf(tmp_path / "a.obf", Stack(PIXELS, "DAPI"))
    sample_of = image_layers.sample_of

    def drop_another():
        monkeypatch.setattr(image_layers, "sample_of", sample_of)
        drop(viewer, write_obf(tmp_path / "b.obf", Stack(PIXELS, "DAPI")))

    monkeypatch.setattr(image_layers, "sample_of", user.blocked(sample_of))
    user.action = drop_another
    drop(viewer, path)
    assert [layer.name for layer in viewer.layers] == ["DAPI", "DAPI (a.obf)"]


def test_a_mesh_can_be_cancelled_and_shown_later(viewer, user, tmp_path, monkeypatch):
    path = write_ims(tmp_path / "a.ims", counts((1, 1, 16, 32, 32)))
    with h5py.File(path, "a") as file:
        add_octrees(file, [(ball(4.2, (11, 11, 11)), (1, 1, x), 0) for x in (1, 15)], 1)
    monkeypatch.setattr(object_layers, "_is_slow", lambda item: True)
    monkeypatch.setattr(mesh, "_march", user.blocked(mesh._march))
    drop(viewer, path)
    layer = viewer.layers[-1]
    layer.visible = True
    assert (layer.visible, len(layer.faces)) == (False, 1)
    user.has_acted.set()
    layer.visible = True
    assert layer.visible
    assert len(layer.faces) == len(scopeio.read(path).objects[0].faces) > 100


def slow_pixels(wait):
    class Slow:
        shape, dtype, ndim, size = PIXELS.shape, PIXELS.dtype, 3, PIXELS.size

        def __getitem__(self, key):
            if threading.current_thread() is not threading.main_thread():
                wait()
            return PIXELS[key]

    return Slow()


def test_a_save_is_cancelled_while_a_later_task_runs(viewer, user, tmp_path, monkeypatch):
    """The later task has the event loop, and ends only after the save has."""
    target, other = tmp_path / "a.obf", write_obf(tmp_path / "b.obf", Stack(PIXELS))
    target.write_bytes(b"precious")
    activity, read_file, seen = viewer.window._qt_window._activity_dialog, reader.read_file, []

    def read_after_the_save(path):
        user.has_acted.wait(30)
        while len(os.listdir(tmp_path)) > 2:
            time.sleep(0.01)
        return read_file(path)

    def drop_and_cancel():
        QTimer.singleShot(0, user.cancel)
        QTimer.singleShot(400, user.has_acted.set)
        drop(viewer, other)
        seen.append(activity.isVisible())

    monkeypatch.setattr(reader, "read_file", read_after_the_save)
    user.action = drop_and_cancel
    viewer.add_image(slow_pixels(user.wait), contrast_limits=(0, 200))
    with pytest.raises(scopeio.ScopeioError, match="cancelled"):
        save_through_dialog(viewer, monkeypatch, target, ".obf")
    assert (target.read_bytes(), len(viewer.layers)) == (b"precious", 2)
    assert (seen, activity.isVisible()) == ([True], False)


def test_what_is_being_saved_cannot_change_and_cancel_is_in_view(viewer, user, tmp_path):
    target = str(tmp_path / f"{'a long name ' * 5}.obf")
    viewer.add_image(slow_pixels(user.wait), contrast_limits=(0, 200))
    labels, seen = viewer.add_labels(np.zeros(PIXELS.shape, "u1")), []
    labels.mode = "paint"

    def meanwhile():
        with pytest.raises(scopeio.ScopeioError, match="still being saved"):
            viewer.layers.save(target, plugin="napari-scopeio")
        area = viewer.window._qt_window._activity_dialog.findChild(QScrollArea)
        seen.extend([labels.editable, labels.mode, area.horizontalScrollBar().maximum()])

    user.action = meanwhile
    viewer.layers.save(target, plugin="napari-scopeio")
    assert seen == [False, "pan_zoom", 0]
    assert (labels.editable, labels.mode, len(scopeio.read(target))) == (True, "paint", 2)


def test_files_that_are_each_quick_share_one_bar(viewer, tmp_path, monkeypatch, qtbot):
    paths = [write_obf(tmp_path / f"{name}.obf", Stack(PIXELS)) for name in "abc"]
    tasks, run = [], progress.LongTask.run
    monkeypatch.setattr(progress.LongTask, "run", lambda *x: tasks.append(x[0]) or run(*x))
    drop(viewer, *paths)
    assert (len(tasks), len(set(tasks)), progress._running) == (6, 1, [])
    with pytest.raises(KeyError):
        viewer.open(paths, plugin="napari-scopeio", colormap="no such")
    qtbot.waitUntil(lambda: not progress._running)
