"""Finding the files of ours in a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ._errors import ScopeioError
from ._formats import is_zarr, readable_extensions, readable_names

_DIGITS = re.compile(r"(\d+)", re.ASCII)


def natural_key(path: str | os.PathLike[str]) -> list[tuple[list[str | int], str]]:
    """Sorts ``cell 2`` before ``cell 10``, whatever the case."""
    return [
        ([int(x) if n % 2 else x for n, x in enumerate(_DIGITS.split(part.casefold()))], part)
        for part in (*Path(path).parent.parts, Path(path).stem, Path(path).suffix)
    ]


def nothing_found(folder: Path) -> ScopeioError:
    return ScopeioError(f"{folder}: there is no {readable_names()} file in this folder")


def search(folder: Path, *, ours: bool = True) -> list[Path]:
    """Our files in a folder and its subfolders, in natural order.

    Without `ours` it finds TIFF files and Zarr stores.
    """
    return sorted(_walk(folder, tuple(readable_extensions(ours=ours))), key=natural_key)


def _walk(folder: Path, extensions: tuple[str, ...]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        # Every drive has a system folder or two that nobody may list.
        if Path(error.filename) == folder:
            raise ScopeioError(f"{folder}: {error.strerror}") from error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        stores = [name for name in folders if name.lower().endswith(".zarr")]
        # A name with a dot in front is a draft, the bin, or macOS's companion to a file.
        folders[:] = [name for name in folders if not (name.startswith(".") or name in stores)]
        for name in (*names, *(store for store in stores if is_zarr(Path(parent, store)))):
            if name.lower().endswith(extensions) and not name.startswith("."):
                yield Path(parent, name)
