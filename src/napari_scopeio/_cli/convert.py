"""`scopeio convert`."""

import itertools
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from .._api import choose_image, no_images_error
from .._errors import ScopeioError, located
from .._folders import natural_key
from .._formats import (
    bare_name,
    compression_named,
    format_by_extension,
    output_format,
    read_file,
    write_file,
)
from .._model import File, Image, SceneObject, Skipped
from .._model.joining import join_files
from .._model.views import at_level
from .._places import Place, Url, place_of
from .._saving.checks import check_target
from .._saving.drafts import replacing
from .._saving.job import Job
from .._storage.arrays.foreign import ForeignSource
from .._terminal import terminal_bar
from .._text import quoted, summary
from . import calibration, export
from .console import Batch, complain, say
from .sources import EMPTY, each_file, is_empty, is_searched

_CONNECT_SECONDS = 10


def usage_problem(sources: Sequence[Place], options: Namespace) -> str | None:
    if isinstance(target := place_of(options.target), Url):
        return f"{target}: URLs are only read; convert to a disk, then upload the file"
    if options.to in export.KINDS:
        for_images = "image", "level", "compression", "scheduler", "join", "voxel_size", "time_step"
        if any(getattr(options, name) for name in for_images):
            return f"--to {options.to} writes objects, and takes no options for images"
        if _names_a_file(options.target):
            return f"--to {options.to} writes a file for each object, so DST is a folder"
        return None
    wanted = format_by_extension(Path(f"name.{options.to}"))
    if _is_folder(options):
        if options.join:
            return "--join makes one file, so DST is its name"
        if wanted is None:
            return "say which format to write into the folder, with --to"
        if _names_a_file(options.target):
            return f"{target} is not a folder; to make one of that name, end it with /"
    elif not options.join and (len(sources) > 1 or is_searched(sources[0])):
        return "several sources need a folder as DST, and --to; or --join, to make one file"
    elif options.join and _may_be_one_of(sources, target):
        return (
            f"{target} lies among the sources and may be one of them; end the command with a new "
            "file's name"
        )
    elif wanted not in (None, format_by_extension(target)):
        return f"--to {options.to} contradicts the name {target.name}"
    try:
        compression_named(wanted or output_format(target), options.compression)
    except ScopeioError as error:
        return str(error)
    return None


def _may_be_one_of(sources: Sequence[Place], target: Path) -> bool:
    """If DST is forgotten after a wildcard, the last file of the series takes its place."""
    kin = (source for source in sources if source.suffix.lower() == target.suffix.lower())
    return target.exists() and any(source.parent == target.parent for source in kin)


def _is_folder(options: Namespace) -> bool:
    name, row = Path(options.target).name.lower(), format_by_extension(Path(options.target))
    if row is None:
        return bool(options.to or _names_a_folder(options.target))
    # A folder of outputs may well be called results.zarr.
    return bool(options.to and _names_a_folder(options.target)) and not name.endswith(
        row.extensions[0]
    )


def _names_a_folder(name: str) -> bool:
    return Path(name).is_dir() or name.endswith(("/", "\\"))


def _names_a_file(name: str) -> bool:
    return not _names_a_folder(name) and bool(Path(name).suffix or Path(name).exists())


def run(paths: Sequence[Place], options: Namespace) -> int:
    batch = Batch()
    sources = each_file(paths, batch, Path(options.target))
    # Neither an earlier output nor a source that is still to come may be overwritten.
    taken = {_identity(source) for source, _ in sources}
    has_started = False
    with batch.step(options.target, is_counted=False), _cluster(options.scheduler) as cluster:
        if _is_folder(options):
            Path(options.target).mkdir(parents=True, exist_ok=True)
        has_started = True
        for file, source, subfolder in _opened(sources, options.join, batch):
            with batch.step(options.target if options.join else file.path, not options.join):
                taken.update(map(_identity, file._details.member_paths))
                if is_empty(file) and _is_folder(options):
                    batch.skip(file.path, EMPTY)
                    continue
                if options.to in export.KINDS:
                    _export(file, Path(options.target, subfolder), taken, options, batch)
                    continue
                file = calibration.applied(file, options)
                outputs = _outputs(file, _target(file.path, options, subfolder), options)
                _claim([target for target, _ in outputs], taken, options.overwrite)
                if subfolder.parts:
                    Path(options.target, subfolder).mkdir(parents=True, exist_ok=True)
                for target, images in outputs:
                    job = Job(target, options.compression, cluster=cluster)
                    _write(replace(job, may_replace=options.overwrite), images)
                    say(f"{source} -> {target}")
                _report_omissions(file, options, batch)
    if not has_started or (options.join and batch.errors):
        batch.expect((source for source, _ in sources), "failed")
    return batch.finish()


