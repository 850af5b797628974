"""The options of a conversion, and the checks that they fit together."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from .._errors import ScopeioError
from .._formats import (
    FORMATS,
    check_ngff_version,
    compression_named,
    format_by_extension,
    output_format,
)
from .._model.slicing import Cut
from .._places import Place, Url, place_of
from . import export
from .calibration import parse_time_step, parse_voxel_size
from .cropping import parse_crop
from .sources import is_searched

JOINS = ("Z", "T", "C", "series")
_FOR_IMAGES = (
    "image level fuse crop compression ngff_version scheduler join voxel_size time_step recalibrate"
)


class UsageError(Exception):
    """The options make no sense, whatever is in the files."""


def target_kinds() -> list[str]:
    return [*(row.extensions[0][1:] for row in FORMATS), *export.KINDS]


def _one_of(choices: Sequence[str], given: object) -> str:
    by_spelling = {choice.lower(): choice for choice in choices}
    if (choice := by_spelling.get(str(given).lower().lstrip("."))) is None:
        raise ValueError(f"invalid choice {given!r}; choose from {', '.join(choices)}")
    return choice


def parse_jobs(given: object) -> int:
    if not str(given).isdecimal() or int(str(given)) < 1:
        raise ValueError("give a whole number above 0")
    return int(str(given))


_PARSERS: dict[str, Callable[[Any], object]] = {
    "to": lambda given: _one_of(target_kinds(), given),
    "image": lambda given: (given,) if isinstance(given, Integral | str) else tuple(given),
    "crop": parse_crop,
    "join": lambda given: _one_of(JOINS, given),
    "voxel_size": parse_voxel_size,
    "time_step": parse_time_step,
    "ngff_version": str,
    "jobs": parse_jobs,
}


@dataclass(frozen=True)
class Options:
    target: str
    """The output path as typed. It is no `Path`, because a final slash marks a folder."""
    to: str | None = None
    image: Sequence[int | str] = ()
    level: int = 0
    fuse: bool = False
    crop: Cut | None = None
    join: str | None = None
    voxel_size: Mapping[str, float] | None = None
    time_step: Mapping[str, float] | None = None
    recalibrate: bool = False
    compression: str | None = None
    ngff_version: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    scheduler: str | None = None
    jobs: int | None = None

    @classmethod
    def from_user(cls, target: str | os.PathLike[str], **given: Any) -> Self:
        """Parse options given as command-line text or Python values. None means the default."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & _PARSERS.keys():
            try:
                given[name] = _PARSERS[name](given[name])
            except (ValueError, TypeError, AttributeError) as error:
                raise UsageError(f"argument --{name.replace('_', '-')}: {error}") from None
        return cls(os.fspath(target), **given)

    @property
    def steps(self) -> dict[str, float]:
        return {**(self.voxel_size or {}), **(self.time_step or {})}

    @property
    def table_kind(self) -> str | None:
        """One of `export.KINDS`, if tables are written in place of images."""
        if self.to is None and not _names_a_folder(self.target):
            suffix = Path(self.target).suffix[1:].lower()
            return suffix if suffix in export.KINDS else None
        return self.to if self.to in export.KINDS else None

    @property
    def is_to_folder(self) -> bool:
        if (kind := self.table_kind) is not None:
            return _names_a_folder(self.target) or not self.target.lower().endswith(f".{kind}")
        name, row = Path(self.target).name.lower(), format_by_extension(Path(self.target))
        if row is None:
            return bool(self.to or _names_a_folder(self.target))
        # With --to, a folder named results.zarr holds the outputs; only *.ome.zarr is itself a
        # store.
        is_store = name.endswith(row.extensions[0])
        return bool(self.to and _names_a_folder(self.target)) and not is_store


def usage_problem(sources: Sequence[Place], options: Options) -> str | None:
    if isinstance(target := place_of(options.target), Url):
        return f"{target}: URLs are only read; convert to a disk, then upload the file"
    if not sources:
        return "there is no source to convert"
    if options.overwrite and options.skip_existing:
        return "--overwrite contradicts --skip-existing"
    if options.recalibrate and not options.steps:
        return "--recalibrate needs --voxel-size or --time-step"
    if kind := options.table_kind:
        if any(getattr(options, name) for name in _FOR_IMAGES.split()):
            return f"--to {kind} writes objects and curves, and takes no options for images"
        if options.is_to_folder and _names_a_file(options.target):
            return (
                f"--to {kind} writes a file for each object, so DST is a folder, or ends in .{kind}"
            )
        if not options.is_to_folder and (sources[1:] or is_searched(sources[0])):
            return f"several sources need a folder as DST, and --to {kind}"
        return None
    wanted = format_by_extension(Path(f"name.{options.to}"))
    if options.is_to_folder:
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
        chosen = wanted or output_format(target)
        compression_named(chosen, options.compression)
        check_ngff_version(chosen, options.ngff_version)
    except ScopeioError as error:
        return str(error)
    if options.join == "series" and chosen.holds_one_image:
        return f"{chosen.name} holds one image, so --join series needs another format"
    return None


def _may_be_one_of(sources: Sequence[Place], target: Path) -> bool:
    """Whether the target looks like a source, as when DST is forgotten after a wildcard."""
    kin = (source for source in sources if source.suffix.lower() == target.suffix.lower())
    return target.exists() and any(source.parent == target.parent for source in kin)


def _names_a_folder(name: str) -> bool:
    return Path(name).is_dir() or name.endswith(("/", "\\"))


def _names_a_file(name: str) -> bool:
    return not _names_a_folder(name) and bool(Path(name).suffix or Path(name).exists())
