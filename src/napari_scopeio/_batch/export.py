"""Converting to CSV and SWC: a file for each object or curve."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .._errors import ScopeioError
from .._formats.tables import csv_tables
from .._formats.tables.swc import write_swc
from .._model import Filaments, File, Image, SceneObject
from .._text import one_line, summary

KINDS = ("csv", "swc")

_NOT_IN_A_NAME = re.compile(r'[<>:"/\\|?*]')
_LONGEST_NAME_BYTES = 100

Writer = Callable[[Path], str | None]
"""Writes a file, and returns a note for the user or None."""


def planned_files(file: File, target: Path, kind: str, is_named: bool) -> dict[Path, Writer]:
    """Map each output path to its writer.

    The path is `target` plus the table's name. If `is_named` and there is only one table, the path
    is `target` itself.
    """
    planned: dict[Path, Writer] = {}
    taken: set[str] = set()
    tables = list(_tables(file) if kind == "csv" else _trees(file))
    for name, write in tables:
        safe = _NOT_IN_A_NAME.sub("_", one_line(name)).encode()[:_LONGEST_NAME_BYTES]
        own = first = f"{target.stem}_{safe.decode(errors='ignore').strip(' .')}"
        number = 1
        while own.casefold() in taken:
            own = f"{first} ({(number := number + 1)})"
        taken.add(own.casefold())
        planned[target if is_named and not tables[1:] else target.with_stem(own)] = write
    if not planned:
        others = f" that can be read, only {summary(file.skipped)}" if file.skipped else ""
        wanted = "objects or curves" if kind == "csv" else "filaments"
        raise ScopeioError(f"{file.path}: it has no {wanted}{others}")
    return planned


def _tables(file: File) -> Iterator[tuple[str, Writer]]:
    def write(item: SceneObject | Image, path: Path) -> str | None:
        if isinstance(item, Image):
            table = csv_tables.table_of_curve(item)
        else:
            table = csv_tables.table_of(item, file.objects, csv_tables.length_unit(file, item))
        csv_tables.write_csv(path, table)
        is_long = csv_tables.row_count(table) > csv_tables.SPREADSHEET_ROWS
        return (
            f"Excel shows only its first {csv_tables.SPREADSHEET_ROWS:,} rows" if is_long else None
        )

    items: list[SceneObject | Image] = [*file.objects, *(x.curve for x in file.skipped if x.curve)]
    return ((item.name, partial(write, item)) for item in items)


def _trees(file: File) -> Iterator[tuple[str, Writer]]:
    def write(item: Filaments, time: int, path: Path) -> str | None:
        loops = write_swc(path, item, time, csv_tables.length_unit(file, item))
        return f"SWC holds no loops, so {loops} of its edges are left out" if loops else None

    for item in file.objects:
        if isinstance(item, Filaments):
            times = np.unique(item.time_indices).tolist()
            for time in times:
                yield item.name + (f" t{time}" if times != [0] else ""), partial(write, item, time)
