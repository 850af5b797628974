"""Calling functions in another process, so that their Python code does not slow a window down.

A thread would hold Python's lock, for which Qt waits at every cell that it paints.
"""

import subprocess
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from .._errors import ScopeioError
from .._progress import progress_going_to
from .._storage import pool
from .._storage.cache import CACHE
from .worker import PIPE_ERRORS, Pipes, own_pipes, start_worker

Result = TypeVar("Result")


class Helper:
    """Only `close` is thread-safe. If no process can start, calls run in this process."""

    def __init__(self) -> None:
        self._worker: tuple[subprocess.Popen[bytes], Pipes] | None = None
        self._can_start, self._is_closed = True, False

    def call(
        self, work: Callable[[], Result], progress: Callable[[int, int], object] = lambda *_: None
    ) -> Result:
        """`work` must pickle. `progress` hears its `report_progress`, and may raise to cancel."""
        if (pipes := self._pipes()) is None:
            with progress_going_to(progress):
                return work()
        try:
            pipes.send(work)
            while (message := pipes.receive())[0] == "progress":
                pipes.send(_raised_by(progress, *message[1]))
        except PIPE_ERRORS:
            self._stop()
            raise ScopeioError("the process that was reading it has ended") from None
        if message[0] == "error":
            raise message[1]
        result: Result = message[1]
        return result

    def _pipes(self) -> Pipes | None:
        if self._is_closed:
            raise ScopeioError("this was closed")
        if self._worker is None and self._can_start:
            try:
                self._worker = start_worker(serve, pool.thread_count())
                self._worker[1].receive()
            except PIPE_ERRORS:
                self._can_start = False
                self._stop()
        return self._worker and self._worker[1]

    def _stop(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            worker[0].kill()
            worker[0].wait()
            worker[1].close()

    def close(self) -> None:
        """End the process. A call that is under way then fails."""
        self._is_closed = True
        self._stop()


def _raised_by(progress: Callable[[int, int], object], done: int, total: int) -> Exception | None:
    try:
        progress(done, total)
    except Exception as error:
        return error
    return None


def serve() -> None:
    pipes = own_pipes()

    def progress(done: int, total: int) -> None:
        if total:
            pipes.send(("progress", (done, total)))
            if (cancellation := pipes.receive()) is not None:
                raise cancellation

    warnings.simplefilter("ignore")
    with suppress(*PIPE_ERRORS), CACHE.streaming(), progress_going_to(progress):
        pipes.send("started")
        while True:
            work = pipes.receive()
            message: tuple[str, Any]
            try:
                message = "result", work()
            except Exception as error:
                message = "error", error
            pipes.send(message)
