"""Finding the files of ours in a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ._errors import ScopeioError
from ._formats import readable_extensions, readable_names

_DIGITS = re.compile(r"(\d+)", re.ASCII)


def natural_key(path: str | os.PathLike[str]) -> list[tuple[list[str | int], str]]:
    """Sorts ``cell 2`` before ``cell 10``, whatever the case."""
    return [
        ([int(x) if n % 2 else x for n, x in enumerate(_DIGITS.split(part.casefold()))], part)
        for part in (*Path(path).parent.parts, Path(path).stem, Path(path).suffix)
    ]


def files_in(folder: Path) -> list[Path]:
    """Our files in a folder and its subfolders, in natural order. It is an error to find none."""
    found = sorted(_walk(folder), key=natural_key)
    if not found:
        raise ScopeioError(f"{folder}: there is no {readable_names()} file in this folder")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        # Every drive has a system folder or two that nobody may list.
        if Path(error.filename) == folder:
            raise ScopeioError(f"{folder}: {error.strerror}") from error

    extensions = tuple(readable_extensions())
    for parent, folders, names in os.walk(folder, onerror=refuse):
        # A name with a dot in front is a draft, the bin, or macOS's companion to a file.
        folders[:] = [n for n in folders if not (n.startswith(".") or n.lower().endswith(".zarr"))]
        for name in names:
            if name.lower().endswith(extensions) and not name.startswith("."):
                yield Path(parent, name)
