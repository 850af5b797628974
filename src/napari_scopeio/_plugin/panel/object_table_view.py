"""Qt's view of an `ObjectTable`. It asks only for the cells on screen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal  # type: ignore[attr-defined]

from ..._model.object_table import LABEL, ObjectTable
from ..._text import one_line, shorten
from .listing import RowTable
from .markup import tooltip

_ROLE = Qt.ItemDataRole
_ROOT = QModelIndex()
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def _cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return one_line(shorten(str(value), 200))


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.table: ObjectTable | None = None
        self.names: list[str] = []
        self.order: NDArray[np.intp] = np.empty(0, np.intp)
        """The table's rows that are on show, from the top."""

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.names)

    def headerData(self, section: int, orientation: Any, role: int = _ROLE.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.names):
            return None
        name = self.names[section]
        return (
            _cell_text(name)
            if role == _ROLE.DisplayRole
            else tooltip(name)
            if role == _ROLE.ToolTipRole
            else None
        )

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        if role == _ROLE.TextAlignmentRole:
            return _RIGHT
        if role != _ROLE.DisplayRole or self.table is None:
            return None
        return _cell_text(self.table.stored[self.names[index.column()]][self.order[index.row()]])


class ObjectTableView(RowTable):
    chosen = Signal(int)
    """The user has gone to this row of the `ObjectTable`."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = _Rows()
        self._sorted: NDArray[np.intp] = self.rows.order
        self._is_shown = np.ones(0, bool)
        self._sorted_by: tuple[str, bool] = LABEL, False
        self._selected: int | None = None
        self.setModel(self.rows)
        self.setMinimumHeight(96)
        self.setWordWrap(False)
        self.set_row_height(self.fontMetrics().height() + 6)
        self.titles.setSortIndicatorShown(True)
        self.titles.setResizeContentsPrecision(0)
        self.titles.sectionClicked.connect(self._sort)
        self.titles.sectionPressed.disconnect()  # a click on a title would select the whole column
        self.titles.sectionEntered.disconnect()
        self.clicked.connect(lambda index: self._choose(index.row()))

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def forget_sorting(self) -> None:
        self._sorted_by = LABEL, False

    def display(self, table: ObjectTable | None, is_shown: NDArray[np.bool_]) -> None:
        rows, self._is_shown = self.rows, is_shown
        if table is rows.table:
            self._arrange(table)
            return
        names = [] if table is None else table.names
        are_columns_new = names != rows.names
        if table is not None and self._sorted_by[0] not in names:
            self._sorted_by = LABEL, False
        self._sorted = np.empty(0, np.intp) if table is None else table.order(*self._sorted_by)
        self._arrange(table)
        for column, name in enumerate(names if are_columns_new else ()):
            texts = [
                name,
                *(rows.data(rows.index(n, column)) for n in range(min(20, len(rows.order)))),
            ]
            self.setColumnWidth(
                column, min(240, 26 + max(map(self.fontMetrics().horizontalAdvance, texts)))
            )

    def _arrange(self, table: ObjectTable | None) -> None:
        rows, (name, is_descending) = self.rows, self._sorted_by
        rows.beginResetModel()
        rows.table, rows.names = table, [] if table is None else table.names
        rows.order = self._sorted[self._is_shown[self._sorted]]
        rows.endResetModel()
        if name in rows.names:
            order = Qt.SortOrder.DescendingOrder if is_descending else Qt.SortOrder.AscendingOrder
            self.titles.setSortIndicator(rows.names.index(name), order)

    def _sort(self, column: int) -> None:
        """Sort the table by a column, or reverse the order if it is already sorted by that column.

        A column of floats is first sorted from the largest down, since that is the usual question.
        """
        if (table := self.rows.table) is None:
            return
        name, (old_name, was_descending) = self.rows.names[column], self._sorted_by
        is_measured = table.stored[name].dtype.kind == "f"
        self._sorted_by = name, not was_descending if name == old_name else is_measured
        self._sorted = table.order(*self._sorted_by)
        self._arrange(table)
        self.select(self._selected)
        self.scrollToTop()

    def select(self, row: int | None) -> None:
        self._selected = row
        places = np.flatnonzero(self.rows.order == (-1 if row is None else row))
        if not len(places):
            self.clearSelection()
            return
        # Pick the row's cell in a column that is on screen, or the view would scroll sideways.
        index = self.rows.index(int(places[0]), max(0, self.columnAt(self.width() // 2)))
        self.setCurrentIndex(index)
        self.scrollTo(index)

    def keyPressEvent(self, event: Any) -> None:
        before = self.currentIndex().row()
        super().keyPressEvent(event)
        if self.currentIndex().row() != before:
            self._choose(self.currentIndex().row())

    def _choose(self, place: int) -> None:
        if 0 <= place < len(self.rows.order):
            self._selected = int(self.rows.order[place])
            self.chosen.emit(self._selected)
