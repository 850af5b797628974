"""The files that a command line names: with wildcards, which Windows leaves to us, or by folder."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from .._folders import files_in, natural_key
from .console import Batch


def expand(patterns: Sequence[str]) -> list[Path]:
    """A pattern that matches nothing stays, so that it is reported as a missing file."""
    return [Path(name) for pattern in patterns for name in _matches(pattern) or [pattern]]


def each_file(paths: Sequence[Path], batch: Batch) -> list[tuple[Path, Path]]:
    """Replace folders by our files in them. Each comes with its subfolder in the folder named."""
    found = []
    for path in paths:
        with batch.step(path):
            if path.is_dir():
                found += [(file, file.parent.relative_to(path)) for file in files_in(path)]
            else:
                found.append((path, Path()))
    return found


def _matches(pattern: str) -> list[str]:
    if os.path.lexists(pattern):
        return [pattern]
    folder, name = os.path.split(pattern)
    # Brackets are text. If that finds nothing, those in a file's name may list characters.
    for choice in (_literal_brackets(name), name):
        if found := glob.glob(os.path.join(_literal_brackets(folder), choice)):
            return sorted(found, key=natural_key)
    return []


def _literal_brackets(pattern: str) -> str:
    drive, rest = os.path.splitdrive(pattern)  # glob takes a drive or share as it is
    return drive + rest.replace("[", "[[]")
