"""The dialog that converts the ticked rows in the background."""

import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDialog,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QWidget,
)

from ...._batch.helper import Helper
from ...._batch.surveying import Cancelled, Converted, Picked, convert_picked
from ...._errors import ScopeioError
from ...._formats import FORMATS
from ...._text import counted, one_line
from ..background import Background
from ..controls import row

_STEPS, _REFRESH_MILLISECONDS = 1000, 100


class ConvertDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Convert")
        self._picked: Sequence[Picked] = ()
        self._cancelled, self._done = threading.Event(), 0
        self._background, self._timer = Background(self), QTimer(self)
        self.format, self.folder = QComboBox(), QLineEdit()
        for each in FORMATS:
            self.format.addItem(each.name, each.extensions[0][1:])
        self.format.setCurrentText("OME-TIFF")
        self.folder.setPlaceholderText("Subfolders are kept, and no file is replaced")
        choose, self.start, self.cancel = map(QPushButton, ("Choose…", "Convert", "Close"))
        self.progress, self.log = QProgressBar(), QPlainTextEdit()
        self.progress.setRange(0, _STEPS)
        self.log.setReadOnly(True)
        self.log.setTabChangesFocus(True)
        form = QFormLayout(self)
        form.addRow("Format", self.format)
        folder_row = row(self.folder)
        folder_row.addWidget(choose)
        form.addRow("Into the folder", folder_row)
        for widget in (self.progress, self.log):
            form.addRow(widget)
        form.addRow(row(self.start, self.cancel))
        self.start.setDefault(True)
        self.resize(560, 360)
        choose.clicked.connect(self._choose_folder)
        self.start.clicked.connect(self._start)
        self.cancel.clicked.connect(self.reject)
        self._timer.timeout.connect(lambda: self.progress.setValue(self._done))
        self.destroyed.connect(self._cancelled.set)

    @property
    def is_running(self) -> bool:
        return self._timer.isActive()

    def ask(self, picked: Sequence[Picked]) -> None:
        if not self.is_running:
            self._picked = picked
            self.log.setPlainText(f"{counted(len(picked), 'file')} to convert.")
            self.progress.reset()
            self.folder.setFocus()
        self.show()
        self.raise_()
        self.activateWindow()

    def reject(self) -> None:
        """During a conversion, the button, Escape and closing all mean Cancel."""
        if self.is_running:
            self._cancelled.set()
        else:
            super().reject()

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Convert into", self.folder.text()):
            self.folder.setText(name)

    def _start(self) -> None:
        folder = Path(self.folder.text().strip()).expanduser()
        if not folder.is_absolute():
            self.log.setPlainText("Choose a folder, or type its whole path.")
            return
        self._cancelled.clear()
        self._set_running(True)
        work = partial(self._convert, self._picked, folder, self.format.currentData())
        self._background.run(
            work, self._finish, lambda text: self._finish(Converted([], [], [text]))
        )

    def _set_running(self, is_running: bool) -> None:
        self._timer.start(_REFRESH_MILLISECONDS) if is_running else self._timer.stop()
        for widget in (self.start, self.format, self.folder):
            widget.setEnabled(not is_running)
        self.cancel.setText("Cancel" if is_running else "Close")
        self.cancel.setFocus()

    def _convert(self, picked: Sequence[Picked], folder: Path, kind: str) -> Converted:
        def report(number: int, done: int, total: int) -> None:
            self._done = round(_STEPS * (number + done / max(1, total)) / len(picked))
            # Stop when napari is closed, or Python would wait for this thread to finish.
            if self._cancelled.is_set() or not threading.main_thread().is_alive():
                raise Cancelled

        result, helper = Converted([], [], []), Helper()
        try:
            for number, each in enumerate(picked):
                report(number, 0, 1)
                try:
                    work = partial(convert_picked, each, folder, kind)
                    part = helper.call(work, partial(report, number))
                except ScopeioError as error:
                    part = Converted([], [], [f"{each.path}: {error}"])
                for whole, more in zip(result, part, strict=True):
                    whole += more  # type: ignore[operator]
            self._done = _STEPS
        except Cancelled:
            result.notices.append("Cancelled. The file that was being written is removed.")
        finally:
            helper.close()
        return result

    def _finish(self, result: Converted) -> None:
        self._set_running(False)
        self.progress.setValue(self._done)
        lines = [f"{counted(len(result.written), 'file')} written, {len(result.failures)} failed."]
        for title, texts in (("Failures", result.failures), ("Notices", result.notices)):
            lines += ["", f"{title}:", *map(one_line, texts)] if texts else []
        self.log.setPlainText("\n".join(lines))
