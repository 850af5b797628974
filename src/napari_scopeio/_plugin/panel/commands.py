"""Menu commands that open a dialog first."""

from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication, QFileDialog

from ..opening.folder import open_files_in


def open_folder(viewer: napari.Viewer) -> None:
    name = QFileDialog.getExistingDirectory(QApplication.activeWindow(), "Open a folder")
    if name:
        open_files_in(unwrapped(viewer), Path(name))


def unwrapped(viewer: napari.Viewer) -> napari.Viewer:
    """The viewer without napari's proxy, which would warn about our own private attributes too."""
    return getattr(viewer, "__wrapped__", viewer)
