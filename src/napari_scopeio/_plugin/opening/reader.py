"""The npe2 reader."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, TypeAlias

from napari.components import ViewerModel
from napari.utils.notifications import show_info, show_warning

from ..._api import concerns
from ..._errors import ScopeioError, with_place
from ..._formats import read_file
from ..._model import File
from ..._model.file import no_images_error
from ..._model.fusing import with_tile_scans_fused
from ..._model.joining import join_files
from ..._places import absolute, place_of
from ..._saving.job import Progress
from ..._storage.streams.remote.downloads import showing_progress
from ..._text import summary
from ..callers import among_callers
from ..progress import CancelledError, LongTask
from ..provenance import LayerData
from .arrival import Opening, prepared, reading_task
from .failures import current_batch
from .preference import remember_only_ome_tiff

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_GUESSED_REST_BYTES = 2**26


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]]:
    # Accept whatever the manifest lets through: a refusal here would reach the user
    # without its reason, while an error from `read_layers` is shown.
    return read_layers


def read_layers(path: Paths) -> list[Any]:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    batch, first = current_batch(), os.fspath(paths[0])
    remember_only_ome_tiff()
    if batch.is_cancelled:
        batch.succeeded(first)
        return [(None,)]
    try:
        layers = layers_for(paths, among_callers(ViewerModel), batch.task)
    except (ScopeioError, OSError) as error:
        if batch.failed(first, error):
            return [(None,)]  # npe2's value for "no layers, and no error"
        raise
    except BaseException:
        batch.task.close()
        raise
    batch.succeeded(first)
    return layers


def _read(paths: Sequence[str | os.PathLike[str]], progress: Progress) -> File:
    def download(done: int, total: int) -> None:
        progress(done, total or done + _GUESSED_REST_BYTES)

    files = []
    with showing_progress(lambda _: nullcontext(download)):
        for done, path in enumerate(paths):
            progress(done, len(paths) if done else 0)
            files.append(read_file(path))
        file = with_tile_scans_fused(join_files(files))
        _ = file.objects  # objects are read on first use, so do that off the GUI thread
    return file


def read_in_background(path: str) -> File:
    with reading_task() as task, _naming_cancelled(path):
        return task.run(partial(_read, [path]))


@contextmanager
def _naming_cancelled(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except CancelledError as error:
        raise CancelledError(f"{absolute(place_of(path))}: {error}") from None


def layers_for(
    paths: Sequence[str | os.PathLike[str]],
    viewer: ViewerModel | None,
    task: LongTask | None = None,
) -> list[LayerData]:
    """The layers of one file, or of several as a stack, for the viewer to add next."""
    with nullcontext(task) if task else reading_task() as running, _naming_cancelled(paths[0]):
        file = running.run(partial(_read, paths))
        if not file.images and not file._details.holds_objects:
            raise no_images_error(file)
        opening, layers = prepared(file, viewer, Opening.all, running)
    if not layers:
        if not opening.notices:
            raise no_images_error(file)
        raise ScopeioError(f"{file.path}: {summary([*opening.notices, *file.skipped])}")
    opening.announce(layers)
    _notify(file, [*concerns(file), *opening.notices])
    return layers


def _notify(file: File, warnings: list[str]) -> None:
    """Show all warnings and skipped parts of a file in one notification."""
    others = [part for part in file.skipped if f"left out {part}" not in warnings]
    notes = [*warnings, f"not shown as layers: {summary(others, 3)}"] if others else warnings
    if notes:
        is_serious = warnings or any(part.is_damaged for part in others)
        (show_warning if is_serious else show_info)(with_place(summary(notes, 6), file.path.name))
