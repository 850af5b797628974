"""`scopeio.convert`."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path

from .._errors import ScopeioError, ScopeioWarning
from .._model import File
from .._text import summary
from .converting import convert_files
from .options import Options, UsageError
from .report import Event, Name, Report

_FLAG = re.compile(rf"(?<!\S)--({'|'.join(x.name for x in fields(Options)).replace('_', '-')})\b")


def convert(
    source: Name | File | Iterable[Name | File],
    target: Name,
    *,
    to: str | None = None,
    image: int | str | Iterable[int | str] | None = None,
    level: int = 0,
    fuse: bool = False,
    crop: str | Mapping[str, int | slice] | None = None,
    join: str | None = None,
    voxel_size: str | Sequence[float | str] | None = None,
    time_step: str | float | None = None,
    recalibrate: bool = False,
    compression: str | None = None,
    ngff_version: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[Path]:
    """Run `scopeio convert`, with its options as keywords, and return the paths written.

    `source` is a file, a folder, a URL or a pattern such as ``"day 1/*.msr"``, or several.
    `target` is a file or, with `to`, a folder. An existing file is kept unless you `overwrite` it.
    `crop` is ``"Z=5:30,X=100:900"`` or ``{"Z": slice(5, 30)}``.
    `progress(done, total)` counts bytes, is called on this thread, and may raise to cancel.

    Each note is a `ScopeioWarning`. If a file fails, the other files are still converted, and
    one `ScopeioError` at the end lists the failures.
    """
    notes: list[str] = []

    def keep(event: Event) -> None:
        if event.kind in ("note", "warning"):
            notes.append(event.text)

    report = Report(keep, lambda state: progress and progress(state.bytes_done, state.bytes))
    given = [source] if isinstance(source, str | os.PathLike | File) else source
    sources = [each.path if isinstance(each, File) else each for each in given]
    try:
        options = Options.from_user(
            target,
            to=to,
            image=image,
            level=level,
            fuse=fuse,
            crop=crop,
            join=join,
            voxel_size=voxel_size,
            time_step=time_step,
            recalibrate=recalibrate,
            compression=compression,
            ngff_version=ngff_version,
            overwrite=overwrite,
            skip_existing=skip_existing,
            scheduler=scheduler,
            jobs=jobs,
        )
        convert_files(sources, options, report)
    except UsageError as error:
        raise ScopeioError(_for_python(str(error))) from None
    # Warn at the end, so that a filter which turns warnings into errors interrupts no conversion.
    for note in notes:
        warnings.warn(_for_python(note), ScopeioWarning, stacklevel=2)
    if errors := [*map(_for_python, report.errors)]:
        raise ScopeioError(summary(errors, 50, "\n"))
    return [*map(Path, report.written)]


def _for_python(message: str) -> str:
    """Rewrite the command-line flags in a message as the keywords of `convert`."""
    message = re.sub(r"\bDST\b", "the target", message)
    return _FLAG.sub(lambda match: f"`{match[1].replace('-', '_')}`", message)
