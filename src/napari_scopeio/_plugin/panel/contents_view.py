"""The Contents tab: everything in the file, whether it is a layer or not."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.utils.notifications import show_warning
from numpy.typing import NDArray
from qtpy.QtCore import QSize, Qt, QTimer, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QIcon, QImage, QKeyEvent, QPixmap
from qtpy.QtWidgets import (
    QHBoxLayout,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QVBoxLayout,
    QWidget,
)

from ..._errors import cause_first
from ..._model import File, Image, SceneObject
from ..._model.acquisitions import acquisitions_in, image_colors
from ..._model.objects import counts_of, kind_of
from ..._model.thumbnails import thumbnail
from ..._text import inert, one_line, shape_text, shorten, summary
from ..opening.arrival import add_parts
from ..opening.maps import images_on_map
from ..provenance import provenance_in
from ..viewing import comparing
from ..viewing.camera import bring_into_view
from . import previews
from .background import Background
from .markup import tooltip
from .plot import CurvePlot

Part: TypeAlias = Image | SceneObject

_THUMBNAIL_SIDE = 56
_DEPTH, _INDENT, _DEEPEST = Qt.ItemDataRole.UserRole, 16, 5
_DIRECTIONS: dict[int, int] = {
    **dict.fromkeys((Qt.Key.Key_Left, Qt.Key.Key_Up), -1),
    **dict.fromkeys((Qt.Key.Key_Right, Qt.Key.Key_Down), 1),
}


class _Entry(QListWidgetItem):
    """A part of the file, or all the channels of an acquisition."""

    def __init__(self, name: str, detail: str, parts: Sequence[Part] = ()) -> None:
        super().__init__()
        self.parts = parts
        self.curve: Image | None = None
        self.is_region = False
        """Whether it heads an acquisition on a map, to which a click goes."""
        self._lines = [one_line(shorten(name, 80)), one_line(shorten(detail, 400))]
        self.setFlags(Qt.ItemFlag.ItemIsEnabled)
        self.describe("")

    def describe(self, state: str) -> None:
        self.setText("\n".join(filter(None, [*self._lines, state])))


def _entries(file: File) -> Iterator[_Entry]:
    acquisitions = acquisitions_in(file)
    for number, images in enumerate(acquisitions, 1):
        entries = [_Entry(x.name, f"{shape_text(x.shape)}, {x.dtype}", [x]) for x in images]
        if (folders := images[0].metadata.get("folders")) is not None:
            yield from _region_entries(images, folders)
            continue
        if len(acquisitions) > 1 and len(images) > 1:
            entries.insert(0, _Entry(f"Acquisition {number}: {len(images)} channels", "", images))
        font = entries[0].font()
        font.setBold(len(acquisitions) > 1)
        entries[0].setFont(font)
        yield from entries
    for item in file.objects:
        counts = ", ".join(f"{count} {what}" for what, count in counts_of(item).items())
        kind = kind_of(item)
        yield _Entry(item.name, counts if kind in counts else f"{kind}: {counts}", [item])
    for part in file.skipped:
        entry = _Entry(part.name, part.reason + ("; click to plot it" if part.curve else ""))
        entry.curve = part.curve
        yield entry


def _region_entries(images: Sequence[Image], folders: Sequence[str]) -> Iterator[_Entry]:
    """A heading as deep as its folder lies, with the channels below it."""
    start = images[0].start_time
    heading = _Entry(folders[-1] if folders else "Region", f"{start:%X}" if start else "", images)
    heading.is_region, font = True, heading.font()
    font.setBold(True)
    heading.setFont(font)
    heading.setData(_DEPTH, depth := max(0, len(folders) - 1))
    yield heading
    for image in images:
        entry = _Entry(
            image.name.rpartition("/")[2], f"{shape_text(image.shape)}, {image.dtype}", [image]
        )
        entry.setData(_DEPTH, depth)
        yield entry


class _Indenting(QStyledItemDelegate):
    def paint(self, painter: Any, option: Any, index: Any) -> None:
        shifted = QStyleOptionViewItem(option)
        shifted.rect.adjust(_INDENT * min(index.data(_DEPTH) or 0, _DEEPEST), 0, 0, 0)
        super().paint(painter, shifted, index)


class _List(QListWidget):
    stepped = Signal(int)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is not None and event.key() in _DIRECTIONS:
            self.stepped.emit(_DIRECTIONS[event.key()])
        else:
            super().keyPressEvent(event)


class ContentsView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._file: File | None = None
        self._entries: list[_Entry] = []
        self._thumbnails, self._curves = Background(self), Background(self)
        self._refresh = QTimer(self)
        self._refresh.setSingleShot(True)
        self._refresh.timeout.connect(self.refresh_states)
        self.list = _List()
        self.list.setIconSize(QSize(_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
        self.list.setWordWrap(True)
        self.list.setItemDelegate(_Indenting(self.list))
        self.list.setSpacing(2)
        self.list.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.list.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setStyleSheet("QListWidget { background: transparent; border: none; }")
        self.list.itemClicked.connect(self._clicked)
        self.list.stepped.connect(self._step)
        self.plot = CurvePlot()
        self.plot.hide()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        self.previous = self._step_button("◀ Previous", -1)
        self.next = self._step_button("Next ▶", 1)
        buttons = QHBoxLayout()
        buttons.addWidget(self.previous)
        buttons.addWidget(self.next)
        layout.addLayout(buttons)
        layout.addWidget(self.list)
        layout.addWidget(self.plot)

    def _step_button(self, text: str, direction: int) -> QPushButton:
        button = QPushButton(text)
        which = "next" if direction > 0 else "previous"
        button.setToolTip(f"Show only the {which} acquisition. The arrow keys do that too.")
        button.clicked.connect(lambda: self._step(direction))
        return button

    def _step(self, direction: int) -> None:
        acquisitions = self._file and comparing.acquisitions_to_compare(self._viewer, self._file)
        if not acquisitions:
            return
        current = comparing.acquisition_on_top(self._viewer)
        place = acquisitions.index(current) + direction if current in acquisitions else 0
        file, number = wanted = acquisitions[place % len(acquisitions)]
        images = [image for image in file.images if image._acquisition == number]
        if file is self._file and not self._layers_by_part().keys() & images:
            self._add(images)
        comparing.show_only(self._viewer, wanted)
        for entry in self._entries:
            if entry.parts and entry.parts[0] in images:
                self.list.scrollToItem(entry)
                break
        self.list.setFocus()

    def display(self, file: File | None) -> None:
        if file is self._file:
            return
        self._thumbnails.cancel()
        self._curves.cancel()
        self._file, self._entries = file, []
        self.list.clear()
        self.plot.hide()
        if file is None:
            return
        blank, colors = np.zeros((1, 1, 3), np.uint8), image_colors(file)
        self._entries = list(_entries(file))
        for entry in self._entries:
            self.list.addItem(entry)
            if (
                len(entry.parts) == 1
                and not entry.is_region
                and isinstance(image := entry.parts[0], Image)
            ):
                _set_thumbnail(entry, blank)
                self._thumbnails.run(
                    # Scaling down from twice the size smooths the noise.
                    partial(thumbnail, image, colors[image], 2 * _THUMBNAIL_SIDE),
                    partial(_set_thumbnail, entry),
                    partial(_set_error, entry),
                )
        self.refresh_states()
        if curves := [part.curve for part in file.skipped if part.curve]:
            self._plot(curves[0])

    def _layers_by_part(self) -> dict[object, list[Any]]:
        found: dict[object, list[Any]] = {}
        for layer in self._viewer.layers:
            origin = provenance_in(layer.metadata)
            if origin is not None and origin.file is self._file and origin.is_shown_by(layer):
                # A lifetime stack is seen through its sum, so that comes first.
                layers = found.setdefault(origin.stack or origin.subject, [])
                layers.insert(0 if origin.is_sum_on_show(layer) else len(layers), layer)
        return found

    def refresh_soon(self) -> None:
        # While a file of hundreds of stacks opens, this is asked for after each layer.
        self._refresh.start()

    def refresh_states(self) -> None:
        by_part = self._layers_by_part()
        choice = self._file and comparing.acquisitions_to_compare(self._viewer, self._file)
        for button in (self.previous, self.next):
            button.setVisible(len(choice or ()) > 1)
        for entry in (entry for entry in self._entries if entry.parts):
            if entry.is_region:
                entry.describe("→ click to go there")
            elif not all(part in by_part for part in entry.parts):
                entry.describe("+ not in the viewer; click to add it")
            elif any(layer.visible for part in entry.parts for layer in by_part[part]):
                entry.describe("● shown; click to hide it")
            else:
                entry.describe("○ hidden; click to show it")

    def _clicked(self, entry: _Entry) -> None:
        by_part = self._layers_by_part()
        layers = [layer for part in entry.parts for layer in by_part.get(part, [])]
        if entry.curve is not None:
            self._plot(entry.curve)
        elif entry.is_region:
            self._go_to([part for part in entry.parts if isinstance(part, Image)])
        elif missing := [part for part in entry.parts if part not in by_part]:
            self._add(missing)
        elif any(layer.visible for layer in layers):
            for layer in layers:
                layer.visible = False
        else:
            comparing.show(self._viewer, [by_part[part][0] for part in entry.parts])

    def _go_to(self, images: Sequence[Image]) -> None:
        if missing := [image for image in images if image not in self._layers_by_part()]:
            self._add(missing)
        by_part = self._layers_by_part()
        layers = {image: by_part[image][0] for image in images if image in by_part}
        shown = [layer for layer in layers.values() if layer.visible and not missing]
        if wanted := shown or [
            layers[x] for x in images if x in images_on_map([images]) & {*layers}
        ]:
            for layer in layers.values() if missing else ():
                layer.visible = layer in wanted
            comparing.show(self._viewer, wanted)
            self._viewer.layers.selection.active = wanted[0]
            bring_into_view(self._viewer, wanted, must_fit=True)

    def _add(self, parts: Sequence[Part]) -> None:
        assert self._file is not None
        notices = add_parts(self._file, self._viewer, parts)
        self.refresh_states()
        if notices:
            show_warning(inert(summary(notices)))

    def _plot(self, image: Image) -> None:
        self._curves.cancel()
        self._curves.run(partial(previews.curve, image), self.plot.display, _warn)


def _set_thumbnail(entry: _Entry, rgb: NDArray[np.uint8] | None) -> None:
    if rgb is None:
        return
    height, width, _ = rgb.shape
    data = rgb.tobytes()
    picture = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).scaled(
        _THUMBNAIL_SIDE,
        _THUMBNAIL_SIDE,
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
    entry.setIcon(QIcon(QPixmap.fromImage(picture.copy())))


def _warn(message: str) -> None:
    show_warning(cause_first(message))


def _set_error(entry: _Entry, message: str) -> None:
    entry.setToolTip(tooltip(message))
