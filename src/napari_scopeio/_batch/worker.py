"""A process that runs tasks for `team.Team`, and the parent's end of its pipes.

`multiprocessing` would run the user's script again in each worker, or fork a process with threads.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from .._errors import ScopeioWarning
from .._storage.cache import CACHE
from .report import Report
from .tasks import SharedRun

PIPE_ERRORS = (OSError, EOFError, ValueError, pickle.UnpicklingError)


class Pipes:
    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, message: object) -> None:
        self._outgoing.write(pickle.dumps(message))
        self._outgoing.flush()

    def receive(self) -> Any:
        return pickle.load(self._incoming)

    def close(self) -> None:
        for pipe in (self._outgoing, self._incoming):
            with suppress(OSError):
                pipe.close()


def start_worker(main: Callable[[], None], threads: int) -> tuple[subprocess.Popen[bytes], Pipes]:
    """Start a Python process that runs `main`. Raise an OSError if that is not possible."""
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        raise OSError("Python is built into another program")
    settings = {
        "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path))),
        "SCOPEIO_THREADS": str(threads),
        "OPENBLAS_NUM_THREADS": "1",
    }
    process = subprocess.Popen(
        [
            sys.executable,
            "-P",
            "-c",
            f"import {main.__module__} as worker; worker.{main.__name__}()",
        ],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
        # Ctrl-C goes to the parent alone, which lets the worker finish its small file.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    assert process.stdout is not None
    assert process.stdin is not None
    return process, Pipes(process.stdout, process.stdin)


def own_pipes() -> Pipes:
    """Return the worker's end of the pipes: its standard input and output."""
    pipes = Pipes(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # a library that prints must not write into the pipe
    return pipes


def serve() -> None:
    """Run the task on each source that the parent sends, until it closes the pipe or dies."""
    pipes = own_pipes()

    def claim(targets: Sequence[Path]) -> None:
        pipes.send(("claim", targets))
        if (refusal := pipes.receive()) is not None:
            raise refusal

    report = Report()
    warnings.simplefilter("default", ScopeioWarning)
    for meant_for_programmers in (DeprecationWarning, FutureWarning):
        warnings.simplefilter("ignore", meant_for_programmers)
    warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
    with suppress(*PIPE_ERRORS):
        pipes.send("started")
        task, largest_bytes = pipes.receive()
        run = SharedRun(largest_bytes, claim)
        pipes.send("ready")
        while True:
            pipes.send(("finished", run.attempt(task, pipes.receive(), report)))
            CACHE.clear()
