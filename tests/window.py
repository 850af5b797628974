"""Doing in a real window what a user would."""

import numpy as np
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog


def drop(viewer, *paths):
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    how = (
        Qt.DropAction.CopyAction,
        mime,
        Qt.MouseButton.LeftButton,
        Qt.KeyboardModifier.NoModifier,
    )
    QApplication.sendEvent(viewer.window._qt_viewer, QDragEnterEvent(QPoint(9, 9), *how))
    QApplication.sendEvent(viewer.window._qt_viewer, QDropEvent(QPointF(9, 9), *how))


def save_through_dialog(viewer, monkeypatch, typed, extension):
    def choose(*arguments, filter, **options):
        return str(typed), next(entry for entry in filter.split(";;") if f"*{extension}" in entry)

    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
    viewer.window._qt_viewer._save_layers_dialog(selected=False)


def save_as_proposed(viewer, monkeypatch, typed, selected=True):
    """Keep the type that the dialog shows first. Return all the types on offer."""
    offered = []

    def accept(*arguments, filter, **options):
        offered.extend(filter.split(";;"))
        return str(typed), offered[0]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", accept)
    viewer.window._qt_viewer._save_layers_dialog(selected=selected)
    return offered


def controls(viewer):
    """napari's controls of the active layer."""
    return viewer.window._qt_viewer.controls.currentWidget()


def press(widget):
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton)


def canvas(viewer):
    return viewer.screenshot(flash=False)[..., :3].astype(int)


def canvas_place(viewer, world):
    """The row and column of the canvas at which a position lies, in 2D."""
    camera = viewer.scene.camera
    offset = (np.array(world[-2:]) - camera.center[-2:]) * camera.zoom
    return tuple((np.array(viewer.canvas.size) / 2 + offset).astype(int))
