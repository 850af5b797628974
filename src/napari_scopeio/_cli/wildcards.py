"""Wildcards in file names, which Windows shells leave to the program."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path


def expand(patterns: Sequence[str]) -> list[Path]:
    """A pattern that matches nothing stays, so that it is reported as a missing file."""
    return [Path(name) for pattern in patterns for name in _matches(pattern) or [pattern]]


def _matches(pattern: str) -> list[str]:
    if os.path.lexists(pattern):
        return [pattern]
    folder, name = os.path.split(pattern)
    # Brackets are text. If that finds nothing, those in a file's name may list characters.
    for choice in (_literal_brackets(name), name):
        if found := glob.glob(os.path.join(_literal_brackets(folder), choice)):
            return sorted(found)
    return []


def _literal_brackets(pattern: str) -> str:
    drive, rest = os.path.splitdrive(pattern)  # glob takes a drive or share as it is
    return drive + rest.replace("[", "[[]")
