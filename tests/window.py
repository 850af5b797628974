"""Doing in a real window what a user would."""

from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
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
