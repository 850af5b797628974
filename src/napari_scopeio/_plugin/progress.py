"""Long work that keeps the window alive, with napari's progress bar and its Cancel button."""

import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Self, TypeVar

import napari
from napari.utils.progress import cancelable_progress

from .._errors import PartError
from .._progress import progress_going_to
from .._saving.job import Progress
from .event_loop import is_on_gui_thread, process_events
from .napari_private import show_progress_bars

Result = TypeVar("Result")

_STEPS = 1000  # Qt's progress bars count in 32 bits, too few for pixels
_QUIET_SECONDS = 0.5
_FROZEN_SECONDS = 0.2
_POLL_SECONDS = 0.02

# While the window is served, the user can start more work, whose loop then serves these too.
_running: list["LongTask"] = []


class CancelledError(PartError):
    """The user has pressed Cancel."""


class LongTask:
    """One progress bar for work that may have several steps. It appears after half a second."""

    def __init__(
        self, title: str, after_cancel: str, is_wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """A `title` of more than one word would push the Cancel button out of napari's panel."""
        self._title, self._after_cancel, self._is_wanted = title, after_cancel, is_wanted
        self._started, self._progress = time.monotonic(), (0, 0)
        self._bar: Any = None
        self._cancellation: BaseException | None = None
        self._has_window = is_on_gui_thread() and napari.current_viewer() is not None
        self._must_end, self._needs_bar = False, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._needs_bar = False
        if self in _running:
            _running.remove(self)
        if self._bar is not None:
            self._bar.close()
            self._bar = None
            if self._has_window and not any(task._bar is not None for task in _running):
                show_progress_bars(False)

    def report(self, done: int, total: int) -> None:
        """For the thread that made the task. It raises after Cancel. A total of 0 is unknown."""
        self._progress = done, total
        self._serve()
        self._raise_if_cancelled()

    def run(self, work: Callable[[Progress], Result], *, must_end: bool = False) -> Result:
        """Run work on a thread, and serve the window until it is done. It must not touch layers.

        The call returns only then, so a script can use the result in its next line. After Cancel,
        the work's `progress` raises. It is waited for only if it `must_end`, to remove a draft.
        """
        if not is_on_gui_thread():
            return work(self.report)
        self._must_end = must_end
        self.report(0, 0)
        outcome: Future[Result] = Future()
        # No daemon: one that dies inside HDF5 would keep its lock, and Python could never exit.
        arguments = self._work, work, outcome
        threading.Thread(target=contextvars.copy_context().run, args=arguments).start()
        try:
            while not wait([outcome], _POLL_SECONDS).done:
                self._serve()
                if not must_end:
                    self._raise_if_cancelled()
        except BaseException as reason:
            self._cancellation = reason
            wait([outcome] if must_end else [])
            raise
        if not must_end:  # a save that has ended all the same is not reported as cancelled
            self._raise_if_cancelled()
        return outcome.result()

    def _work(self, work: Callable[[Progress], Result], outcome: "Future[Result]") -> None:
        def note(done: int, total: int) -> None:
            self._progress = (done, total) if total else self._progress
            self._raise_if_cancelled()

        try:
            with progress_going_to(note):
                outcome.set_result(work(note))
        except BaseException as error:
            outcome.set_exception(error)

    def _raise_if_cancelled(self) -> None:
        if self._cancellation is not None:
            raise self._cancellation

    def _serve(self) -> None:
        if not is_on_gui_thread():
            self._update()
            return
        if self not in _running:
            _running.append(self)
        if time.monotonic() - self._started > _FROZEN_SECONDS:
            process_events()
            for task in list(_running):
                task._update()

    def _update(self) -> None:
        if self._needs_bar and time.monotonic() - self._started > _QUIET_SECONDS:
            self._needs_bar = False  # making the bar serves the window, which may come back here
            self._bar = cancelable_progress(
                total=_STEPS, desc=self._title, bar_format="{desc}|{remaining}"
            )
            if self._has_window:
                show_progress_bars(True)
        if (bar := self._bar) is not None:
            done, total = self._progress
            if bar.total != (steps := _STEPS if total else 0):
                bar.total = steps
            bar.update(done * steps // max(1, total) - bar.n)
        is_orphan = self._has_window and not self._must_end and napari.current_viewer() is None
        if (bar is not None and bar.is_canceled) or is_orphan or not self._is_wanted():
            cancelled = CancelledError(f"this was cancelled, and {self._after_cancel}")
            self._cancellation = self._cancellation or cancelled
