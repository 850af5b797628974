"""Access to Qt's event loop. A viewer without a window may have no Qt at all."""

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
    """Run `work` in the next turn of the event loop. Without an event loop, it never runs."""
    if _has_application():
        from qtpy.QtCore import QTimer

        QTimer.singleShot(0, work)


def every_moment(work: Callable[[], bool]) -> None:
    """Call `work` on a timer for as long as it returns true."""
    if _has_application():
        from qtpy.QtCore import QTimer

        QTimer.singleShot(_POLL_MILLISECONDS, lambda: every_moment(work) if work() else None)


def when_mouse_is_released(work: Callable[[], object]) -> None:
    """Run `work` as soon as no mouse button is held down, which may be at once."""
    if _has_application():
        from qtpy.QtCore import Qt, QTimer
        from qtpy.QtWidgets import QApplication

        if QApplication.mouseButtons() != Qt.MouseButton.NoButton:
            QTimer.singleShot(_POLL_MILLISECONDS, lambda: when_mouse_is_released(work))
            return
    work()
