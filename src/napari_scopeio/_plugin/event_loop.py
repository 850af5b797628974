"""The little that is needed of Qt's event loop. A viewer without a window may have no Qt at all."""

import sys
import threading
from collections.abc import Callable

_POLL_MILLISECONDS = 50


def _has_application() -> bool:
    widgets = sys.modules.get("qtpy.QtWidgets")
    return widgets is not None and widgets.QApplication.instance() is not None


def is_on_gui_thread() -> bool:
    return _has_application() and threading.current_thread() is threading.main_thread()


def process_events() -> None:
    from qtpy.QtWidgets import QApplication

    QApplication.processEvents()


def when_idle(work: Callable[[], object]) -> None:
    """Without an event loop the work is not done."""
    if _has_application():
        from qtpy.QtCore import QTimer

        QTimer.singleShot(0, work)


def every_moment(work: Callable[[], bool]) -> None:
    """Repeat work for as long as it returns true."""
    if _has_application():
        from qtpy.QtCore import QTimer

        QTimer.singleShot(_POLL_MILLISECONDS, lambda: every_moment(work) if work() else None)


def when_mouse_is_released(work: Callable[[], object]) -> None:
    """At once, unless a button is held down."""
    if _has_application():
        from qtpy.QtCore import Qt, QTimer
        from qtpy.QtWidgets import QApplication

        if QApplication.mouseButtons() != Qt.MouseButton.NoButton:
            QTimer.singleShot(_POLL_MILLISECONDS, lambda: when_mouse_is_released(work))
            return
    work()
