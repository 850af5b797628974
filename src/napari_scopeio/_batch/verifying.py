"""Decoding every block of files, to find damage."""

from collections.abc import Callable, Iterator, Sequence

from .._formats import read_file
from .._model import File, Image, Surface
from .._model.views import ended_early
from .._places import Place
from .._storage.arrays.source import Source
from .._storage.arrays.view import View
from .._text import quoted, summary
from . import tasks
from .report import Report
from .running import run_tasks
from .sources import EMPTY, each_file, is_empty


def verify_files(paths: Sequence[Place], report: Report, jobs: int | None) -> None:
    run_tasks(_verify, each_file(paths, report), report, jobs, tasks.TakenNames(()))


def _verify(source: tasks.Source, report: Report, run: tasks.Coordinator) -> None:
    path, file = source.path, read_file(source.path)
    run.opened(file)
    if is_empty(file):
        report.skip(path, EMPTY)
        return
    faults = gaps = 0
    for fault in _faults(file):
        faults += 1
        report.result(f"{path}: DAMAGED: {fault}")
    for gap in _findings(file, lambda source: source.find_gaps()):
        gaps += 1
        report.result(f"{path}: INCOMPLETE: {gap}")
    for notice in file.notices:
        report.result(f"{path}: notice: {notice}")
    if faults:
        report.fail(f"{path}: damaged in {faults} {'place' if faults == 1 else 'places'}", path)
    elif gaps or file._details.is_interrupted:
        report.result(f"{path}: incomplete, but what was written is sound{_caveat(file)}")
    else:
        report.result(f"{path}: OK{_caveat(file)}")


def _stacks(file: File) -> list[Image]:
    archives = [x._archive for x in file.objects] + [x._archive for x in file.skipped]
    return [*file.images, *filter(None, (*(part.curve for part in file.skipped), *archives))]


def _faults(file: File) -> Iterator[str]:
    yield from (str(part) for part in file.skipped if part.is_damaged)
    yield from _findings(file, lambda source: source.find_damage())
    for item in file.objects:
        if isinstance(item, Surface) and item.labels is not None:
            faults = item.labels._sources[0].find_damage()
            yield from (f"{quoted(item.name)}: {fault}" for fault in faults)


def _findings(file: File, find: Callable[[Source], Iterator[str]]) -> Iterator[str]:
    # The channels of a TIFF or a Zarr are views of one array, which is checked once.
    sharing: dict[Source, list[tuple[Image, int]]] = {}
    for image in _stacks(file):
        for level, source in enumerate(image._sources):
            sharing.setdefault(View.of(source).base, []).append((image, level))
    for source, users in sharing.items():
        (first, level), names = users[0], [quoted(image.name) for image, _ in users]
        place = summary(names, 3, ", ") + (f", level {level}" if len(first._sources) > 1 else "")
        yield from (f"{place}: {finding}" for finding in find(source))


def _caveat(file: File) -> str:
    compressions = (image.metadata.get("compression", "") for image in _stacks(file))
    if not all("gzip" in name or "zlib" in name for name in compressions):
        return " (it has pixels without a checksum, where a changed value would go unnoticed)"
    if any(map(ended_early, _stacks(file))):
        return " (a stack that ended early may have no checksum to reveal a changed value)"
    return ""
