"""The Summary tab."""

import html
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QTextBrowser

from ..._model import File, Image
from .background import Background
from .facts import Row, Table, as_plain_text, summary_tables
from .markup import escaped, tooltip

# Legible on the backgrounds of both of napari's themes.
_MUTED = "#7c8491"


class SummaryView(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self.setOpenLinks(False)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet("QTextBrowser { background: transparent; border: none; }")
        self._background = Background(self)
        self._tables: Sequence[Table] = ()

    def display(self, file: File | None, image: Image | None) -> None:
        self._background.cancel()
        self._tables = ()
        self.setPlainText("" if file is None else "Reading…")
        if file is not None:
            self._background.run(lambda: summary_tables(file, image), self._fill, self.setPlainText)

    def copy_as_text(self) -> None:
        clipboard = QApplication.clipboard()
        if clipboard is not None and self._tables:
            clipboard.setText(as_plain_text(self._tables))

    def _fill(self, tables: Sequence[Table]) -> None:
        self._tables = tables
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
