"""Long work that keeps the window alive, with napari's progress bar and its Cancel button."""

import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

import napari
from napari.utils.progress import cancelable_progress

from .._errors import PartError
from .._saving.job import Progress
from .._text import inert
from .event_loop import is_on_gui_thread, process_events
from .napari_private import show_progress_bars

Result = TypeVar("Result")

_STEPS = 1000  # Qt's progress bars count in 32 bits, too few for pixels
_QUIET_SECONDS = 0.5
_FROZEN_SECONDS = 0.2
_POLL_SECONDS = 0.02


class CancelledError(PartError):
    """The user has pressed Cancel."""


@contextmanager
def progress_bar(title: str, after_cancel: str, seconds_ago: float = 0) -> Iterator[Progress]:
    """A total of 0 means that it is unknown. `seconds_ago` is when the work started."""
    started = time.monotonic() - seconds_ago
    is_shown = False
    with cancelable_progress(total=_STEPS, desc=inert(title)) as bar:

        def report(done: int, total: int) -> None:
            nonlocal is_shown
            if not is_shown and time.monotonic() - started > _QUIET_SECONDS:
                is_shown = True
                show_progress_bars(True)
            if bar.total != (steps := _STEPS if total else 0):
                bar.total = steps
            bar.update(done * steps // max(1, total) - bar.n)
            if bar.is_canceled:
                raise CancelledError(f"this was cancelled, and {after_cancel}")

        try:
            yield report
        finally:
            if is_shown:
                show_progress_bars(False)


def in_background(
    title: str, after_cancel: str, work: Callable[[Progress], Result], *, must_end: bool = False
) -> Result:
    """Run work on a thread, and serve the window until it is done. It must not touch layers.

    The call returns only then, so a script can use the result in its next line. After Cancel, the
    work's `progress` raises. Only work that `must_end`, as it has a draft to remove, is waited for.
    """
    if not is_on_gui_thread():
        if not must_end:
            return work(lambda *_: None)
        with progress_bar(title, after_cancel) as report:
            return work(report)
    task, has_window = _Task(work), napari.current_viewer() is not None
    try:
        if not task.ended.wait(_FROZEN_SECONDS):
            with progress_bar(title, after_cancel, _FROZEN_SECONDS) as report:
                while not task.ended.wait(_POLL_SECONDS):
                    report(*task.progress)
                    process_events()
                    if has_window and not must_end and napari.current_viewer() is None:
                        raise CancelledError(f"the window was closed, and {after_cancel}")
    except BaseException as reason:
        task.cancellation = reason
        while must_end and not task.ended.wait(_POLL_SECONDS):
            process_events()
        # Work that has ended all the same, such as a save, must not be reported as cancelled.
        if not (must_end and isinstance(reason, CancelledError)):
            raise
    result: Result = task.outcome.result()
    return result


class _Task:
    def __init__(self, work: Callable[[Progress], object]) -> None:
        self.progress, self.ended = (0, 0), threading.Event()
        self.cancellation: BaseException | None = None
        self.outcome: Future[Any] = Future()
        run = contextvars.copy_context().run
        # A read from a server that hangs must not keep napari from exiting.
        threading.Thread(
            target=run, args=(self._run, work), name="scopeio-task", daemon=True
        ).start()

    def _run(self, work: Callable[[Progress], object]) -> None:
        try:
            self.outcome.set_result(work(self._report))
        except BaseException as error:
            self.outcome.set_exception(error)
        self.ended.set()

    def _report(self, done: int, total: int) -> None:
        self.progress = done, total
        if self.cancellation is not None:
            raise self.cancellation