def _opened(
    sources: Sequence[tuple[Place, Path]], join: str | None, batch: Batch
) -> Iterator[tuple[File, str, Path]]:
    """Each file to convert, what to call it, and its subfolder."""
    if join:
        sources = sorted(sources, key=lambda source: natural_key(source[0]))
    series: list[File] = []
    members: set[str] = set()
    for source, subfolder in sources:
        file = None
        with batch.step(source):
            # Every file of an OME-TIFF set opens as the whole set.
            file = None if _identity(source) in members else read_file(source)
        if file is not None:
            members.update(map(_identity, file._details.member_paths))
            if join:
                series.append(file)
            else:
                yield file, str(source), subfolder
    if join and batch.errors:
        batch.fail("nothing is joined, since the series would have a gap")
    elif join:
        first, last = series[0].path.name, series[-1].path.name
        name = f"{len(series)} files, {first} to {last}" if series[1:] else first
        yield join_files(series, join), name, Path()


def _export(file: File, folder: Path, taken: set[str], options: Namespace, batch: Batch) -> None:
    planned = export.planned_files(file, folder, options.to)
    _claim(list(planned), taken, options.overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    for target, write in planned.items():
        with located(target):
            check_target(target, (), is_folder=False)
        notes: list[str] = []
        with replacing(target, note=notes.append, may_replace=options.overwrite) as draft:
            notes += filter(None, [write(draft)])
        say(f"{file.path} -> {target}")
        for note in notes:
            complain(f"note: {target}: {note}")
    if sound := [part for part in file.skipped if not part.is_damaged]:
        complain(f"note: {file.path}: left out {summary(sound)}")
    _fail_if_damaged(file, file.skipped, batch)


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


def _target(source: Place, options: Namespace, subfolder: Path = Path()) -> Path:
    target = Path(options.target)
    return (
        target / subfolder / f"{bare_name(source)}.{options.to}" if _is_folder(options) else target
    )


def _outputs(file: File, target: Path, options: Namespace) -> list[tuple[Path, list[Image]]]:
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


def _choose(file: File, choice: str) -> list[Image]:
    """An image by index or by name, or the channels of a series of that name."""
    series = [image for image in file.images if image.metadata.get("series") == choice]
    if series and not choice.isdecimal() and all(image.name != choice for image in file.images):
        return series
    return [choose_image(file, int(choice) if choice.isdecimal() else choice)]


def _identity(path: Place) -> str:
    if isinstance(path, Url):
        return path.whole
    # Windows and macOS do not tell names apart by case. Path.resolve raises on a loop of links.
    return os.path.realpath(path).casefold()


def _claim(targets: Sequence[Path], taken: set[str], overwrite: bool) -> None:
    for target in targets:
        if _identity(target) in taken:
            raise ScopeioError(f"{target}: this is a source or an earlier output of this command")
        if target.exists() and not overwrite:
            raise ScopeioError(f"{target}: it exists; add --overwrite to replace it")
    taken.update(map(_identity, targets))


def _through_cluster(job: Job, images: Sequence[Image]) -> Sequence[Image]:
    """Check the images on the job's cluster, and have its workers read them."""
    # Each worker sees only some blocks of a stack, so one of them has to check it whole.
    sources = [image._sources[0] for image in images]
    checks = job.cluster.map(methodcaller("check_whole"), sources, pure=False)
    for doubt in itertools.chain(*job.cluster.gather(checks)):
        complain(f"warning: {doubt}")
    if output_format(job.target).is_folder:
        return images
    # A single file has one writer, so the workers only read and decode.
    return [
        replace(image, _sources=(ForeignSource(image.data, quoted(image.name)),))
        for image in images
    ]


def _write(job: Job, images: Sequence[Image]) -> None:
    if job.cluster is not None:
        images = _through_cluster(job, images)
    with terminal_bar(job.target.name, "px") as report:
        job.progress = report
        write_file(job, images)
    for note in job.notes:
        complain(f"note: {job.target}: {note}")


def _report_omissions(file: File, options: Namespace, batch: Batch) -> None:
    for notice in file.notices:
        complain(f"note: {file.path}: {notice}")
    if options.image:
        return
    name = output_format(_target(file.path, options)).name
    if (
        name == file.format == "IMS" and not file._details.stacked_paths
    ):  # the writer copies the scene, or says why not
        _fail_if_damaged(file, file._details.skipped_images, batch)
        return
    keeps_stacks = name == "OBF"
    omitted = [part for part in file.skipped if not (keeps_stacks and _stack_of(part))]
    objects = [item for item in file.objects if not (keeps_stacks and _stack_of(item))]
    sound = [quoted(part.name) for part in omitted if not part.is_damaged]
    if sound := sound + [quoted(item.name) for item in objects]:
        complain(f"note: {file.path}: only images are converted, not {summary(sound)}")
    _fail_if_damaged(file, omitted, batch)


def _fail_if_damaged(file: File, omitted: Sequence[Skipped], batch: Batch) -> None:
    if damaged := [part for part in omitted if part.is_damaged]:
        batch.fail(f"{file.path}: converted without its damaged parts: {summary(damaged)}")
