"""The npe2 writers."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import LayerList
from napari.utils.notifications import show_warning
from npe2 import PluginManager

from ..._errors import ScopeioError, located
from ..._formats import FORMATS, format_by_extension, output_format, write_file
from ..._saving.job import Job, Progress
from ..._text import escape_markup, every_kind
from ..callers import among_callers
from ..progress import LongTask
from ..provenance import LayerData
from ..viewing.viewer_listener import layers_beside
from .dialog import other_writer_for
from .from_layers import images_from
from .objects import ObjectSaver, as_saved
from .originals import note_moved, original_of
from .placement import Surroundings

_being_saved: set[str] = set()


def __getattr__(name: str) -> Callable[[str, Sequence[LayerData]], list[str]]:
    """Give the manifest a command for each format, such as `write_ims` and `write_ome_tif`."""
    for row in FORMATS:
        if name == "write" + row.extensions[0].replace(".", "_"):
            return partial(_save, extension=row.extensions[0])
    raise AttributeError(name)


def _save(path: str, layers: Sequence[LayerData], extension: str) -> list[str]:
    if written := _leave_to_others(path, layers, extension):
        return written
    target = _target(Path(path), extension)
    notes: list[str] = []
    with located(target):
        chosen = output_format(target)
        beside = among_callers(LayerList) or layers_beside(layers[0][1].get("metadata"))
        surroundings = Surroundings(layers, list(beside))
        layers = [as_saved(x, surroundings.live_layer(x[1]), notes) for x in layers]
        pictures = images_from(surroundings, chosen, notes)
        saver = ObjectSaver(surroundings, pictures, chosen, notes)
        images, objects = list(pictures.values()), saver.objects_from(layers)
    original = original_of(target, layers, images)
    job = Job(
        target,
        keep_old_as=original.path if original else None,
        keeps_old_only_after_loss=original is not None and original.reason is None,
        notes=list(dict.fromkeys(notes)),
        objects=objects,
        has_layers=True,
    )

    def save(progress: Progress) -> None:
        job.progress = progress
        write_file(job, images)

    painted = (surroundings.live_layer(state) for _, state, kind in layers if kind == "labels")
    with (
        _reserved(target, filter(None, painted)),
        LongTask("Saving", "nothing was changed") as task,
    ):
        task.run(save, must_end=True)
    if original is not None and original.path.exists():
        note_moved(target)
        reason = original.reason or "the new one differs"
        job.notes.insert(0, f"the old file is kept as {original.path.name}, since {reason}")
    if job.notes:
        # napari drops the warnings of a save that succeeds.
        show_warning(escape_markup(f"Saved {target.name}, but {every_kind(job.notes)}"))
    return [str(target)]


@contextmanager
def _reserved(target: Path, labels: Iterable[Any]) -> Iterator[None]:
    """Block a second save to the target, and painting in the labels, while a save is running."""
    if (name := os.path.realpath(target).casefold()) in _being_saved:
        raise ScopeioError(f"{target}: this file is still being saved; wait for that, or cancel it")
    modes = {layer: layer.mode for layer in labels if layer.editable}
    _being_saved.add(name)
    try:
        for layer in modes:
            layer.editable = False
        yield
    finally:
        _being_saved.remove(name)
        for layer, mode in modes.items():
            layer.editable, layer.mode = True, mode


def _leave_to_others(path: str, layers: Sequence[LayerData], extension: str) -> list[str]:
    """Pass a name such as `x.svg` to napari's own writer, if our type was merely the default.

    Return the files that the other writer wrote, or an empty list if we should save.
    """
    kinds = [kind for *_, kind in layers]
    proposed = next(PluginManager.instance().iter_compatible_writers(kinds), None)
    is_proposed = proposed is not None and extension in proposed.filename_extensions
    if not is_proposed or format_by_extension(Path(path)) or len(layers) == 1:
        return []
    writer = other_writer_for(path, kinds)
    written = writer and writer.exec(args=(path, layers))
    return [written] if isinstance(written, str) else written or []


def _target(path: Path, extension: str) -> Path:
    """Add the chosen type's extension if the name has none of ours. The dialog does not add it."""
    if format_by_extension(path) is not None:
        return path
    target = path.with_name(path.name + extension)
    if target.exists():
        raise ScopeioError(
            f"{target}: this file exists, and the dialog did not ask about it; "
            f"to replace it, type the name with {extension}"
        )
    return target
