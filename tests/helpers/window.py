"""Doing in a real window what a user would."""

import csv

import numpy as np
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

LEFT = Qt.MouseButton.LeftButton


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


def click_row(view, row, column=0):
    index = view.model().index(row, column)
    view.scrollTo(index)
    QTest.mouseClick(view.viewport(), LEFT, pos=view.visualRect(index).center())


def choose(box, start):
    """Pick the entry of a drop-down list that starts with these words."""
    box.setCurrentIndex(box.findText(start, Qt.MatchFlag.MatchStartsWith))
    box.activated.emit(box.currentIndex())


def _mouse(widget, kind, place, buttons):
    button = Qt.MouseButton.NoButton if kind == QEvent.Type.MouseMove else LEFT
    on_screen = QPointF(widget.mapToGlobal(place.toPoint()))
    event = QMouseEvent(kind, place, on_screen, button, buttons, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(widget, event)
    QTest.qWait(25)  # pyqtgraph and napari drop moves that come too quickly


def drag(widget, start, end, release=True):
    _mouse(widget, QEvent.Type.MouseMove, start, Qt.MouseButton.NoButton)
    _mouse(widget, QEvent.Type.MouseButtonPress, start, LEFT)
    for share in (0.3, 0.6, 1, 1) if start != end else ():
        _mouse(widget, QEvent.Type.MouseMove, start + (end - start) * share, LEFT)
    if release:
        _mouse(widget, QEvent.Type.MouseButtonRelease, end, Qt.MouseButton.NoButton)
    QTest.qWait(50)


def drag_range(plot, edge, value):
    """Drag the lower (0) or the upper (1) edge of a plot's range."""
    QTest.qWait(30)
    box = plot.canvas.getViewBox()
    ends = (
        QPointF(x, box.viewRect().center().y()) for x in (plot.range_item.getRegion()[edge], value)
    )
    drag(
        plot.canvas.viewport(),
        *(QPointF(plot.canvas.mapFromScene(box.mapViewToScene(x))) for x in ends),
    )


def drag_on_canvas(viewer, start, end, release=True):
    places = (QPointF(*map(float, canvas_place(viewer, x)[::-1])) for x in (start, end))
    drag(viewer.window._qt_viewer.canvas.native, *places, release)


def click_canvas(viewer, world):
    drag_on_canvas(viewer, world, world)


def exported(button, path, monkeypatch):
    """The rows of the CSV file that a button writes."""
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    press(button)
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))
