"""The Summary tab."""

import html
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QTextBrowser

from ..._model import File, Image, SceneObject
from .background import Background
from .facts import Row, Table, summary_tables
from .markup import escaped, tooltip
from .methods import methods_paragraph

# Legible on the backgrounds of both of napari's themes.
_MUTED = "#7c8491"


class SummaryView(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self.setOpenLinks(False)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet("QTextBrowser { background: transparent; border: none; }")
        self._background = Background(self)
        self._file: File | None = None

    def display(self, file: File | None, part: Image | SceneObject | None) -> None:
        self._background.cancel()
        self._file = file
        self.setPlainText("" if file is None else "Reading…")
        if file is not None:
            self._background.run(lambda: summary_tables(file, part), self._fill, self.setPlainText)

    def copy_as_text(self) -> None:
        clipboard = QApplication.clipboard()
        if clipboard is not None and self._file is not None:
            clipboard.setText(methods_paragraph(self._file))

    def _fill(self, tables: Sequence[Table]) -> None:
        self.setHtml("".join(map(_table_html, tables)))


def _table_html(table: Table) -> str:
    title = f'<p style="margin: 10px 0 2px 0"><b>{table.title}</b></p>' if table.title else ""
    header = "".join(f'<td style="color: {_MUTED}">{text}</td>' for text in table.header)
    rows = "".join(_row_html(row, is_labelled=not table.header) for row in table.rows)
    head = f"<tr>{header}</tr>" if header else ""
    return f'{title}<table width="100%" cellspacing="0" cellpadding="2">{head}{rows}</table>'


def _row_html(row: Row, is_labelled: bool) -> str:
    hover = html.escape(tooltip(row.hover))
    cells = [f'<span title="{hover}">{escaped(text)}</span>' for text in row.cells]
    first = f' width="96" style="color: {_MUTED}"' if is_labelled and len(cells) > 1 else ""
    return f"<tr><td{first}>{'</td><td>'.join(cells)}</td></tr>"
