"""`scopeio verify`."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._formats import read_file
from .._model import File, Image
from .._model.image import ended_early
from .._storage.cache import CACHE
from .._text import quoted
from .console import Batch, say


def run(paths: Sequence[Path], options: Namespace) -> int:
    batch = Batch()
    for path in paths:
        with batch.step(path), CACHE.streaming():
            file = read_file(path)
            faults = 0
            for fault in _faults(file):
                faults += 1
                say(f"{path}: DAMAGED: {fault}")
            for notice in file.notices:
                say(f"{path}: notice: {notice}")
            if faults:
                batch.fail(f"{path}: damaged in {faults} {'place' if faults == 1 else 'places'}")
            else:
                say(f"{path}: OK{_caveat(file)}")
    return batch.exit_status


def _stacks(file: File) -> list[Image]:
    return [*file.images, *filter(None, (part.curve or part._archive for part in file.skipped))]


def _faults(file: File) -> Iterator[str]:
    yield from (str(part) for part in file.skipped if part.is_damaged)
    for image in _stacks(file):
        for level, source in enumerate(image._sources):
            place = quoted(image.name) + (f", level {level}" if len(image._sources) > 1 else "")
            yield from (f"{place}: {fault}" for fault in source.find_damage())


def _caveat(file: File) -> str:
    compressions = (image.metadata["compression"] for image in _stacks(file))
    if not all("gzip" in name or "zlib" in name for name in compressions):
        return " (it has pixels without a checksum, where a changed value would go unnoticed)"
    if any(map(ended_early, _stacks(file))):
        return " (a stack that ended early may have no checksum to reveal a changed value)"
    return ""
