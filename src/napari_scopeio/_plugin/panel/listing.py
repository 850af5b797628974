"""The list that the browser and the Contents tab share: Qt's table, over rows of plain text."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QRect, QSize, Qt, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QFont, QImage, QPainter, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ..._text import one_line, shorten
from .markup import tooltip

THUMBNAIL_SIDE = 48
_MOST_THUMBNAILS = 2000
_INDENT, _DEEPEST = 12, 5
_ROLE = Qt.ItemDataRole
_ROOT = QModelIndex()


@dataclass(frozen=True)
class Row:
    key: Any
    """Identifies the row when its texts or its position change."""
    cells: tuple[str, ...]
    hover: str = ""
    depth: int = 0
    is_heading: bool = False
    has_picture: bool = False
    can_be_ticked: bool = False


def cell_text(*lines: str) -> str:
    """Join `lines` into a cell's text, shortened and with control characters spelled out.

    Text from a file thus cannot add lines of its own. Qt draws a cell's text as it is.
    """
    return "\n".join(one_line(shorten(line, 200)) for line in lines if line)


class RowModel(QAbstractTableModel):
    ticked = Signal()

    def __init__(self, headers: Sequence[str]) -> None:
        super().__init__()
        self._headers = headers
        self.rows: Sequence[Row] = ()
        self.ticks: set[Any] = set()
        self._count = 0
        self._places: dict[Hashable, int] = {}
        self._pictures: OrderedDict[Hashable, QPixmap | None] = OrderedDict()
        self._bold = QFont()
        self._bold.setBold(True)

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else self._count

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._headers)

    def headerData(self, section: int, orientation: Any, role: int = _ROLE.DisplayRole) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == _ROLE.DisplayRole
        return self._headers[section] if is_title else None

    def row_at(self, place: int) -> Row | None:
        return self.rows[place] if 0 <= place < len(self.rows) else None

    def place_of(self, key: Hashable) -> int | None:
        return self._places.get(key)

    def flags(self, index: QModelIndex) -> Any:
        flags, row = (
            Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable,
            self.row_at(index.row()),
        )
        can_be_ticked = row is not None and row.can_be_ticked and not index.column()
        return flags | Qt.ItemFlag.ItemIsUserCheckable if can_be_ticked else flags

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        if (row := self.row_at(index.row())) is None:
            return None
        if role == _ROLE.DisplayRole:
            return row.cells[index.column()]
        if role == _ROLE.ToolTipRole:
            return tooltip("\n".join(filter(None, (row.cells[index.column()], row.hover))))
        if role == _ROLE.FontRole:
            return self._bold if row.is_heading and not index.column() else None
        if role == _ROLE.DecorationRole and not index.column():
            return self._decoration(row)
        if role == _ROLE.CheckStateRole and row.can_be_ticked and not index.column():
            return Qt.CheckState.Checked if row.key in self.ticks else Qt.CheckState.Unchecked
        return None

    def setData(self, index: QModelIndex, value: Any, role: int = _ROLE.EditRole) -> bool:
        if role != _ROLE.CheckStateRole or (row := self.row_at(index.row())) is None:
            return False
        self.tick([row], row.key not in self.ticks)
        return True

    def tick(self, rows: Sequence[Row], is_ticked: bool) -> None:
        keys = {row.key for row in rows if row.can_be_ticked}
        self.ticks = self.ticks | keys if is_ticked else self.ticks - keys
        self._changed(0, self._count - 1)
        self.ticked.emit()

    def _changed(self, first: int, last: int) -> None:
        if first <= last:
            self.dataChanged.emit(self.index(first, 0), self.index(last, len(self._headers) - 1))

    def show_rows(self, rows: Sequence[Row]) -> None:
        """Replace the table's rows.

        The current row stays current wherever it goes, which a reset of the model would undo.
        """
        if len(rows) > self._count:
            self.beginInsertRows(_ROOT, self._count, len(rows) - 1)
            self._count = len(rows)
            self.endInsertRows()
        self.layoutAboutToBeChanged.emit()
        held = self.persistentIndexList()
        keys = [(row := self.row_at(index.row())) and row.key for index in held]
        self.rows, self._places = rows, {row.key: place for place, row in enumerate(rows)}
        places = (self._places.get(key, -1) for key in keys)
        moved = [self.index(place, x.column()) for place, x in zip(places, held, strict=True)]
        self.changePersistentIndexList(held, moved)
        self.layoutChanged.emit()
        if len(rows) < self._count:
            self.beginRemoveRows(_ROOT, len(rows), self._count - 1)
            self._count = len(rows)
            self.endRemoveRows()

    def lacks_picture(self, row: Row) -> bool:
        return row.has_picture and row.key not in self._pictures

    def set_picture(self, key: Hashable, rgb: NDArray[np.uint8] | None) -> None:
        self._pictures[key] = None if rgb is None else _pixmap(rgb)
        while len(self._pictures) > _MOST_THUMBNAILS:
            self._pictures.popitem(last=False)
        if (place := self.place_of(key)) is not None:
            self._changed(place, place)

    def forget_pictures(self, is_outdated: Callable[[Any], bool] = lambda _: True) -> None:
        for key in list(filter(is_outdated, self._pictures)):
            del self._pictures[key]

    def _decoration(self, row: Row) -> QPixmap | None:
        """The thumbnail in a square, after a gap that shows how deep the row is nested."""
        gap = _INDENT * min(row.depth, _DEEPEST)
        if not (width := gap + THUMBNAIL_SIDE * row.has_picture):
            return None
        canvas = QPixmap(width, THUMBNAIL_SIDE)
        canvas.fill(Qt.GlobalColor.transparent)
        if (picture := self._pictures.get(row.key)) is not None:
            place = picture.rect()
            place.moveCenter(QRect(gap, 0, THUMBNAIL_SIDE, THUMBNAIL_SIDE).center())
            with QPainter(canvas) as painter:
                painter.drawPixmap(place, picture)
        return canvas


def _pixmap(rgb: NDArray[np.uint8]) -> QPixmap:
    height, width, _ = rgb.shape
    data = rgb.tobytes()
    fitted = QSize(width, height).scaled(
        THUMBNAIL_SIDE, THUMBNAIL_SIDE, Qt.AspectRatioMode.KeepAspectRatio
    )
    picture = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888).scaled(
        fitted.expandedTo(QSize(4, 4)),
        Qt.AspectRatioMode.IgnoreAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
    return QPixmap.fromImage(picture.copy())


class RowTable(QTableView):
    """A table in which one whole row is selected, and all rows have one height."""

    def __init__(self) -> None:
        super().__init__()
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.titles = cast("Any", self.horizontalHeader())
        # To highlight its sections, the header would look at every row.
        self.titles.setHighlightSections(False)

    def set_row_height(self, pixels: int) -> None:
        sides: Any = self.verticalHeader()
        sides.hide()
        sides.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        sides.setDefaultSectionSize(pixels)


class RowView(RowTable):
    repainted = Signal()
    """Sent after each paint, since other rows may have come on screen."""

    def __init__(self, headers: Sequence[str], widths: Sequence[int]) -> None:
        super().__init__()
        self.rows = RowModel(headers)
        self.setModel(self.rows)
        self.setShowGrid(False)
        # In napari's themes, an empty tick box has the colour of the table.
        self.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid gray }")
        self.setWordWrap(True)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerItem)
        self.set_row_height(max(THUMBNAIL_SIDE, 3 * self.fontMetrics().height()) + 6)
        self.titles.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        for column, width in enumerate(widths):
            self.setColumnWidth(column, width)

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        self.repainted.emit()

    def moveCursor(self, action: Any, modifiers: Any) -> QModelIndex:  # noqa: N802
        """Home and End go to the first and the last row. A table would go to a column."""
        ends = {self.CursorAction.MoveHome: 0, self.CursorAction.MoveEnd: self.rows.rowCount() - 1}
        if action in ends:
            return self.rows.index(ends[action], max(0, self.currentIndex().column()))
        return super().moveCursor(action, modifiers)

    def on_screen(self) -> Sequence[Row]:
        first, last = self.rowAt(0), self.rowAt(self.contentsRect().height())
        return self.rows.rows[max(0, first) : None if last < 0 else last + 1][:100]

    @property
    def current(self) -> Row | None:
        return self.rows.row_at(self.currentIndex().row())

    def show_rows(self, rows: Sequence[Row]) -> None:
        """Replace the rows. Those on screen stay in place even if rows are added above them."""
        bar: Any = self.verticalScrollBar()
        top = self.rows.row_at(bar.value()) if bar.value() else None
        self.rows.show_rows(rows)
        if top is not None and (place := self.rows.place_of(top.key)) is not None:
            self.updateGeometries()
            bar.setValue(place)
