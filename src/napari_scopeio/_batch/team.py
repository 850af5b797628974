"""Processing small files in parallel, with the same results as in a sequential run.

Threads would not help, since a small file spends most of its time in Python code.
"""

import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from .._errors import ScopeioError
from .report import Event, Report
from .tasks import MustRunAlone, SharedRun, Source, TakenNames, Task
from .worker import Pipes, serve, start_worker


class Team:
    """This process and its workers take sources in order, up to the first that must run alone.

    Output names are claimed in source order too. So when a source turns out to need running
    alone, no later task has written anything, and the results of later tasks can be dropped.
    """

    def __init__(
        self, task: Task, sources: Sequence[Source], names: TakenNames, largest_bytes: int
    ) -> None:
        self._task, self._sources, self._names = task, sources, names
        self._largest_bytes = largest_bytes
        self._changed = threading.Condition()
        self._started = self._told = 0
        self._end = len(sources)
        self._turn = 0
        """The index of the first source that may still claim names."""
        self._past_claiming: set[int] = set()
        self._results: dict[int, list[Event]] = {}
        self._idle: set[subprocess.Popen[bytes]] = set()

    def run(self, report: Report, workers: int, threads: int, advance: Callable[[], None]) -> int:
        """Return the number of sources done. `advance` is called after each source."""
        pipe_threads = []
        try:
            with suppress(OSError):  # this process then does all the work
                for _ in range(workers):
                    process, pipes = start_worker(serve, threads)
                    self._idle.add(process)
                    pipe_threads.append(threading.Thread(target=self._serve, args=(process, pipes)))
                    pipe_threads[-1].start()
            while (index := self._take()) is not None:
                run = SharedRun(self._largest_bytes, partial(self._claim, index))
                self._finish(index, run.attempt(self._task, self._sources[index], report))
                self._tell_finished(report, advance)
        except BaseException:
            self._stop_at(self._turn)
            self._dismiss(pipe_threads)
            # Still report the files that the workers finished in the meantime.
            for _, events in sorted(self._results.items()):
                for event in events:
                    report.tell(event)
            raise
        self._dismiss(pipe_threads)
        self._tell_finished(report, advance)
        return self._end

    def _tell_finished(self, report: Report, advance: Callable[[], None]) -> None:
        while self._told in self._results:
            for event in self._results.pop(self._told):
                report.tell(event)
            self._told += 1
            advance()

    def _dismiss(self, pipe_threads: Sequence[threading.Thread]) -> None:
        with self._changed:
            for process in self._idle:
                process.kill()
        for thread in pipe_threads:
            thread.join()

    def _take(self, process: subprocess.Popen[bytes] | None = None) -> int | None:
        with self._changed:
            if self._started >= self._end:
                return None
            self._idle -= {process}
            self._started += 1
            return self._started - 1

    def _claim(self, index: int, targets: Sequence[Path]) -> None:
        with self._changed:
            # Without a timeout, Ctrl-C would not end this wait on Windows.
            while self._turn < index < self._end:
                self._changed.wait(0.2)
            if index >= self._end:
                raise MustRunAlone
            try:
                self._names.claim(targets)
            finally:
                self._pass_turn(index)

    def _pass_turn(self, index: int) -> None:
        self._past_claiming.add(index)
        while self._turn in self._past_claiming:
            self._turn += 1
        self._changed.notify_all()

    def _stop_at(self, index: int) -> None:
        with self._changed:
            self._end = min(self._end, max(index, self._turn))
            self._changed.notify_all()

    def _finish(self, index: int, events: list[Event] | None) -> None:
        with self._changed:
            if events is None:
                self._stop_at(index)
            elif index < self._end:
                self._results[index] = events
                self._pass_turn(index)

    def _serve(self, process: subprocess.Popen[bytes], pipes: Pipes) -> None:
        index = None
        try:
            pipes.receive()
            pipes.send((self._task, self._largest_bytes))
            pipes.receive()
            while (index := self._take(process)) is not None:
                pipes.send(self._sources[index])
                while (message := pipes.receive())[0] == "claim":
                    pipes.send(self._refusal(index, message[1]))
                self._finish(index, message[1])
        except Exception:  # whatever went wrong, later sources must not wait for this one
            if index is not None:
                path = str(self._sources[index].path)
                cause = f"{path}: the process that worked on it was ended; try it with --jobs 1"
                self._finish(index, [Event("error", cause), Event("failed", path)])
        finally:
            process.kill()
            process.wait()
            pipes.close()

    def _refusal(self, index: int, targets: Sequence[Path]) -> BaseException | None:
        try:
            self._claim(index, targets)
        except (ScopeioError, MustRunAlone) as refusal:
            return refusal
        return None
