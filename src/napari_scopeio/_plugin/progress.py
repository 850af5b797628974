"""Running long work without freezing the window, with a progress bar and a Cancel button."""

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

# The user can start a second task while one waits. The inner task's loop then updates all of them.
_running: list["LongTask"] = []


class CancelledError(PartError):
    """The user has pressed Cancel."""


class LongTask:
    """A progress bar for work that may have several steps. The bar appears after half a second."""

    def __init__(
        self, title: str, after_cancel: str, is_wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """Keep `title` to one word, or it pushes the Cancel button out of napari's panel."""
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
        """Report progress from the thread that made the task. Raises once the user has cancelled.

        A `total` of 0 means that the total is unknown.
        """
        self._progress = done, total
        self._serve()
        self._raise_if_cancelled()

    def run(self, work: Callable[[Progress], Result], *, must_end: bool = False) -> Result:
        """Run `work` on a thread, and process window events until it ends.

        `work` must not touch layers. The call blocks, so a script can use the result in its next
        line. After Cancel, the `progress` function given to `work` raises, and this call raises at
        once. With `must_end` it first waits for the thread, so that a save can remove its
        unfinished file.
        """
        if not is_on_gui_thread():
            return work(self.report)
        self._must_end = must_end
        self.report(0, 0)
        outcome: Future[Result] = Future()
        # A daemon thread that dies inside HDF5 would keep HDF5's lock, and Python would hang.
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
        if not must_end:  # a save that finished despite Cancel counts as done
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
            # Making the bar processes events, which may call this method again.
            self._needs_bar = False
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
