"""The widget itself: one list of a folder's acquisitions, which the viewer follows."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ...._batch.surveying import Picked
from ...._errors import cause_first
from ...._formats import readable_names
from ...._text import counted, one_line, shorten, summary
from ..commands import unwrapped
from ..listing import THUMBNAIL_SIDE, RowView
from ..markup import tooltip
from ..tools import plain_label
from .catalogue import Catalogue, Key
from .converting import ConvertDialog
from .previewing import Previewing
from .rows import HEADERS, WIDTHS, RowMaker

_REFRESH_MILLISECONDS = 150
_KEY = Qt.Key
_MOVES = (_KEY.Key_Up, _KEY.Key_Down, _KEY.Key_PageUp, _KEY.Key_PageDown)
_ENTER = (_KEY.Key_Return, _KEY.Key_Enter)
_HINT = "↑ ↓ show a row, Enter keeps its layers, Space ticks it, and typing filters."


class FolderBrowser(QWidget):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__()
        self._catalogue, self._maker = Catalogue(self, self._on_screen), RowMaker()
        self._previewing = Previewing(self, unwrapped(viewer), self._tell)
        self.dialog = ConvertDialog(self)
        self.choose, self.folder = QPushButton("Folder…"), QLineEdit()
        self.folder.setPlaceholderText("or type its path, and press Enter")
        self.filter = QLineEdit()
        self.filter.setPlaceholderText("Filter")
        self.filter.setClearButtonEnabled(True)
        self.list = RowView(HEADERS, WIDTHS)
        self.hold = QCheckBox("Keep contrast and zoom")
        self.hold.setToolTip("Hold limits, colours and the view from row to row, by channel name")
        self.tick_all, self.convert = QPushButton("Tick all"), QPushButton("Convert…")
        self.counts, self.status = plain_label().native, plain_label().native
        self._refresh = QTimer(self)
        self._refresh.setSingleShot(True)
        self._is_arranging = False
        self._lay_out()
        self._connect()
        self._tell("")
        self._show_rows()

    def _lay_out(self) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        rows: Any = (
            (self.choose, self.folder),
            (self.filter,),
            (self.list,),
            (self.hold, self.tick_all, self.convert),
            (self.counts,),
            (self.status,),
        )
        for widgets in rows:
            layout.addLayout(row := QHBoxLayout(), int(widgets[0] is self.list))
            for widget in widgets:
                row.addWidget(widget)
        # The height is fixed, so that a long notice does not resize the list.
        self.status.setFixedHeight(3 * self.fontMetrics().height())
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.list.titles.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.list.titles.setSortIndicatorShown(True)
        self.list.titles.setSectionsMovable(True)
        self.list.titles.moveSection(HEADERS.index("Marks"), 1)
        self.setMinimumWidth(440)
        self.list.setMinimumHeight(5 * THUMBNAIL_SIDE)  # or another dock may take all the room

    def _connect(self) -> None:
        catalogue, selection = self._catalogue, self.list.selectionModel()
        assert selection is not None
        catalogue.changed.connect(self._refresh_soon)
        catalogue.replaced.connect(self._on_replaced)
        catalogue.pictured.connect(self.list.rows.set_picture)
        self._refresh.timeout.connect(self._show_rows)
        self.list.repainted.connect(catalogue.work)
        self.list.titles.sortIndicatorChanged.connect(self._rearrange)
        self.list.rows.ticked.connect(self._show_counts)
        self.list.doubleClicked.connect(lambda _: self._show_current(keep=True))
        self.list.clicked.connect(lambda _: self._show_current())
        selection.currentRowChanged.connect(self._on_current)
        self.filter.textChanged.connect(self._rearrange)
        self.choose.clicked.connect(self._choose_folder)
        self.folder.returnPressed.connect(lambda: self.show_folder(self.folder.text().strip()))
        self.hold.toggled.connect(self._on_hold)
        self.tick_all.clicked.connect(self._tick_all)
        self.convert.clicked.connect(self._convert)
        for widget in (self.list, self.filter):
            widget.installEventFilter(self)  # type: ignore[arg-type]

    def sizeHint(self) -> QSize:
        return QSize(620, 700)

    def show_folder(self, path: str | os.PathLike[str]) -> None:
        """List a folder with its subfolders, or the acquisitions of one file."""
        folder = Path(os.path.abspath(os.path.expanduser(path)))
        self.folder.setText(str(folder))
        self._previewing.forget()
        self.list.rows.ticks = set()
        self.list.rows.forget_pictures()
        self._catalogue.follow(folder)
        self.filter.clear()
        self._show_rows()
        self._tell("")
        self.list.setFocus()

    def showEvent(self, event: Any) -> None:
        self._catalogue.resume()

    def hideEvent(self, event: Any) -> None:
        """A browser that is not seen keeps no process, and leaves the file server alone."""
        if not event.spontaneous():
            self._catalogue.stop()
            self._previewing.forget()

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Browse a folder", self.folder.text()):
            self.show_folder(name)

    def _on_screen(self) -> Iterator[tuple[Key, bool]]:
        return ((row.key, self.list.rows.lacks_picture(row)) for row in self.list.on_screen())

    def _refresh_soon(self) -> None:
        if not self.list.rows.rows:
            self._show_rows()
        elif not self._refresh.isActive():
            self._refresh.start(_REFRESH_MILLISECONDS)

    def _show_rows(self) -> None:
        titles, entries = self.list.titles, self._catalogue.entries.values()
        is_descending = titles.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        rows = self._maker.rows(
            entries, self.filter.text(), titles.sortIndicatorSection(), is_descending
        )
        self._is_arranging = True
        try:
            self.list.show_rows(rows)
        finally:
            self._is_arranging = False
        self._show_counts()

    def _rearrange(self) -> None:
        self.list.scrollToTop()
        self._show_rows()
        self.list.scrollTo(self.list.currentIndex())

    def _show_counts(self) -> None:
        catalogue, rows = self._catalogue, self.list.rows
        shown, total, entries = len(rows.rows), self._maker.total, catalogue.entries.values()
        unread, ticked = (
            sum(not entry.facts for entry in entries),
            sum(map(len, self._ticked().values())),
        )
        parts = [
            f"{shown} of " * (shown < total)
            + f"{counted(total, 'row')} in {counted(len(entries), 'file')}",
            unread and f"{unread} still to read",
            ticked and f"{ticked} ticked",
        ]
        if not entries:
            empty = (
                f"No {readable_names()} file is here yet" if catalogue.is_listed else "Searching…"
            )
            parts = [empty if catalogue.folder and not catalogue.faults else ""]
        text = summary([*filter(None, parts), *catalogue.faults], 4)
        self.counts.setText(one_line(shorten(text, 200)))
        self.convert.setEnabled(bool(ticked) or self.dialog.is_running)
        self.tick_all.setText("Untick all" if ticked else "Tick all")

    def _tell(self, message: str) -> None:
        self.status.setText(one_line(cause_first(message)) if message else _HINT)
        self.status.setToolTip(tooltip(message))

    def _on_current(self, current: Any, previous: Any) -> None:
        if not self._is_arranging:
            self._show_current(direction=-1 if current.row() < previous.row() else 1)

    def _show_current(self, keep: bool = False, direction: int = 1) -> None:
        row = self.list.current
        following = self.list.rows.row_at(self.list.currentIndex().row() + direction)
        if row is not None:
            self._previewing.show(row.key, following.key if following else None, keep)

    def _on_replaced(self, path: str) -> None:
        rows, current = self.list.rows, self.list.current
        rows.forget_pictures(lambda key: key.path == path)
        self._previewing.forget(path)
        is_previewed = self._previewing.has_failed or self._previewing.preview.replaceable()
        if current is not None and current.key.path == path and is_previewed:
            self._show_current()

    def _on_hold(self, is_checked: bool) -> None:
        self._previewing.holds_look = is_checked

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """The list and the filter share the keys, so that the focus need not move."""
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride):
            return False
        key, is_in_list = event.key(), watched is self.list
        is_plain = not event.modifiers() & Qt.KeyboardModifier.ControlModifier
        is_text = key == _KEY.Key_Backspace or (
            is_plain and event.text().isprintable() and bool(event.text())
        )
        if event.type() == QEvent.Type.ShortcutOverride:
            event.accept() if is_text else None  # or napari's own shortcuts would take the key
            return False
        if key in _ENTER and is_in_list:
            self._show_current(keep=True)
        elif key == _KEY.Key_Down and is_in_list and not self.list.selectedIndexes():
            # With the focus, Qt makes the first row current but not selected. Down would skip it.
            self.list.selectRow(max(0, self.list.currentIndex().row()))
            self._show_current()
        elif key in (*_MOVES, *_ENTER) and not is_in_list:
            self.list.setFocus()
            if self.list.current is None:
                self.list.setCurrentIndex(self.list.rows.index(0, 0))
            elif key in _MOVES:
                QApplication.sendEvent(self.list, event)  # type: ignore[arg-type]
            self._show_current()
        elif key == _KEY.Key_Escape:
            self.filter.clear()
        elif is_in_list and key == _KEY.Key_Space:
            if (row := self.list.current) is not None:
                self.list.rows.tick([row], row.key not in self.list.rows.ticks)
        elif is_in_list and is_text:
            self.filter.setFocus()
            QApplication.sendEvent(self.filter, event)  # type: ignore[arg-type]
        else:
            return False
        return True

    def _tick_all(self) -> None:
        """Tick the rows that pass the filter, or untick all if any is ticked."""
        rows = self.list.rows
        if self._ticked():
            rows.ticks = set()
            rows.tick([], False)
        else:
            rows.tick(rows.rows, True)

    def _ticked(self) -> dict[str, list[int]]:
        """For each file, the numbers of its ticked acquisitions."""
        numbers: dict[str, list[int]] = {}
        entries = self._catalogue.entries
        for path, number in sorted(self.list.rows.ticks):
            if path in entries and number < max(1, len(entries[path].facts)):
                numbers.setdefault(path, []).append(number)
        return numbers

    def _convert(self) -> None:
        ticked = self._ticked()
        entries = (entry for path, entry in self._catalogue.entries.items() if path in ticked)
        picked = []
        for entry in entries:
            numbers = ticked[entry.version.path]
            is_whole = len(numbers) >= len(entry.facts)
            picked.append(
                Picked(entry.version.path, Path(entry.name).parent, None if is_whole else numbers)
            )
        self.dialog.ask(picked)
