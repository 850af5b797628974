"""The Contents tab: everything in the file, whether it is a layer or not."""

from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.notifications import show_warning
from numpy.typing import NDArray
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from ..._model import File, Image, SceneObject, Skipped
from ..._text import inert, one_line, shape_text, shorten, summary
from ..opening.image_layers import ImageLayers
from ..opening.object_layers import object_layer
from ..provenance import provenance_in
from . import previews
from .background import Background
from .markup import tooltip
from .plot import CurvePlot


class _Entry(QListWidgetItem):
    def __init__(self, part: Image | SceneObject | Skipped) -> None:
        super().__init__()
        self.part = part
        self.setFlags(Qt.ItemFlag.ItemIsEnabled)
        self.describe("")

    def describe(self, state: str) -> None:
        part = self.part
        if isinstance(part, Skipped):
            detail = part.reason + ("; click to plot it" if part.curve else "")
        elif isinstance(part, Image):
            detail = f"{shape_text(part.shape)}, {part.dtype}"
        else:
            detail = f"{type(part).__name__.lower()}, {len(part.time_indices)} points"
        lines = (shorten(part.name, 80), shorten(detail, 400), state)
        self.setText("\n".join(one_line(line) for line in lines if line))


class ContentsView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._layers: ImageLayers | None = None
        self._entries: list[_Entry] = []
        self._thumbnails, self._curves = Background(self), Background(self)
        self.list = QListWidget()
        self.list.setIconSize(QSize(previews.THUMBNAIL_SIDE, previews.THUMBNAIL_SIDE))
        self.list.setWordWrap(True)
        self.list.setSpacing(2)
        self.list.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.list.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setStyleSheet("QListWidget { background: transparent; border: none; }")
        self.list.itemClicked.connect(self._clicked)
        self.plot = CurvePlot()
        self.plot.hide()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.addWidget(self.list)
        layout.addWidget(self.plot)

    def display(self, file: File | None) -> None:
        if file is (self._layers and self._layers.file):
            return
        self._thumbnails.cancel()
        self._curves.cancel()
        self._entries = []
        self.list.clear()
        self.plot.hide()
        self._layers = None if file is None else ImageLayers(file)
        if file is None or self._layers is None:
            return
        blank = np.zeros((1, 1, 3), np.uint8)
        for part in (*file.images, *file.objects, *file.skipped):
            entry = _Entry(part)
            self._entries.append(entry)
            self.list.addItem(entry)
            if isinstance(part, Image):
                _set_thumbnail(entry, blank)
                self._thumbnails.run(
                    partial(previews.thumbnail, part, self._layers.colors[part]),
                    partial(_set_thumbnail, entry),
                    partial(_set_error, entry),
                )
        self.refresh_states()
        if curves := [part.curve for part in file.skipped if part.curve]:
            self._plot(curves[0])

    def _layers_by_part(self) -> dict[object, list[Any]]:
        found: dict[object, list[Any]] = {}
        for layer in self._viewer.layers:
            if origin := provenance_in(layer.metadata):
                found.setdefault(origin.item, []).append(layer)
        return found

    def refresh_states(self) -> None:
        by_part = self._layers_by_part()
        for entry in self._entries:
            if not isinstance(entry.part, Skipped):
                layers = by_part.get(entry.part, [])
                if not layers:
                    entry.describe("+ not in the viewer; click to add it")
                elif any(layer.visible for layer in layers):
                    entry.describe("● shown; click to hide it")
                else:
                    entry.describe("○ hidden; click to show it")

    def _clicked(self, entry: _Entry) -> None:
        part = entry.part
        if isinstance(part, Skipped):
            if part.curve is not None:
                self._plot(part.curve)
            return
        layers = self._layers_by_part().get(part, [])
        if not layers:
            self._add(part)
        elif any(layer.visible for layer in layers):
            for layer in layers:
                layer.visible = False
        else:
            layers[0].visible = True

    def _add(self, part: Image | SceneObject) -> None:
        maker = self._layers
        assert maker is not None
        maker.notices.clear()
        if isinstance(part, Image):
            made = maker.of(part, visible=True)
        else:
            axes = maker.alignment.axes(maker.file.images[0])
            made = list(filter(None, [object_layer(maker.file, part, axes)]))
        if maker.notices:
            show_warning(inert(summary(maker.notices)))
        for layer_data in made:
            self._viewer.add_layer(Layer.create(*layer_data))

    def _plot(self, image: Image) -> None:
        self._curves.cancel()
        self._curves.run(partial(previews.curve, image), self.plot.display, show_warning)


def _set_thumbnail(entry: _Entry, rgb: NDArray[np.uint8]) -> None:
    height, width, _ = rgb.shape
    data = rgb.tobytes()
    picture = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).scaled(
        previews.THUMBNAIL_SIDE,
        previews.THUMBNAIL_SIDE,
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
    entry.setIcon(QIcon(QPixmap.fromImage(picture.copy())))


def _set_error(entry: _Entry, message: str) -> None:
    entry.setToolTip(tooltip(message))
