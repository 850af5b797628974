"""napari's progress bar, with its Cancel button, for the length of a task."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.progress import cancelable_progress

from .._errors import PartError
from .._saving.job import Progress
from .._text import inert
from .napari_private import show_progress_bars

_STEPS = 1000  # Qt's progress bars count in 32 bits, too few for pixels
_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(title: str, after_cancel: str) -> Iterator[Progress]:
    started = time.monotonic()
    is_shown = False
    with cancelable_progress(total=_STEPS, desc=inert(title)) as bar:

        def report(done: int, total: int) -> None:
            nonlocal is_shown
            if not is_shown and time.monotonic() - started > _QUIET_SECONDS:
                is_shown = True
                show_progress_bars(True)
            bar.update(done * _STEPS // total - bar.n)
            if bar.is_canceled:
                raise PartError(f"this was cancelled, and {after_cancel}")

        try:
            yield report
        finally:
            if is_shown:
                show_progress_bars(False)
