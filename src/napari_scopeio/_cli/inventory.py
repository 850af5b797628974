"""`scopeio info --csv`: a row for each image."""

import codecs
import csv
import io
import sys
from collections.abc import Sequence

from .._batch.report import Report
from .._batch.sources import EMPTY, each_file
from .._formats import read_file
from .._formats.tables.csv_tables import as_text
from .._model import File, Image
from .._model.axis import USUAL_UNITS
from .._model.inventory import settings_summary
from .._model.slicing import sizes_text
from .._model.views import axis_named
from .._places import Place
from .._text import one_line
from .console import emit

_STEPS = {"X": "X step [um]", "Y": "Y step [um]", "Z": "Z step [um]", "T": "T step [s]"}
_COLUMNS = ("File", "Name", "Sizes", "Type", *_STEPS.values(), "Date", "Objective", "Lasers", "Dye")


def run(paths: Sequence[Place], report: Report) -> None:
    is_for_a_spreadsheet = isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty()
    if isinstance(sys.stdout, io.TextIOWrapper) and is_for_a_spreadsheet:
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Without the byte order mark, Excel reads µ wrongly.
    emit(codecs.BOM_UTF8.decode() * is_for_a_spreadsheet + _line(_COLUMNS), sys.stdout)
    for path, _ in each_file(paths, report):
        with report.catching(path):
            file = read_file(path)
            if not file.images and not any(
                part.is_damaged for part in file._details.skipped_images
            ):
                report.skip(path, EMPTY)
            for image in file.images:
                emit(_line(_row(str(path), image)), sys.stdout)
            _report_damage(file, report)


def _report_damage(file: File, report: Report) -> None:
    for part in file._details.skipped_images:
        if part.is_damaged:
            report.note(f"{file.path}: left out {part}")


def _row(path: str, image: Image) -> list[object]:
    steps: list[object] = []
    for name in _STEPS:
        axis = axis_named(image, name)
        is_known = axis.scale and axis.unit == USUAL_UNITS[name] and name in image.sizes
        steps.append(float(f"{axis.scale:.6g}") if is_known else "")
    facts = settings_summary(image).values()
    return [path, image.name, sizes_text(image.sizes), image.dtype.name, *steps, *facts]


def _line(cells: Sequence[object]) -> str:
    line = io.StringIO()
    safe = (as_text(one_line(cell)) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(line, lineterminator="").writerow(safe)
    return line.getvalue()
