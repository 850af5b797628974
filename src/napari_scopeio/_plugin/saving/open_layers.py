"""Protecting a file that is about to be replaced while other layers still show it."""

import gc
import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.components import LayerList

from ..._errors import ScopeioError
from ..._formats import output_format
from ..._storage.arrays.foreign import as_source
from ..._storage.streams.local import lies_in
from ..provenance import LayerData


def name_to_keep(target: Path, saved: Sequence[LayerData]) -> Path | None:
    """If a layer that is not being saved reads the target, give a free name for the old file."""
    if not target.exists() or not _is_read(target, saved):
        return None
    gc.collect()  # a viewer that nobody uses any more is found until it is collected
    if not _is_read(target, saved):
        return None
    real = target.resolve()
    extensions = (*output_format(target).extensions, real.suffix)
    length = len(next(each for each in extensions if real.name.lower().endswith(each.lower())))
    stem, extension = real.name[: len(real.name) - length], real.name[len(real.name) - length :]
    marks = itertools.chain(["original"], (f"original {number}" for number in itertools.count(2)))
    names = (real.with_name(f"{stem} ({mark}){extension}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def _is_read(target: Path, saved: Sequence[LayerData]) -> bool:
    for data in _open_arrays(saved):
        with suppress(ScopeioError):
            if any(lies_in(path, target) for path in as_source(data, "a layer").files()):
                return True
    return False


def _open_arrays(saved: Sequence[LayerData]) -> Iterator[Any]:
    # napari does not tell a writer its viewer, and keeps no list of those without a window.
    for layers in [item for item in gc.get_objects() if type(item) is LayerList]:
        for layer in layers:
            # Layers can share their data, but each has its own dictionary of metadata.
            if any(layer.metadata is state.get("metadata") for _, state, _ in saved):
                continue
            if hasattr(layer, "multiscale") and hasattr(layer.data, "dtype"):
                yield layer.data[0] if layer.multiscale else layer.data
