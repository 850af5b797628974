"""`scopeio convert --to csv` and `--to swc`: a file for each object."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .._errors import ScopeioError
from .._formats.tables import csv_tables
from .._formats.tables.swc import write_swc
from .._model import Filaments, File, Localisations, SceneObject
from .._model.acquisitions import image_under
from .._model.views import axis_named
from .._text import one_line, summary

KINDS = ("csv", "swc")

_NOT_IN_A_NAME = re.compile(r'[<>:"/\\|?*]')
_LONGEST_NAME_BYTES = 100

Writer = Callable[[Path], str | None]
"""Writes a file, and may have something to say about it."""


def planned_files(file: File, folder: Path, kind: str) -> dict[Path, Writer]:
    planned: dict[Path, Writer] = {}
    taken: set[str] = set()
    for name, write in _tables(file) if kind == "csv" else _trees(file):
        safe = _NOT_IN_A_NAME.sub("_", one_line(name)).encode()[:_LONGEST_NAME_BYTES]
        stem = first = f"{file.path.stem}_{safe.decode(errors='ignore').strip(' .')}"
        number = 1
        while stem.casefold() in taken:
            stem = f"{first} ({(number := number + 1)})"
        taken.add(stem.casefold())
        planned[folder / f"{stem}.{kind}"] = write
    if not planned:
        others = f" that can be read, only {summary(file.skipped)}" if file.skipped else ""
        raise ScopeioError(
            f"{file.path}: it has no {'objects' if kind == 'csv' else 'filaments'}{others}"
        )
    return planned


def _unit(file: File, item: SceneObject) -> str | None:
    is_calibrated = isinstance(item, Localisations) or axis_named(image_under(file, item), "X").unit
    return "um" if is_calibrated else None


def _tables(file: File) -> Iterator[tuple[str, Writer]]:
    def write(item: SceneObject, path: Path) -> str | None:
        table = csv_tables.table_of(item, file.objects, _unit(file, item))
        csv_tables.write_csv(path, table)
        is_long = csv_tables.row_count(table) > csv_tables.SPREADSHEET_ROWS
        return (
            f"Excel shows only its first {csv_tables.SPREADSHEET_ROWS:,} rows" if is_long else None
        )

    return ((item.name, partial(write, item)) for item in file.objects)


def _trees(file: File) -> Iterator[tuple[str, Writer]]:
    def write(item: Filaments, time: int, path: Path) -> str | None:
        loops = write_swc(path, item, time, _unit(file, item))
        return f"SWC holds no loops, so {loops} of its edges are left out" if loops else None

    for item in file.objects:
        if isinstance(item, Filaments):
            times = np.unique(item.time_indices).tolist()
            for time in times:
                yield item.name + (f" t{time}" if times != [0] else ""), partial(write, item, time)
