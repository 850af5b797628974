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
from ..callers import OpenCall, is_opened_in_window, open_calls
from ..event_loop import every_moment
from ..progress import CancelledError, LongTask
from .arrival import reading_task

Failure = tuple[str, ScopeioError | OSError]
"""A path, and why it did not open."""


def report(failures: Sequence[Failure]) -> None:
    """Show one warning that names every file that did not open.

    For several files it starts with a summary, since the pop-up shows only the start.
    """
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
    """The list of paths that was passed to `viewer.open`. Its identity tells calls apart."""
    waiting: list[str]
    is_tolerant: bool
    """Whether a failure becomes a notice. A script whose files all fail gets the last error."""
    is_in_window: bool
    failures: list[Failure] = field(default_factory=list)
    task: LongTask = field(default_factory=reading_task)
    is_cancelled: bool = False
    """One click on Cancel stops all the files that were dropped together."""

    def succeeded(self, path: str) -> None:
        self.is_tolerant = True
        self._finish(path)

    def failed(self, path: str, error: ScopeioError | OSError) -> bool:
        """Record a failure. Return False if the caller should raise the error."""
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


# Several batches can be under way, since the user can drop more files while one is read.
_unfinished: list[Batch] = []


def current_batch() -> Batch:
    """The batch of the running `viewer.open` call, which collects that call's errors.

    If we raised them, napari would stop at the first, and put its own paragraph before our message.
    """
    _forget_ended()
    paths, is_stack = next(open_calls(), OpenCall())
    is_in_window = is_opened_in_window()
    if not isinstance(paths, list | tuple) or is_stack:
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
    """Drop the batches whose call has ended, and return whether any batch is left.

    An error inside napari can end a call before its last file.
    """
    running = [call.paths for call in open_calls()]
    for batch in list(_unfinished):
        if not batch.waiting or not any(batch.paths is paths for paths in running):
            batch.task.close()
            _unfinished.remove(batch)
    return bool(_unfinished)
