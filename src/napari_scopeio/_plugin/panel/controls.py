"""Small controls that the tabs with plots share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ..._errors import ScopeioError, located
from ..._formats.tables.csv_tables import Table, write_csv
from ..._saving.drafts import replacing
from ..._text import escape_markup, one_line, shorten
from ..progress import CancelledError, LongTask
from .markup import escaped
from .plot import Plot
from .tools import plain_label


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    made.clicked.connect(lambda: action())
    return made


def row(*parts: Any) -> QHBoxLayout:
    """Widgets side by side. A string is a label, which takes no more room than it needs."""
    layout = QHBoxLayout()
    for part in parts:
        is_label = isinstance(part, str)
        layout.addWidget(
            QLabel(part) if is_label else getattr(part, "native", part), int(not is_label)
        )
    return layout


def scrolling_column(tab: QWidget) -> QVBoxLayout:
    """A tab's layout. It scrolls in a low dock, rather than make the window taller."""
    area, page, outer = QScrollArea(), QWidget(), QVBoxLayout(tab)
    area.setWidget(page)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    outer.setContentsMargins(0, 0, 0, 0)
    outer.addWidget(area)
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 4, 0, 0)
    layout.setSpacing(3)
    return layout


class Choice(QComboBox):
    """A choice among names from a file, which may be too long for the dock."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(2)
        self.setStyleSheet("QComboBox { min-width: 24px }")  # napari's theme asks for more
        self.setMaxVisibleItems(20)
        self._values: Sequence[Any] = ()

    def offer(self, choices: Iterable[tuple[str, Any]], value: Any) -> None:
        pairs = list(choices)
        self._values = [each for _, each in pairs]
        self.clear()
        self.addItems([one_line(shorten(name, 80)) for name, _ in pairs])
        self.setCurrentIndex(self._values.index(value) if value in self._values else 0)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None


def legend_label() -> Any:
    label = plain_label()
    label.native.setTextFormat(Qt.TextFormat.RichText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def legend(plot: Plot, texts: Iterable[str]) -> str:
    """A line for each curve of a plot, after a square in its colour."""
    return "<br>".join(
        f'<span style="color: {plot.readable(each.color).name()}">■</span> '
        f"{escaped(one_line(each.name), 60)}: {text}"
        for each, text in zip(plot.series, texts, strict=True)
    )


def export_csv(parent: QWidget, name: str, table: Table) -> None:
    chosen, _ = QFileDialog.getSaveFileName(parent, "Export CSV", f"{name}.csv", "CSV (*.csv)")
    if not chosen:
        return

    def write(progress: Callable[[int, int], object]) -> None:
        with located(Path(chosen)), replacing(Path(chosen)) as draft:
            write_csv(draft, table, progress)

    try:
        with LongTask("Exporting", "nothing was written") as task:
            task.run(write, must_end=True)
    except CancelledError:
        pass
    except (ScopeioError, OSError) as error:
        show_warning(escape_markup(str(error)))
