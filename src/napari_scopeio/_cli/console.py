"""Printing to a terminal so that text from a file cannot act as a control code."""

import errno
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from .._errors import ScopeioError
from .._text import one_line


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


class Batch:
    """Runs a step for each file, so that one bad file does not stop the rest."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.wants_tally = False
        self._outcomes: dict[str, str] = {}

    def expect(self, paths: Iterable[str | os.PathLike[str]], outcome: str = "done") -> None:
        self._outcomes |= dict.fromkeys(map(os.path.abspath, paths), outcome)

    def skip(self, path: str | os.PathLike[str], reason: str) -> None:
        self.expect([path], "skipped")
        complain(f"note: {os.fspath(path)}: skipped, since {reason}")

    @contextmanager
    def step(self, path: str | os.PathLike[str], is_counted: bool = True) -> Iterator[None]:
        before = len(self.errors)
        try:
            yield
        except BrokenPipeError:
            raise
        except ScopeioError as error:
            self.fail(str(error))
        except OSError as error:
            self.fail(f"{error.filename or os.fspath(path)}: {error.strerror or error}")
        except Exception as error:
            self.fail(f"{os.fspath(path)}: unexpected {type(error).__name__}: {error}")
        if is_counted and len(self.errors) > before:
            self.expect([path], "failed")

    def fail(self, message: str) -> None:
        self.errors.append(message)
        complain(message)

    def finish(self) -> int:
        """Give the exit status. After a search of folders, say what became of the files."""
        if self.wants_tally:
            counts = Counter(self._outcomes.values())
            complain(", ".join(f"{counts[word]} {word}" for word in ("done", "skipped", "failed")))
        return 1 if self.errors else 0
