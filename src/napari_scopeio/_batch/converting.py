"""Converting files to other formats."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

from .._api import objects_to_save
from .._errors import ScopeioError, located
from .._folders import natural_key
from .._formats import bare_name, output_format, read_file, write_file
from .._model import File, Image, Localisations, Skipped
from .._model.joining import join_files
from .._places import Place
from .._saving.checks import check_target
from .._saving.drafts import replacing
from .._saving.job import Job, Progress
from .._storage.arrays.foreign import ForeignSource
from .._storage.streams.local import lies_in
from .._text import quoted, summary
from . import export
from .calibration import calibrated
from .options import Options, UsageError, usage_problem
from .planning import Output, is_pattern, matching, plan_outputs, stack_of
from .report import Name, Report
from .running import Run, run_tasks
from .sources import EMPTY, each_file, expand, is_empty
from .tasks import Coordinator, Source, TakenNames

_CONNECT_SECONDS = 10


def convert_files(names: Sequence[Name], options: Options, report: Report) -> None:
    paths = expand(names)
    if problem := usage_problem(paths, options):
        raise UsageError(problem)
    sources = each_file(paths, report, Path(options.target))
    # Every source counts as failed until the folder and the cluster are known to work.
    report.mark((source.path for source in sources), "failed")
    with report.catching(options.target, is_source=False), _cluster(options.scheduler) as cluster:
        if options.is_to_folder:
            Path(options.target).mkdir(parents=True, exist_ok=True)
        # With --skip-existing no file is replaced, so an output may have the path of a source. Such
        # a source may be the output of an earlier run.
        taken = TakenNames(() if options.skip_existing else sources)
        if options.join:
            _join(sources, _Conversion(options, cluster), report, Run(sources, report, taken))
        else:
            report.mark((source.path for source in sources), "done")
            task = _Conversion(options, cluster)
            run_tasks(task, sources, report, 1 if cluster else options.jobs, taken)


def _join(sources: Sequence[Source], task: "_Conversion", report: Report, run: Run) -> None:
    series: list[File] = []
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
    report.mark(paths, "done")
    try:
        task.save(join_files(series, task.options.join), name, Path(), report, run)
    except BaseException:
        report.mark(paths, "failed")
        raise
    run.advance()


@dataclass(frozen=True)
class _Conversion:
    options: Options
    cluster: Any

    def __call__(self, source: Source, report: Report, run: Coordinator) -> None:
        file = read_file(source.path)
        run.opened(file, file._details.member_paths)
        if self.options.is_to_folder and (reason := self._reason_to_skip(file)):
            report.skip(file.path, reason)
        elif kind := self.options.table_kind:
            self._export(file, kind, source.subfolder, report, run)
        else:
            self.save(file, str(source.path), source.subfolder, report, run)

    def _reason_to_skip(self, file: File) -> str | None:
        """Say why a file is skipped without an error: it is empty, or no pattern matches."""
        choices = self.options.image
        if is_empty(file):
            return EMPTY
        if choices and all(is_pattern(file, x) and not matching(file, str(x)) for x in choices):
            return f"no image matches {' or '.join(map(repr, choices))}"
        return None

    def _target(self, source: Place, subfolder: Path, extension: str | None) -> Path:
        target = Path(self.options.target)
        name = f"{bare_name(source)}.{extension}"
        return target / subfolder / name if self.options.is_to_folder else target

    def save(
        self, file: File, name: str, subfolder: Path, report: Report, run: Coordinator
    ) -> None:
        options = self.options
        # A given step always wins along the joined axis, where a single plane's step is a guess.
        replaced = options.steps if options.recalibrate else [options.join or ""]
        file = calibrated(file, options.steps, replaced)
        target = self._target(file.path, subfolder, options.to)
        notes = list(file.notices)
        planned = plan_outputs(file, target, options, notes)
        file = replace(file, notices=tuple(notes)) if len(notes) > len(file.notices) else file
        missing = self._claim(file, [output.target for output in planned], report, run)
        outputs = [output for output in planned if output.target in missing]
        done, total = 0, sum(output.nbytes for output in outputs)

        def progress(output: Output, pixels_done: int, pixels: int) -> None:
            run.progress(done + output.nbytes * pixels_done // max(1, pixels), total)

        for output in outputs:
            self._write(output, partial(progress, output), report)
            report.wrote(name, output.target)
            done += output.nbytes
        if outputs:
            _report_omissions(file, output_format(target).name, options, report)

    def _write(self, output: Output, progress: Progress, report: Report) -> None:
        options, images = self.options, output.images
        job = Job(output.target, options.compression, progress, self.cluster)
        job.may_replace, job.ngff_version = options.overwrite, options.ngff_version
        job.keeps_acquisitions_apart = options.join == "series"
        if output_format(job.target).holds_spots:
            found = (item for cut in output.cuts for item in objects_to_save(cut, job))
            job.objects = [item for item in found if not isinstance(item, Localisations)]
        write_file(job, _through_cluster(job, images, report) if self.cluster else images)
        for note in job.notes:
            report.note(f"{job.target}: {note}")

    def _export(
        self, file: File, kind: str, subfolder: Path, report: Report, run: Coordinator
    ) -> None:
        options = self.options
        target = self._target(file.path, subfolder, kind)
        planned = export.planned_files(file, target, kind, not options.is_to_folder)
        missing = self._claim(file, list(planned), report, run)
        for target in missing:
            with located(target):
                check_target(target, (), is_folder=False)
            notes: list[str] = []
            with replacing(target, note=notes.append, may_replace=options.overwrite) as draft:
                notes += filter(None, [planned[target](draft)])
            report.wrote(file.path, target)
            for note in notes:
                report.note(f"{target}: {note}")
        left = [x for x in file.skipped if not (x.curve and kind == "csv")] if missing else []
        if sound := [part for part in left if not part.is_damaged]:
            report.note(f"{file.path}: left out {summary(sound)}")
        _fail_if_damaged(file, left, report)

    def _claim(
        self, file: File, targets: Sequence[Path], report: Report, run: Coordinator
    ) -> list[Path]:
        """Reserve the output names, make their folder, and return the targets to write."""
        skips = self.options.skip_existing
        run.claim([target for target in targets if not (skips and lies_in(file.path, target))])
        existing = [] if self.options.overwrite else [x for x in targets if x.exists()]
        if existing and not skips:
            raise ScopeioError(
                f"{existing[0]}: it exists; add --overwrite to replace it, or --skip-existing"
            )
        if len(existing) == len(targets):
            report.skip(file.path, f"there is {summary(existing, 2, ', ')} already")
        elif self.options.is_to_folder:
            targets[0].parent.mkdir(parents=True, exist_ok=True)
        return [target for target in targets if target not in existing]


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


def _through_cluster(job: Job, images: Sequence[Image], report: Report) -> Sequence[Image]:
    """Check the images on the job's cluster, and have its workers read them."""
    # Each worker reads only some blocks of a stack, so check each whole stack in a separate task.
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


def _report_omissions(file: File, name: str, options: Options, report: Report) -> None:
    for notice in file.notices:
        report.note(f"{file.path}: {notice}")
    if options.image:
        return
    if name == file.format == "IMS" and not file._details.stacked_paths:
        # The IMS writer copies the Imaris objects itself, and reports any that it cannot copy.
        _fail_if_damaged(file, file._details.skipped_images, report)
        return
    keeps_stacks = name == "OBF"
    omitted = [part for part in file.skipped if not (keeps_stacks and stack_of(part))]
    objects = [item for item in file.objects if not (keeps_stacks and stack_of(item))]
    sound = [quoted(part.name) for part in omitted if not part.is_damaged]
    if sound := sound + [quoted(item.name) for item in objects]:
        report.note(f"{file.path}: only images are converted, not {summary(sound)}")
    _fail_if_damaged(file, omitted, report)


def _fail_if_damaged(file: File, omitted: Sequence[Skipped], report: Report) -> None:
    if damaged := [part for part in omitted if part.is_damaged]:
        report.fail(
            f"{file.path}: converted without its damaged parts: {summary(damaged)}", file.path
        )
