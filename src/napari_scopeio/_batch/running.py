"""A task for each source: large files one at a time, and small ones on all cores."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._limits import MIB
from .._model import File
from .._places import Place
from .._storage import pool
from .._storage.cache import CACHE
from .report import Progress, Report
from .tasks import Source, TakenNames, Task, can_share
from .team import Team

_MEMORY = 1024 * MIB
_IDLE_PROCESS = 80 * MIB
_COPIES_PER_SAVE = 4
_MOST_PROCESSES = 8
_SMALLEST_LIMIT = 4 * MIB
# Starting a worker process takes as long as working on a few small files.
_FILES_PER_WORKER = 4


def run_tasks(
    task: Task, sources: Sequence[Source], report: Report, jobs: int | None, names: TakenNames
) -> None:
    """`jobs` is the most processes to use; by default one for each core, as memory allows."""
    jobs = jobs or min(pool.thread_count(), _MOST_PROCESSES)
    run = Run(sources, report, names)
    run.largest_bytes = max(_SMALLEST_LIMIT, (_MEMORY // jobs - _IDLE_PROCESS) // _COPIES_PER_SAVE)
    with CACHE.streaming():
        while run.done < len(sources):
            workers = min(jobs - 1, (len(sources) - run.done) // _FILES_PER_WORKER)
            if workers and run.expects_small_files:
                team = Team(task, sources[run.done :], run.names, run.largest_bytes)
                with CACHE.streaming(run.largest_bytes):
                    team.run(report, workers, max(1, pool.thread_count() // jobs), run.advance)
            if run.done < len(sources):
                source = sources[run.done]
                with report.catching(source.path):
                    if not run.names.is_member(source.path):
                        task(source, report, run)
                run.advance()


class Run:
    """A run's progress and reserved names. It is the `Coordinator` of tasks that run alone."""

    def __init__(self, sources: Sequence[Source], report: Report, names: TakenNames) -> None:
        self._report, self.names = report, names
        self._sizes = [_size_on_disk(source.path) for source in sources]
        self._total, self._bytes_done, self.done = sum(self._sizes), 0, 0
        self.largest_bytes = 0
        self._was_small, self._has_sets = True, False

    @property
    def expects_small_files(self) -> bool:
        return self._was_small and not self._has_sets

    def count_as_one(self) -> None:
        """Count all sources as one file in the progress, because a single task joins them."""
        self._sizes = [self._total]

    def opened(self, file: File, members: Sequence[Place] = ()) -> None:
        self.names.add_members(members)
        self._has_sets |= bool(members)
        self._was_small = can_share(file, members, self.largest_bytes)

    def claim(self, targets: Sequence[Path]) -> None:
        self.names.claim(targets)

    def progress(self, bytes_done: int, total: int) -> None:
        """Report pixel bytes for one file; for several, bytes on disk, which are known ahead."""
        if len(self._sizes) > 1:
            share = self._sizes[self.done] * bytes_done // max(1, total)
            bytes_done, total = self._bytes_done + share, self._total
        else:
            self._sizes[0] = self._total = total
        self._report.progress(Progress(self.done, len(self._sizes), bytes_done, total))

    def advance(self) -> None:
        self._bytes_done += self._sizes[self.done]
        self.done += 1
        self._report.progress(Progress(self.done, len(self._sizes), self._bytes_done, self._total))


def _size_on_disk(path: Place) -> int:
    with suppress(OSError, ValueError):
        return max(1, os.path.getsize(path)) if isinstance(path, Path) else 1
    return 1
