"""A task is the work on one source. A coordinator keeps the tasks of a run from clashing."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from .._errors import ScopeioError
from .._model import File
from .._places import Place, Url
from .report import Event, Report


class Source(NamedTuple):
    path: Place
    subfolder: Path = Path()
    """Where the file lies within the folder that was searched."""


class Coordinator(Protocol):
    """The calls that a task makes to the run that it is part of."""

    def opened(self, file: File, members: Sequence[Place] = ()) -> None:
        """Call this before reading pixels. `members` are the other files of a multi-file set.

        Those files get no task of their own.
        """

    def claim(self, targets: Sequence[Path]) -> None:
        """Reserve the output names, once and before writing. Raise if a name is taken."""

    def progress(self, bytes_done: int, total: int) -> None: ...


Task: TypeAlias = Callable[[Source, Report, Coordinator], None]
"""The work on one source. A task must pickle, since another process may run it."""


class TakenNames:
    """The paths that no output may overwrite: the run's sources and its earlier outputs."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._taken = {_identity(source.path) for source in sources}
        self._members: set[str] = set()

    def add_members(self, members: Iterable[Place]) -> None:
        """Record the other files of an OME-TIFF set. Each would open as the whole set again."""
        identities = set(map(_identity, members))
        self._members |= identities
        self._taken |= identities

    def is_member(self, path: Place) -> bool:
        return bool(self._members) and _identity(path) in self._members

    def claim(self, targets: Sequence[Path]) -> None:
        identities = list(map(_identity, targets))
        for target, identity in zip(targets, identities, strict=True):
            if identity in self._taken:
                raise ScopeioError(
                    f"{target}: this is a source or an earlier output of this command"
                )
        self._taken.update(identities)


def _identity(path: Place) -> str:
    if isinstance(path, Url):
        return path.whole
    # Windows and macOS do not tell names apart by case. Path.resolve raises on a loop of links.
    return os.path.realpath(path).casefold()


class MustRunAlone(BaseException):
    """Aborts a parallel task before it writes, so that it can be rerun alone.

    This is no `Exception`, since nothing has failed.
    """


def can_share(file: File, members: Sequence[Place], largest_bytes: int) -> bool:
    """Whether a file may run in parallel with others. A large file needs all the memory."""
    if members or isinstance(file.path, Url):
        return False
    pixel_bytes = sum(image._sources[0].nbytes for image in file.images)
    return max(pixel_bytes, file.path.stat().st_size) <= largest_bytes


@dataclass(frozen=True)
class SharedRun:
    """The coordinator of a task that runs at the same time as others."""

    largest_bytes: int
    on_claim: Callable[[Sequence[Path]], None]

    def opened(self, file: File, members: Sequence[Place] = ()) -> None:
        if not can_share(file, members, self.largest_bytes):
            raise MustRunAlone

    def claim(self, targets: Sequence[Path]) -> None:
        self.on_claim(targets)

    def progress(self, bytes_done: int, total: int) -> None:
        """Do nothing: a small file adds to the progress only when it is finished."""

    def attempt(self, task: Task, source: Source, report: Report) -> list[Event] | None:
        """Run the task and return its events, or None if it must run alone."""
        try:
            with report.recording() as events, report.catching(source.path):
                task(source, report, self)
        except MustRunAlone:
            return None
        return events
