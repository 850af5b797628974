"""The npe2 writers."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import napari
from napari.utils.notifications import show_warning
from napari.utils.progress import cancelable_progress

from .._errors import PartError, ScopeioError, located
from .._formats import format_by_extension, write_file
from .._formats.job import Job, Progress
from .._text import inert, summary
from .from_layers import images_from
from .image_layers import LayerData
from .open_layers import name_to_keep

_STEPS = 1000  # Qt's progress bars count in 32 bits, too few for pixels
_QUIET_SECONDS = 0.5


def write_ims(path: str, layers: Sequence[LayerData]) -> list[str]:
    return _save(path, layers, ".ims")


def write_obf(path: str, layers: Sequence[LayerData]) -> list[str]:
    return _save(path, layers, ".obf")


def write_dbl(path: str, layers: Sequence[LayerData]) -> list[str]:
    return _save(path, layers, ".dbl")


def write_arf(path: str, layers: Sequence[LayerData]) -> list[str]:
    return _save(path, layers, ".arf")


def _save(path: str, layers: Sequence[LayerData], extension: str) -> list[str]:
    target = _target(Path(path), extension)
    with located(target):
        images, notes = images_from(layers, keeps_complex=target.suffix.lower() == ".obf")
    kept = name_to_keep(target)
    if kept is not None:
        notes.insert(0, f"other layers still show the old file, so it is kept as {kept.name}")
    with _progress_bar(target) as progress:
        job = Job(target, progress=progress, keep_old_as=kept, notes=notes)
        write_file(job, images)
    if job.notes:
        # napari drops the warnings of a save that succeeds.
        show_warning(inert(f"Saved {target.name}, but {summary(job.notes, 8)}"))
    return [str(target)]


def _target(path: Path, extension: str) -> Path:
    """The dialog returns the name as typed, whichever filter was chosen."""
    if format_by_extension(path) is not None:
        return path
    target = path.with_name(path.name + extension)
    if target.exists():
        raise ScopeioError(
            f"{target}: this file exists, and the dialog did not ask about it; "
            f"to replace it, type the name with {extension}"
        )
    return target


@contextmanager
def _progress_bar(target: Path) -> Iterator[Progress]:
    started = time.monotonic()
    is_shown = False
    with cancelable_progress(total=_STEPS, desc=inert(f"Saving {target.name}")) as bar:

        def report(done: int, total: int) -> None:
            nonlocal is_shown
            if not is_shown and time.monotonic() - started > _QUIET_SECONDS:
                is_shown = True
                _show_activity(True)
            bar.update(done * _STEPS // total - bar.n)
            if bar.is_canceled:
                raise PartError("saving was cancelled, and nothing was changed")

        try:
            yield report
        finally:
            if is_shown:
                _show_activity(False)


def _show_activity(visible: bool) -> None:
    """napari keeps its progress bars folded away, and has no public way to open them."""
    viewer = napari.current_viewer()
    if viewer is not None:
        with suppress(AttributeError):
            viewer.window._status_bar._toggle_activity_dock(visible)
