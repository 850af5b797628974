"""The messages of a run over many files, and the outcome for each file."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeAlias

from .._errors import ScopeioError

Outcome: TypeAlias = Literal["done", "skipped", "failed"]
Name: TypeAlias = str | os.PathLike[str]


class Event(NamedTuple):
    """A message, the outcome for a source, or an output that was written."""

    kind: Literal["result", "note", "warning", "error", "written"] | Outcome
    text: str


class Progress(NamedTuple):
    files_done: int
    files: int
    bytes_done: int
    bytes: int


class Report:
    """Collects messages and outcomes. One file's error becomes a message, and the run goes on."""

    def __init__(
        self,
        listener: Callable[[Event], object] = lambda _: None,
        on_progress: Callable[[Progress], object] = lambda _: None,
    ) -> None:
        self._listener, self._on_progress = listener, on_progress
        self._recorded: list[Event] | None = None
        self._cancellation: BaseException | None = None
        self.errors: list[str] = []
        self.written: list[str] = []
        self.outcomes: dict[str, str] = {}
        self.has_searched = False
        """Whether a folder was searched, so that the user needs a count of the files."""

    def tell(self, event: Event) -> None:
        if self._recorded is not None:
            self._recorded.append(event)
        elif event.kind in ("done", "skipped", "failed"):
            self.outcomes[os.path.abspath(event.text)] = event.kind
        elif event.kind == "written":
            self.written.append(event.text)
        else:
            self.errors += [event.text] * (event.kind == "error")
            self._listener(event)

    @contextmanager
    def recording(self) -> Iterator[list[Event]]:
        """Collect events in a list, to be reported later in the order of the files."""
        self._recorded = []
        try:
            yield self._recorded
        finally:
            self._recorded = None

    def progress(self, progress: Progress) -> None:
        """Call `on_progress`. If it raises, the whole run is cancelled, not only one file."""
        try:
            self._on_progress(progress)
        except BaseException as error:
            self._cancellation = error
            raise

    def result(self, text: str) -> None:
        self.tell(Event("result", text))

    def note(self, text: str) -> None:
        self.tell(Event("note", text))

    def warn(self, text: str) -> None:
        self.tell(Event("warning", text))

    def fail(self, text: str, source: Name | None = None) -> None:
        self.tell(Event("error", text))
        self.mark([] if source is None else [source], "failed")

    def mark(self, sources: Iterable[Name], outcome: Outcome) -> None:
        for source in sources:
            self.tell(Event(outcome, os.fspath(source)))

    def skip(self, source: Name, reason: str) -> None:
        self.mark([source], "skipped")
        self.note(f"{os.fspath(source)}: skipped, since {reason}")

    def wrote(self, source: object, target: Name) -> None:
        self.tell(Event("written", os.fspath(target)))
        self.result(f"{source} -> {os.fspath(target)}")

    @contextmanager
    def catching(self, path: Name, is_source: bool = True) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, BrokenPipeError) or error is self._cancellation:
                raise
            self.fail(_message(error, os.fspath(path)), path if is_source else None)


def _message(error: Exception, path: str) -> str:
    if isinstance(error, ScopeioError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or path}: {error.strerror or error}"
    return f"{path}: unexpected {type(error).__name__}: {error}"
