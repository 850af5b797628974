"""Files that do not open: whether that raises, and what the user is told."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from napari.utils.notifications import show_warning

from ..._errors import ScopeioError, cause_first
from ..._formats import OME_TIFF_EXTENSIONS, readable_extensions
from ..._places import place_of
from ..._text import escape_markup
from ..callers import caller_variables, variables_of_calls
from ..event_loop import every_moment
from ..progress import CancelledError, LongTask
from .arrival import reading_task

Failure = tuple[str, ScopeioError | OSError]
"""A path, and why it did not open."""


def report(failures: Sequence[Failure]) -> None:
    """One notice that names every file. Its start, which the pop-up shows, says the most."""
    if not failures:
        return
    lines = [_message(path, error) for path, error in failures]
    if len(failures) > 1:
        names = ", ".join(place_of(path).name for path, _ in failures)
        lines = [
            escape_markup(f"{len(failures)} files did not open: {names}"),
            *dict.fromkeys(lines),
        ]
    show_warning("\n".join(lines))


def _message(path: str, error: ScopeioError | OSError) -> str:
    if isinstance(error, ScopeioError):
        return error.message
    return cause_first(f"{Path(path).absolute()}: {error.strerror or error}")


@dataclass(eq=False)
class Batch:
    """The files of one call of `viewer.open`, for each of which napari calls the reader."""

    paths: object
    """The call's own list, which identifies it."""
    waiting: list[str]
    is_tolerant: bool
    """Whether a failure becomes a notice. A program that opens nothing gets the error."""
    is_in_window: bool
    failures: list[Failure] = field(default_factory=list)
    task: LongTask = field(default_factory=reading_task)
    is_cancelled: bool = False
    """One click on Cancel is for all the files that were dropped together."""

    def succeeded(self, path: str) -> None:
        self.is_tolerant = True
        self._finish(path)

    def failed(self, path: str, error: ScopeioError | OSError) -> bool:
        """Return whether the error is dealt with."""
        self.is_cancelled = isinstance(error, CancelledError)
        is_last = self.waiting in ([], [path])
        if is_last and not (self.is_tolerant or self.is_in_window):
            self._finish(path)
            return False
        self.failures.append((path, error))
        self._finish(path)
        return True

    def _finish(self, path: str) -> None:
        if path in self.waiting:
            del self.waiting[: self.waiting.index(path) + 1]
        if not self.waiting:
            self.task.close()
            report(self.failures)
            self.failures = []


# While one call waits for a file, the user can drop more.
_unfinished: list[Batch] = []


def current_batch() -> Batch:
    """napari would stop at the first error, and put a paragraph of its own before our message."""
    _forget_ended()
    call = caller_variables("open")
    paths = call.get("path")
    is_in_window = bool(caller_variables("_qt_open"))
    if not isinstance(paths, list | tuple) or call.get("stack"):
        return Batch(None, [], is_tolerant=False, is_in_window=is_in_window)
    if known := next((batch for batch in _unfinished if batch.paths is paths), None):
        return known
    extensions = (*readable_extensions(), *OME_TIFF_EXTENSIONS)
    ours = [
        name for name in map(os.fspath, paths) if place_of(name).name.lower().endswith(extensions)
    ]
    _unfinished.append(batch := Batch(paths, ours, len(ours) < len(paths), is_in_window))
    if ours[1:]:
        every_moment(_forget_ended)
    return batch


def _forget_ended() -> bool:
    """An error of napari's own can end a call before its last file. Return whether any goes on."""
    running = [call.get("path") for call in variables_of_calls("open")]
    for batch in list(_unfinished):
        if not batch.waiting or not any(batch.paths is paths for paths in running):
            batch.task.close()
            _unfinished.remove(batch)
    return bool(_unfinished)
