"""Saving over a file that open layers came from: whether the old file must be kept."""

import gc
import itertools
import os
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from napari.components import LayerList

from ..._errors import ScopeioError
from ..._formats import output_format, read_file
from ..._model import File, Image
from ..._storage.arrays.foreign import as_source
from ..._storage.arrays.source import Source
from ..._storage.streams.local import lies_in
from ..provenance import LayerData, provenance_in

_READ_AT_ONCE = ("OBF", "DBL", "ARF")
"""Formats whose metadata is read whole on opening, and whose writers report what they drop."""
_moved_with_their_file: weakref.WeakSet[Any] = weakref.WeakSet()
"""Layers of other readers whose file we moved aside. Their `source.path` names the new file."""


class Original(NamedTuple):
    path: Path
    """A free name for the old file."""
    reason: str | None
    """Why the old file must be kept. With None, it is kept only if the writer drops something."""


def original_of(
    target: Path, saved: Sequence[LayerData], images: Sequence[Image]
) -> Original | None:
    """Where and why to keep the file at `target`, which `images` are about to replace.

    None if no open layer, in any viewer, came from that file.
    """
    if not target.exists() or not _layers_from(target):
        return None
    gc.collect()  # a viewer that nobody uses any more is found until it is collected
    if not (layers := _layers_from(target)):
        return None
    reason = None
    if any(_needs(layer, target) for layer in layers):
        reason = "its layers still read it"
    elif _holds_more(target, saved, images):
        reason = "it holds more than was saved"
    return Original(_free_name(target), reason)


def note_moved(target: Path) -> None:
    """Remember which open layers came from `target`, once that old file has been moved aside."""
    _moved_with_their_file.update(x for x in _open_layers() if _was_opened_from(x, target))


def _open_layers() -> Iterator[Any]:
    # An array may read the target in a viewer that never used our reader, and napari keeps no
    # list of the viewers without a window.
    for layers in [item for item in gc.get_objects() if type(item) is LayerList]:
        yield from layers


def _layers_from(target: Path) -> list[Any]:
    layers, answers = [], dict[File, bool]()
    for layer in _open_layers():
        provenance = provenance_in(layer.metadata)
        if provenance is not None and provenance.file not in answers:
            answers[provenance.file] = _is_read_from(provenance.file, target)
        is_from = (
            _was_opened_from(layer, target) if provenance is None else answers[provenance.file]
        )
        if is_from or _pixels_read(layer, target):
            layers.append(layer)
    return layers


def _was_opened_from(layer: Any, target: Path) -> bool:
    path = layer.source.path
    return bool(path) and layer not in _moved_with_their_file and lies_in(Path(path), target)


def _is_read_from(file: File, target: Path) -> bool:
    """Whether the pixels of `file` are read from the path `target`.

    Ask the pixel sources and not `file.path`: they follow a file that a save moved aside.
    """
    stacks = file.images or filter(None, (item._archive or item._image for item in file.objects))
    return any(_reads(stack._sources[0], target) for stack in stacks)


def _reads(source: Source, target: Path) -> bool:
    return any(lies_in(path, target) for path in source.files())


def _pixels_read(layer: Any, target: Path) -> bool:
    if hasattr(layer, "level_shapes"):
        with suppress(ScopeioError):
            data = layer.data[0] if layer.multiscale else layer.data
            return _reads(as_source(data, "a layer"), target)
    return False


def _needs(layer: Any, target: Path) -> bool:
    """Whether showing the layer, or saving it once more, would read the target."""
    if _pixels_read(layer, target):
        return True
    if (provenance := provenance_in(layer.metadata)) is None:
        return False
    return provenance.file.format not in _READ_AT_ONCE or not isinstance(provenance.item, Image)


def _holds_more(target: Path, saved: Sequence[LayerData], images: Sequence[Image]) -> bool:
    """Whether the target holds anything that the saved layers lack. True if in doubt."""
    try:
        old = read_file(target)
    except (ScopeioError, OSError):
        return True
    details = old._details
    if old.format not in _READ_AT_ONCE or details.skipped_images or details.holds_objects:
        return True
    found = (provenance_in(state.get("metadata") or {}) for _, state, _ in saved)
    provenances = [
        provenance for provenance in found if provenance is not None and provenance.part is None
    ]
    files = {
        file
        for file in {provenance.file for provenance in provenances}
        if _is_read_from(file, target)
    }
    items = {provenance.item for provenance in provenances if provenance.file in files}
    old_names = [image.name for image in old.images]
    names = [item.name for item in items if item.name in old_names]
    # A crop or a projection does not replace its whole stack.
    shapes = [image.shape for image in images]
    for image in old.images:
        if image.shape not in shapes:
            return True
        shapes.remove(image.shape)
    return sorted(names) != sorted(old_names)


def _free_name(target: Path) -> Path:
    real = target.resolve()
    extensions = (*output_format(target).extensions, real.suffix)
    length = len(next(each for each in extensions if real.name.lower().endswith(each.lower())))
    stem, extension = real.name[: len(real.name) - length], real.name[len(real.name) - length :]
    marks = itertools.chain(["original"], (f"original {number}" for number in itertools.count(2)))
    names = (real.with_name(f"{stem} ({mark}){extension}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))
