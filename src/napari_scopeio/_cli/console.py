"""Printing to a terminal so that text from a file cannot act as a control code."""

import errno
import sys
from collections import Counter
from contextlib import nullcontext
from typing import Any, TextIO

from .._batch.report import Event, Progress, Report
from .._text import counted, one_line


def say(line: str = "") -> None:
    emit(one_line(line), sys.stdout)


def complain(line: str) -> None:
    emit(f"scopeio: {one_line(line)}", sys.stderr)


def emit(text: str, stream: TextIO) -> None:
    """Print text that is known to be safe."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError(errno.EPIPE, "the pipe was closed") from error
        raise


class Console:
    """Prints the events of a run, and keeps a progress bar below them in a terminal."""

    def __init__(self) -> None:
        self._bar: Any = None

    def show(self, event: Event) -> None:
        with self._bar.external_write_mode() if self._bar is not None else nullcontext():
            if event.kind == "result":
                say(event.text)
            else:
                complain(event.text if event.kind == "error" else f"{event.kind}: {event.text}")

    def show_progress(self, progress: Progress) -> None:
        if not (sys.stderr and sys.stderr.isatty()):
            return
        title = f"{progress.files_done} of {counted(progress.files, 'file')}"
        if self._bar is None:
            from tqdm import tqdm  # only a terminal needs it

            options: Any = {"unit": "B", "unit_scale": True, "unit_divisor": 1024, "leave": False}
            self._bar = tqdm(desc=title, total=progress.bytes, smoothing=0.05, **options)
        self._bar.total = progress.bytes
        self._bar.set_description_str(title, refresh=False)
        self._bar.update(progress.bytes_done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def finish(report: Report) -> int:
    """Return the exit status. After a folder search, print the number of files per outcome."""
    if report.has_searched:
        counts = Counter(report.outcomes.values())
        complain(", ".join(f"{counts[word]} {word}" for word in ("done", "skipped", "failed")))
    return 1 if report.errors else 0
