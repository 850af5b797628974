"""The Contents tab: everything in the file, whether it is a layer or not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from napari.components import ViewerModel
from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt, QTimer, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QHBoxLayout, QHeaderView, QPushButton, QVBoxLayout, QWidget

from ..._errors import cause_first
from ..._model import Color, File, Image, SceneObject
from ..._model.acquisitions import acquisitions_in, image_colors
from ..._model.objects import counts_of, kind_of
from ..._model.slicing import sizes_text
from ..._model.thumbnails import thumbnail
from ..._text import counted, escape_markup, summary
from ..opening.arrival import add_parts
from ..opening.maps import images_on_map
from ..provenance import provenance_in
from ..viewing import comparing
from ..viewing.camera import bring_into_view
from . import previews
from .background import Background
from .listing import THUMBNAIL_SIDE, Row, RowView, cell_text
from .plot import AxisTitle, Plot, Series

Part: TypeAlias = Image | SceneObject

_DIRECTIONS: dict[int, int] = {
    **dict.fromkeys((Qt.Key.Key_Left, Qt.Key.Key_Up), -1),
    **dict.fromkeys((Qt.Key.Key_Right, Qt.Key.Key_Down), 1),
}
_STATES = {
    "shown": "Click to hide it.",
    "hidden": "Click to show it.",
    "add": "It is not in the viewer. Click to add it.",
    "go to": "Click to go there.",
    "plot": "Click to plot it.",
    "": "",
}


@dataclass(eq=False)
class _Entry:
    """A part of the file, or all the channels of an acquisition."""

    name: str
    detail: str
    parts: Sequence[Part] = ()
    curve: Image | None = None
    is_heading: bool = False
    is_region: bool = False
    """Whether the entry is the heading of a Lightbox region; a click moves the camera there."""
    depth: int = 0

    def row(self, state: str) -> Row:
        has_picture = not self.is_heading and bool(self.parts) and isinstance(self.parts[0], Image)
        cells = cell_text(self.name), cell_text(self.detail), state
        return Row(self, cells, _STATES[state], self.depth, self.is_heading, has_picture)


def _entries(file: File) -> Iterator[_Entry]:
    acquisitions = acquisitions_in(file)
    for number, images in enumerate(acquisitions, 1):
        entries = [_Entry(x.name, f"{sizes_text(x.sizes)}, {x.dtype}", [x]) for x in images]
        if (folders := images[0].metadata.get("folders")) is not None:
            start, depth = images[0].start_time, max(0, len(folders) - 1)
            name, time = folders[-1] if folders else "Region", f"{start:%X}" if start else ""
            yield _Entry(name, time, images, is_heading=True, is_region=True, depth=depth)
            entries = [replace(x, name=x.name.rpartition("/")[2], depth=depth) for x in entries]
        elif len(acquisitions) > 1 and len(images) > 1:
            count = counted(len(images), "channel")
            yield _Entry(f"Acquisition {number}", count, images, is_heading=True)
            entries = [replace(entry, depth=1) for entry in entries]
        yield from entries
    for item in file.objects:
        counts = ", ".join(f"{count} {what}" for what, count in counts_of(item).items())
        kind = kind_of(item)
        yield _Entry(item.name, counts if kind in counts else f"{kind}: {counts}", [item])
    yield from (_Entry(part.name, part.reason, curve=part.curve) for part in file.skipped)


class _List(RowView):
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
        self._colors: dict[Image, Color] = {}
        self._thumbnails, self._curves = Background(self), Background(self)
        self._refresh = QTimer(self)
        self._refresh.setSingleShot(True)
        self._refresh.timeout.connect(self.refresh_states)
        self.list = _List(("Name", "Holds", ""), (0, 104, 52))
        self.list.titles.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.titles.setSectionsClickable(False)
        self.list.setSelectionMode(RowView.SelectionMode.NoSelection)
        self.list.clicked.connect(lambda index: self._clicked(self._entries[index.row()]))
        self.list.stepped.connect(self._step)
        self.list.repainted.connect(self._read_thumbnails)
        self.plot = Plot()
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
        for place, entry in enumerate(self._entries):
            if entry.parts and entry.parts[0] in images:
                self.list.scrollTo(self.list.rows.index(place, 0))
                break
        self.list.setFocus()

    def display(self, file: File | None) -> None:
        if file is self._file:
            return
        self._thumbnails.cancel()
        self._curves.cancel()
        self._file, self._entries = file, [] if file is None else list(_entries(file))
        self._colors = {} if file is None else image_colors(file)
        self.list.rows.forget_pictures()
        self.plot.hide()
        self.refresh_states()
        if curves := [entry.curve for entry in self._entries if entry.curve]:
            self._plot(curves[0])

    def _read_thumbnails(self) -> None:
        rows = self.list.rows
        for row in filter(rows.lacks_picture, self.list.on_screen()):
            rows.set_picture(row.key, None)
            image = row.key.parts[0]
            # Scaling down from twice the size smooths the noise.
            read = partial(thumbnail, image, self._colors[image], 2 * THUMBNAIL_SIDE)
            self._thumbnails.run(
                read, partial(rows.set_picture, row.key), partial(self._mark, row.key)
            )

    def _mark(self, entry: _Entry, fault: str) -> None:
        entry.detail = cause_first(fault)
        self.refresh_soon()

    def _layers_by_part(self) -> dict[object, list[Any]]:
        found: dict[object, list[Any]] = {}
        for layer in self._viewer.layers:
            provenance = provenance_in(layer.metadata)
            if (
                provenance is not None
                and provenance.file is self._file
                and provenance.is_shown_by(layer)
            ):
                # List a lifetime stack's sum layer first, since it is shown for the stack.
                layers = found.setdefault(provenance.stack or provenance.subject, [])
                layers.insert(0 if provenance.is_sum_on_show(layer) else len(layers), layer)
        return found

    def refresh_soon(self) -> None:
        # A timer merges requests: in a file of hundreds of stacks, each new layer makes one.
        self._refresh.start()

    def refresh_states(self) -> None:
        by_part = self._layers_by_part()
        choice = self._file and comparing.acquisitions_to_compare(self._viewer, self._file)
        for button in (self.previous, self.next):
            button.setVisible(len(choice or ()) > 1)
        self.list.show_rows([entry.row(_state(entry, by_part)) for entry in self._entries])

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
        if not self._layers_by_part().keys() & images:
            self._add(images)
        by_part = self._layers_by_part()
        present = [image for image in images if image in by_part]
        shown = [by_part[image][0] for image in present if by_part[image][0].visible]
        if present:
            usual = images_on_map([present])
            wanted = shown or [by_part[image][0] for image in present if image in usual]
            comparing.show(self._viewer, wanted)
            self._viewer.layers.selection.active = wanted[0]
            bring_into_view(self._viewer, wanted, must_fit=True)

    def _add(self, parts: Sequence[Part]) -> None:
        assert self._file is not None
        notices = add_parts(self._file, self._viewer, parts)
        self.refresh_states()
        if notices:
            show_warning(escape_markup(summary(notices)))

    def _plot(self, image: Image) -> None:
        self._curves.cancel()
        self._curves.run(partial(previews.curve, image), self._show_curve, _warn)

    def _show_curve(self, curve: previews.Curve) -> None:
        titles = AxisTitle(curve.x_label, curve.x_unit), AxisTitle("value", curve.y_unit)
        self.plot.display([Series(curve.x, curve.y)], *titles)


def _state(entry: _Entry, by_part: dict[object, list[Any]]) -> str:
    if not entry.parts or entry.is_region:
        return "go to" if entry.is_region else "plot" if entry.curve else ""
    if not all(part in by_part for part in entry.parts):
        return "add"
    return "shown" if any(x.visible for part in entry.parts for x in by_part[part]) else "hidden"


def _warn(message: str) -> None:
    show_warning(cause_first(message))
