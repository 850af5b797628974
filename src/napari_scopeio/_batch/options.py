"""What a conversion is asked to do, and whether those wishes fit together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._errors import ScopeioError
from .._formats import compression_named, format_by_extension, output_format
from .._places import Place, Url, place_of
from . import export
from .sources import is_searched


@dataclass(frozen=True)
class Options:
    target: str
    """As it was typed, since a final slash says that it is a folder."""
    to: str | None = None
    image: Sequence[int | str] = ()
    level: int = 0
    join: str | None = None
    voxel_size: Mapping[str, float] | None = None
    time_step: Mapping[str, float] | None = None
    compression: str | None = None
    overwrite: bool = False
    scheduler: str | None = None
    jobs: int | None = None

    @property
    def is_to_folder(self) -> bool:
        name, row = Path(self.target).name.lower(), format_by_extension(Path(self.target))
        if row is None:
            return bool(self.to or _names_a_folder(self.target))
        # A folder of outputs may well be called results.zarr.
        is_store = name.endswith(row.extensions[0])
        return bool(self.to and _names_a_folder(self.target)) and not is_store


def usage_problem(sources: Sequence[Place], options: Options) -> str | None:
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
        compression_named(wanted or output_format(target), options.compression)
    except ScopeioError as error:
        return str(error)
    return None


def _may_be_one_of(sources: Sequence[Place], target: Path) -> bool:
    """If DST is forgotten after a wildcard, the last file of the series takes its place."""
    kin = (source for source in sources if source.suffix.lower() == target.suffix.lower())
    return target.exists() and any(source.parent == target.parent for source in kin)


def _names_a_folder(name: str) -> bool:
    return Path(name).is_dir() or name.endswith(("/", "\\"))


def _names_a_file(name: str) -> bool:
    return not _names_a_folder(name) and bool(Path(name).suffix or Path(name).exists())
