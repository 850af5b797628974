"""Converting files to other formats."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from .._api import choose_image, no_images_error
from .._errors import ScopeioError, located
from .._folders import natural_key
from .._formats import bare_name, output_format, read_file, write_file
from .._model import File, Image, SceneObject, Skipped
from .._model.joining import join_files
from .._model.views import at_level
from .._places import Place
from .._saving.checks import check_target
from .._saving.drafts import replacing
from .._saving.job import Job
from .._storage.arrays.foreign import ForeignSource
from .._text import quoted, summary
from . import calibration, export
from .options import Options
from .report import Report
from .running import Run, run_tasks
from .sources import EMPTY, each_file, is_empty
from .tasks import Coordinator, Source

_CONNECT_SECONDS = 10


def convert_files(paths: Sequence[Place], options: Options, report: Report) -> None:
    sources = each_file(paths, report, Path(options.target))
    # Every source counts as failed until the folder and the cluster are known to work.
    report.mark((source.path for source in sources), "failed")
    with report.catching(options.target, is_source=False), _cluster(options.scheduler) as cluster:
        if options.is_to_folder:
            Path(options.target).mkdir(parents=True, exist_ok=True)
        if options.join:
            _join(sources, options, cluster, report)
        else:
            report.mark((source.path for source in sources), "done")
            task = _Conversion(options, cluster)
            run_tasks(task, sources, report, 1 if cluster else options.jobs)


def _join(sources: Sequence[Source], options: Options, cluster: Any, report: Report) -> None:
    run, series = Run(sources, report), list[File]()
    paths = sorted((source.path for source in sources), key=natural_key)
    for path in paths:
        with report.catching(path):
            if not run.names.is_member(path):
                series.append(read_file(path))
                run.names.add_members(series[-1]._details.member_paths)
    if report.errors:
        raise ScopeioError("nothing is joined, since the series would have a gap")
    first, last = series[0].path.name, series[-1].path.name
    name = f"{len(series)} files, {first} to {last}" if series[1:] else first
    run.count_as_one()
    joined = join_files(series, options.join)
    _Conversion(options, cluster).save(joined, name, Path(), report, run)
    report.mark(paths, "failed" if report.errors else "done")


@dataclass(frozen=True)
class _Conversion:
    options: Options
    cluster: Any

    def __call__(self, source: Source, report: Report, run: Coordinator) -> None:
        file = read_file(source.path)
        run.opened(file, file._details.member_paths)
        if is_empty(file) and self.options.is_to_folder:
            report.skip(file.path, EMPTY)
        elif self.options.to in export.KINDS:
            self._export(file, Path(self.options.target, source.subfolder), report, run)
        else:
            self.save(file, str(source.path), source.subfolder, report, run)

    def save(
        self, file: File, name: str, subfolder: Path, report: Report, run: Coordinator
    ) -> None:
        options = self.options
        file = calibration.applied(file, options)
        outputs = _outputs(file, _target(file.path, options, subfolder), options)
        self._claim([target for target, _ in outputs], run)
        if subfolder.parts:
            Path(options.target, subfolder).mkdir(parents=True, exist_ok=True)
        sizes = [sum(image._sources[0].nbytes for image in images) for _, images in outputs]
        for number, (target, images) in enumerate(outputs):

            def progress(done: int, total: int, number: int = number) -> None:
                share = sizes[number] * done // max(1, total)
                run.progress(sum(sizes[:number]) + share, sum(sizes))

            job = Job(
                target, options.compression, progress, self.cluster, may_replace=options.overwrite
            )
            write_file(
                job, images if self.cluster is None else _through_cluster(job, images, report)
            )
            for note in job.notes:
                report.note(f"{target}: {note}")
            report.wrote(name, target)
        _report_omissions(file, options, report)

    def _export(self, file: File, folder: Path, report: Report, run: Coordinator) -> None:
        planned = export.planned_files(file, folder, str(self.options.to))
        self._claim(list(planned), run)
        folder.mkdir(parents=True, exist_ok=True)
        for target, write in planned.items():
            with located(target):
                check_target(target, (), is_folder=False)
            notes: list[str] = []
            with replacing(target, note=notes.append, may_replace=self.options.overwrite) as draft:
                notes += filter(None, [write(draft)])
            report.wrote(file.path, target)
            for note in notes:
                report.note(f"{target}: {note}")
        if sound := [part for part in file.skipped if not part.is_damaged]:
            report.note(f"{file.path}: left out {summary(sound)}")
        _fail_if_damaged(file, file.skipped, report)

    def _claim(self, targets: Sequence[Path], run: Coordinator) -> None:
        run.claim(targets)
        for target in targets:
            if target.exists() and not self.options.overwrite:
                raise ScopeioError(f"{target}: it exists; add --overwrite to replace it")


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ScopeioError("--scheduler needs dask.distributed: pip install distributed") from error
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise ScopeioError(f"{address}: no cluster with workers answers ({error})") from error
        yield client


def _target(source: Place, options: Options, subfolder: Path = Path()) -> Path:
    target = Path(options.target)
    return (
        target / subfolder / f"{bare_name(source)}.{options.to}" if options.is_to_folder else target
    )


def _outputs(file: File, target: Path, options: Options) -> list[tuple[Path, list[Image]]]:
    """Plan one output file, or numbered ones if the format cannot hold the images together."""
    chosen = output_format(target)
    picked = [image for choice in options.image or () for image in _choose(file, choice)]
    images = [at_level(image, options.level) for image in picked or file.images]
    if chosen.name == "OBF" and not options.image:
        others = filter(None, map(_stack_of, (*file.objects, *file.skipped)))
        images = sorted([*images, *others], key=lambda image: image.metadata.get("stack_index", 0))
    if not images:
        raise no_images_error(file)
    groups: dict[int, list[Image]] = {}
    for index, image in enumerate(images):
        # Most programs show only the first image of an IMS file.
        key = index if chosen.holds_one_image else image._acquisition * (chosen.name == "IMS")
        groups.setdefault(key, []).append(image)
    if len(groups) == 1:
        return [(target, images)]
    numbered = (target.with_stem(f"{target.stem}_{number}") for number in range(len(groups)))
    return list(zip(numbered, groups.values(), strict=True))


def _stack_of(part: Skipped | SceneObject) -> Image | None:
    """The OBF stack that a curve or a MINFLUX data set is."""
    return part.curve if isinstance(part, Skipped) and part.curve else part._archive


def _choose(file: File, choice: int | str) -> list[Image]:
    """An image by index or by name, or the channels of a series of that name."""
    series = [image for image in file.images if image.metadata.get("series") == choice]
    if series and all(image.name != choice for image in file.images):
        return series
    return [choose_image(file, choice)]


def _through_cluster(job: Job, images: Sequence[Image], report: Report) -> Sequence[Image]:
    """Check the images on the job's cluster, and have its workers read them."""
    # Each worker sees only some blocks of a stack, so one of them has to check it whole.
    sources = [image._sources[0] for image in images]
    checks = job.cluster.map(methodcaller("check_whole"), sources, pure=False)
    for doubt in itertools.chain(*job.cluster.gather(checks)):
        report.warn(f"{doubt}")
    if output_format(job.target).is_folder:
        return images
    # A single file has one writer, so the workers only read and decode.
    return [
        replace(image, _sources=(ForeignSource(image.data, quoted(image.name)),))
        for image in images
    ]


def _report_omissions(file: File, options: Options, report: Report) -> None:
    for notice in file.notices:
        report.note(f"{file.path}: {notice}")
    if options.image:
        return
    name = output_format(_target(file.path, options)).name
    if (
        name == file.format == "IMS" and not file._details.stacked_paths
    ):  # the writer copies the scene, or says why not
        _fail_if_damaged(file, file._details.skipped_images, report)
        return
    keeps_stacks = name == "OBF"
    omitted = [part for part in file.skipped if not (keeps_stacks and _stack_of(part))]
    objects = [item for item in file.objects if not (keeps_stacks and _stack_of(item))]
    sound = [quoted(part.name) for part in omitted if not part.is_damaged]
    if sound := sound + [quoted(item.name) for item in objects]:
        report.note(f"{file.path}: only images are converted, not {summary(sound)}")
    _fail_if_damaged(file, omitted, report)


def _fail_if_damaged(file: File, omitted: Sequence[Skipped], report: Report) -> None:
    if damaged := [part for part in omitted if part.is_damaged]:
        report.fail(
            f"{file.path}: converted without its damaged parts: {summary(damaged)}", file.path
        )
