"""Progress of work that is too deep in the calls to be given a callback, such as a lazy mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[int, int], object] | None] = ContextVar("progress", default=None)


@contextmanager
def progress_going_to(listener: Callable[[int, int], object]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(done: int, total: int) -> None:
    """Pass progress to the current listener, if any. The listener may raise to cancel the work."""
    if listener := _listener.get():
        listener(done, total)


def stop_if_cancelled() -> None:
    """Let the listener cancel work that has no measurable progress."""
    report_progress(0, 0)
