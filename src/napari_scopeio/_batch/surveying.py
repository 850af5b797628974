"""What a list of files shows about each, and converting what was picked from such a list."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import ScopeioError, ScopeioWarning
from .._folders import natural_key, ome_files, search
from .._formats import bare_name, is_zarr, read_file
from .._model import File
from .._model.acquisitions import acquisitions_in
from .._model.axis import TILE
from .._model.file import no_images_error
from .._model.fusing import with_tile_scans_fused
from .._model.inventory import Facts, facts_of
from .._model.thumbnails import overlay
from .._progress import report_progress
from .._text import summary
from .library import convert


class Version(NamedTuple):
    """A file's state at one listing, which changes while the file is being written."""

    path: str
    size: int = -1
    modified_ns: int = 0


class Listing(NamedTuple):
    files: list[Version]
    faults: list[str]


def list_files(folder: Path) -> Listing:
    """A folder's files in natural order. Given a file or a Zarr store, list only that."""
    if not folder.exists():
        raise ScopeioError(f"{folder}: there is no such folder")
    paths, faults = [folder], []
    if folder.is_dir() and not is_zarr(folder):
        found = search(folder)
        paths = sorted([*found.own, *ome_files(found)], key=natural_key)
        faults = [f"{Path(x.filename).name}: {x.strerror}" for x in found.unreadable]
        faults += (f"{path.name} is not searched, since {why}" for path, why in found.passed_over)
    return Listing(list(map(_version, paths)), faults)


def _version(path: Path) -> Version:
    with suppress(OSError):
        status = path.stat()
        return Version(str(path), status.st_size, status.st_mtime_ns)
    return Version(str(path))


@lru_cache(maxsize=32)
def _opened(version: Version) -> File:
    """Keep recent files open, since their thumbnails are asked for soon after their facts."""
    return with_tile_scans_fused(read_file(version.path))


def survey_each(versions: Sequence[Version]) -> list[list[Facts]]:
    return list(map(_survey, versions))


def _survey(version: Version) -> list[Facts]:
    """The facts of each acquisition. A file without any gets one entry that says why."""
    try:
        file = _opened(version)
        if not (file.images or file.objects):
            raise no_images_error(file)
        return [facts_of(file, images) for images in acquisitions_in(file) or [[]]]
    except Exception as error:
        return [Facts(fault=_cause_of(error, version.path))]


def _cause_of(error: Exception, path: str) -> str:
    if isinstance(error, ScopeioError):
        return str(error).removeprefix(f"{os.path.abspath(path)}: ")
    return getattr(error, "strerror", None) or f"unexpected {type(error).__name__}: {error}"


def picture_of(version: Version, number: int, side: int) -> NDArray[np.uint8] | None:
    groups = acquisitions_in(_opened(version))
    return overlay(groups[number], side) if number < len(groups) else None


class Picked(NamedTuple):
    path: str
    subfolder: Path
    acquisitions: Sequence[int] | None
    """The indices of the acquisitions to convert; None for all."""


class Converted(NamedTuple):
    written: list[Path]
    notices: list[str]
    failures: list[str]


def convert_picked(picked: Picked, folder: Path, kind: str) -> Converted:
    result = Converted([], [], [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScopeioWarning)
        try:
            file, target = read_file(picked.path), f"{folder / picked.subfolder}{os.sep}"
            images, indices = list(file.images), None
            if picked.acquisitions is not None:
                groups = acquisitions_in(file)
                images = [image for number in picked.acquisitions for image in groups[number]]
                indices = list(map(file.images.index, images))
                # A part of a file must not pass for the whole.
                numbers = summary([number + 1 for number in picked.acquisitions], 8, ", ")
                Path(target).mkdir(parents=True, exist_ok=True)
                target += f"{bare_name(file.path)} acquisition {numbers}.{kind}"
            # The browser shows a tile scan as one picture. Only OBF holds its tiles as one stack.
            fuse = kind != "obf" and any(TILE in image.sizes for image in images)
            written = convert(
                picked.path, target, to=kind, image=indices, fuse=fuse, progress=report_progress
            )
            result.written.extend(written)
        except (ScopeioError, OSError, IndexError) as error:
            # The advice to overwrite names a keyword, which a dialog does not have.
            cause = _cause_of(error, picked.path).partition("; add `overwrite`")[0]
            result.failures.append(f"{picked.path}: {cause}")
    result.notices.extend(str(x.message) for x in caught if x.category is ScopeioWarning)
    return result


class Cancelled(Exception):  # noqa: N818
    """Raised by a listener to the progress of `convert_picked`."""
