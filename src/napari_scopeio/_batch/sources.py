"""Expanding folders and wildcards into source files. Windows shells do not expand wildcards."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from .._folders import Found, natural_key, nothing_found, search
from .._formats import is_zarr
from .._model import File
from .._places import Place, Url, place_of
from .._storage.streams.local import lies_in
from .report import Name, Report
from .tasks import Source

EMPTY = "it is valid but holds no images"


def expand(patterns: Sequence[Name]) -> list[Place]:
    """Expand wildcards. A pattern without a match is kept, to be reported as a missing file."""
    places: list[Place] = []
    for pattern in (x if isinstance(x, str) else os.fspath(x) for x in patterns):
        place = place_of(pattern)
        found = [] if isinstance(place, Url) else _matches(pattern)
        places += map(Path, found) if found else [place]
    return places


def is_searched(path: Place) -> bool:
    """Whether this is a folder to look for files in."""
    return isinstance(path, Path) and path.is_dir() and not is_zarr(path)


def each_file(paths: Sequence[Place], report: Report, outputs: Path | None = None) -> list[Source]:
    """Replace folders by the files in them.

    The search leaves out the files under the folder `outputs`, unless one of `paths` lies there.
    """
    if outputs and any(lies_in(path, outputs) for path in paths):
        outputs = None
    found: list[Source] = []
    for path in paths:
        searched = None
        with report.catching(path):
            if isinstance(path, Path) and is_searched(path):
                report.has_searched, searched = True, search(path)
            else:
                found.append(Source(path))
        if isinstance(path, Path) and searched is not None:
            files = _files_in(path, searched, outputs, report)
            found += [Source(file, file.parent.relative_to(path)) for file in files]
    report.mark((source.path for source in found), "done")
    return found


def _files_in(folder: Path, found: Found, outputs: Path | None, report: Report) -> list[Path]:
    for error in found.unreadable:
        with report.catching(error.filename):
            raise error
    for path, reason in found.passed_over:
        report.skip(path, reason)
    own, others = (
        [path for path in paths if not (outputs and lies_in(path, outputs))]
        for paths in (found.own, found.others)
    )
    if not own and not others:
        with report.catching(folder):
            raise nothing_found(folder)
    # TIFFs next to vendor files are mostly exports, or planes that the vendor files link to.
    if own and others:
        report.note(f"{folder}: {len(others)} TIFF or Zarr files are passed over, unless named")
        report.mark(others, "skipped")
    return own or others


def is_empty(file: File) -> bool:
    """Whether the file is valid but has no content, like a measurement that never ran."""
    return not (file.images or file.objects or file.skipped)


def _matches(pattern: str) -> list[str]:
    if os.path.lexists(pattern):
        return [pattern]
    folder, name = os.path.split(pattern)
    # Try brackets as literal text first, then as character sets (in the file name only).
    for choice in (_literal_brackets(name), name):
        if found := glob.glob(os.path.join(_literal_brackets(folder), choice)):
            return sorted(found, key=natural_key)
    return []


def _literal_brackets(pattern: str) -> str:
    drive, rest = os.path.splitdrive(pattern)  # glob expands nothing in a drive or share
    return drive + rest.replace("[", "[[]")
