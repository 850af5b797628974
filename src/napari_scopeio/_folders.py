"""Finding the supported microscopy files in a folder."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from ._errors import ScopeioError
from ._formats import OME_TIFF_EXTENSIONS, is_zarr, readable_extensions, readable_names
from ._progress import stop_if_cancelled

_DIGITS = re.compile(r"(\d+)", re.ASCII)
_SYSTEM_FOLDERS = ("system volume information", "$recycle.bin", "lost+found")


def natural_key(path: str | os.PathLike[str]) -> list[tuple[list[str | int], str]]:
    """Sorts ``cell 2`` before ``cell 10``, whatever the case."""
    return [
        ([int(x) if n % 2 else x for n, x in enumerate(_DIGITS.split(part.casefold()))], part)
        for part in (*Path(path).parent.parts, Path(path).stem, Path(path).suffix)
    ]


def nothing_found(folder: Path) -> ScopeioError:
    return ScopeioError(f"{folder}: there is no {readable_names()} file in this folder")


class Found(NamedTuple):
    """What is in a folder and its subfolders, in natural order."""

    own: list[Path]
    others: list[Path]
    """TIFF files and Zarr stores."""
    unreadable: list[OSError]
    passed_over: list[tuple[Path, str]]
    """The subfolders that are not searched, and why."""


def files_to_open(found: Found) -> list[Path]:
    """Return the vendor files, or the OME files if there is no vendor file.

    OME files next to vendor files are mostly exports of them.
    """
    return found.own or ome_files(found)


def ome_files(found: Found) -> list[Path]:
    return [x for x in found.others if x.is_dir() or x.name.lower().endswith(OME_TIFF_EXTENSIONS)]


def search(folder: Path) -> Found:
    found = Found([], [], [], [])
    kinds = (found.own, readable_extensions()), (found.others, readable_extensions(ours=False))

    def refuse(error: OSError) -> None:
        path = Path(error.filename)
        if path == folder:
            raise ScopeioError(f"{folder}: {error.strerror}") from error
        if path.name.casefold() in _SYSTEM_FOLDERS:
            found.passed_over.append((path, "it belongs to the system"))
        else:
            found.unreadable.append(error)

    for parent, folders, names in os.walk(folder, onerror=refuse):
        stop_if_cancelled()
        # Skip dot files: unfinished saves, the trash, and macOS's "._" companion files.
        shown = (Path(parent, name) for name in (*folders, *names) if not name.startswith("."))
        is_folder, folders[:] = set(folders), []
        for path in shown:
            lists = [paths for paths, ends in kinds if path.name.lower().endswith(tuple(ends))]
            if lists and (path.name not in is_folder or is_zarr(path)):
                lists[0].append(path)
            elif os.path.islink(path) and (path.name in is_folder or not os.path.exists(path)):
                found.passed_over.append((path, "it is a link; name it to search it"))
            elif path.name in is_folder:
                folders.append(path.name)
    for paths, _ in kinds:
        paths.sort(key=natural_key)
    return found
