"""Which planes a data set of Micro-Manager has, and in which of its files they are.

tifffile opens the other files of a set by itself, and only on a local disk.
"""

import json
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import tifffile

from ..... import _limits
from ....._decoding import decode_text
from ....._errors import PartError
from ....._model import Skipped
from ....._places import Place
from ....._storage.streams.files import FileRef
from ....._storage.streams.opening import file_at, file_if_there, files_beside, place_below
from ....._text import summary as summary_text
from ..tiff_pages import KnownBy, page_with_header_at, parsed
from ..tiff_series import OpenTiff

_STACK, _NDTIFF = 54773648, 483729
_MOST_RENAMED = 256
_SETTINGS_TAG = 51123
_INDEX_COLUMNS = ("channel", "z", "time", "position")
_PLANNED_COUNTS = ("Channels", "Slices", "Frames", "Positions")
_NDTIFF_ENTRY = struct.Struct("<I16xIi4x")


class Plane(NamedTuple):
    at: Mapping[str, int | str]
    """The plane's index or name along each axis of the acquisition."""
    file: int
    offset: int
    settings: Callable[[], Mapping[str, Any]]


@dataclass
class Index:
    summary: Mapping[str, Any]
    files: list[FileRef]
    pages_are_known_by: KnownBy = "header"
    planes: list[Plane] = field(default_factory=list)


def _kind(tiff: Any) -> int:
    tiff.filehandle.seek(8)
    return int.from_bytes(tiff.filehandle.read(4), "little" if tiff.byteorder == "<" else "big")


def _header(tiff: Any) -> tuple[Mapping[str, Any], list[list[int]]]:
    """The summary, and the rows of a stack's index in the order of its pages."""
    if _kind(tiff) not in (_STACK, _NDTIFF):
        return {}, []
    header = tifffile.read_micromanager_metadata(tiff.filehandle, {"Summary", "IndexMap"})
    table = header.get("IndexMap", np.empty((0, 5), "u4"))
    # Slices may count from below zero. Rows that were only reserved are zeros.
    rows = np.column_stack([table[:, :4].astype("i4"), table[:, 4]])[table[:, 4] > 0]
    return _as_mapping(header.get("Summary")), sorted(rows.tolist(), key=lambda row: row[4])


def _as_mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def planes_by_page(tiff: Any) -> list[tuple[int, ...]]:
    """The channel, slice and frame of each page, if the file is one of Micro-Manager's stacks."""
    return [tuple(row[:3]) for row in _header(tiff)[1]]


def read_index(opened: OpenTiff) -> Index | None:
    summary, rows = _header(opened.tiff)
    if rows:
        return _stack_index(opened, summary, rows)
    if _kind(opened.tiff) != _NDTIFF:
        return None
    return _ndtiff_index(opened, summary) or _index_from_pages(opened, summary)


def _stack_index(opened: OpenTiff, summary: Mapping[str, Any], rows: list[list[int]]) -> Index:
    index = Index(summary, [])
    planned = np.prod([x if isinstance(x := summary.get(k), int) else 1 for k in _PLANNED_COUNTS])
    members = [(opened.file, rows)]
    found = len(rows)
    for place, has_its_name in _other_stacks(opened.path) if planned > found else ():
        if found >= planned and not has_its_name:
            break
        with suppress(PartError, OSError), parsed(file := file_at(place)) as tiff:
            own_summary, own_rows = _header(tiff)
            # The summary includes the start time, so equal summaries mean the same run.
            if own_summary == summary:
                members.append((file, own_rows))
                found += len(own_rows)
                opened.members.append(place)
    seen: set[tuple[int, ...]] = set()
    for number, (file, own_rows) in enumerate(members):
        index.files.append(file)
        for *at, offset in own_rows:
            # The opened file's planes win over duplicates in other files, such as a copy.
            if (not number or tuple(at) not in seen) and offset < file.size:
                seen.add(tuple(at))
                settings = partial(_settings_in_header, file, offset)
                at_each = dict(zip(_INDEX_COLUMNS, at, strict=True))
                index.planes.append(Plane(at_each, number, offset, settings))
        if any(row[4] >= file.size for row in own_rows):
            reason = "the file is cut off, so its later planes are missing"
            opened.skipped.append(Skipped(file.path.name, reason, is_damaged=True))
    if planned > len(seen):
        opened.notices.append(f"{len(seen)} of the {planned} planes that were planned were found")
        opened.is_interrupted = True
        if _lacks_a_file(seen, summary):
            reason = "it was not found beside this one, so its planes are missing"
            opened.skipped.append(Skipped("a file of the run", reason, is_damaged=True))
    return index


def _lacks_a_file(seen: set[tuple[int, ...]], summary: Mapping[str, Any]) -> bool:
    """Whether frames or positions are missing mid-run. A stopped run lacks only its end."""
    frames, positions = ({at[column] for at in seen} for column in (2, 3))
    planned = summary.get("Positions")
    lacks_position = isinstance(planned, int) and len(positions) < planned and len(frames) > 1
    return lacks_position or len(frames) <= max(frames, default=-1)


def _other_stacks(path: Place) -> list[tuple[Place, bool]]:
    """Candidate files of the set, each with whether it has the set's prefix; those come first."""
    prefix, mark, _ = path.name.partition("MMStack")
    others = [
        (x, bool(mark) and x.name.startswith(prefix + mark)) for x in files_beside(path, (".tif",))
    ]
    return [x for x in others if x[1]] + [x for x in others if not x[1]][:_MOST_RENAMED]


def _settings_in_header(file: FileRef, offset: int) -> Mapping[str, Any]:
    with suppress(PartError), parsed(file) as tiff:
        return _as_mapping(page_with_header_at(tiff, offset).tags.valueof(_SETTINGS_TAG))
    return {}


def _settings_at(file: FileRef, offset: int, count: int) -> Mapping[str, Any]:
    with suppress(PartError, ValueError, RecursionError), file.open() as handle:
        return _as_mapping(json.loads(decode_text(handle.read(offset, max(0, count)))))
    return {}


def _is_place(at: Any) -> TypeGuard[Mapping[str, int | str]]:
    return isinstance(at, dict) and all(isinstance(value, int | str) for value in at.values())


def _ndtiff_entries(data: bytes) -> Iterator[tuple[Mapping[str, int | str], str, int, int, int]]:
    """A plane's place and file, where its pixels are, and where and how long its settings are."""
    position = 0
    # An acquisition that was not finished leaves zeros at the end.
    with suppress(struct.error, ValueError, RecursionError):
        while True:
            texts = []
            for _ in range(2):
                (length,) = struct.unpack_from("<I", data, position)
                position += 4 + length
                texts.append(data[position - length : position].decode())
            if not _is_place(at := json.loads(texts[0])):
                return
            pixels, settings, length = _NDTIFF_ENTRY.unpack_from(data, position)
            yield at, texts[1], pixels, settings, length
            position += _NDTIFF_ENTRY.size


def _ndtiff_index(opened: OpenTiff, summary: Mapping[str, Any]) -> Index | None:
    """The index from NDTiff.index; None if that is missing or does not list the opened file."""
    folder = opened.path.parent
    if (listing := file_if_there(place_below(folder, "NDTiff.index"))) is None:
        return None
    with listing.open() as handle:
        entries = list(_ndtiff_entries(handle.read(0, min(handle.size, _limits.TEXT_BYTES))))
    own = next((entry for entry in entries if entry[1] == opened.path.name), None)
    if own is None or own[2] != opened.tiff.pages.first.dataoffsets[0]:
        return None
    index, numbers, missing = Index(summary, [opened.file], "pixels"), {opened.path.name: 0}, []
    for name in dict.fromkeys(entry[1] for entry in entries if entry[1] != opened.path.name):
        with suppress(PartError, FileNotFoundError):
            file = file_at(place := place_below(folder, name))
            with parsed(file) as tiff:
                if _header(tiff)[0] == summary:
                    numbers[name] = len(index.files)
                    index.files.append(file)
                    opened.members.append(place)
        missing += [name] * (name not in numbers)
    if missing:
        reason = "it is not in the same folder, or is from another run, so its planes are missing"
        opened.skipped.append(Skipped(summary_text(missing, 3, ", "), reason, is_damaged=True))
    for at, name, offset, *byte_range in entries:
        if (number := numbers.get(name)) is not None:
            settings = partial(_settings_at, index.files[number], *byte_range)
            index.planes.append(Plane(at, number, offset, settings))
    return index


def _index_from_pages(opened: OpenTiff, summary: Mapping[str, Any]) -> Index | None:
    """Build the index from the Axes setting that each NDTiff page also stores."""
    index, pages = Index(summary, [opened.file]), opened.tiff.pages
    for page in (pages.get(number, aspage=True) for number in range(len(pages))):
        if not _is_place(at := _as_mapping(page.tags.valueof(_SETTINGS_TAG)).get("Axes")):
            return None
        settings = partial(_settings_in_header, opened.file, page.offset)
        index.planes.append(Plane(at, 0, page.offset, settings))
    opened.notices.append(
        "NDTiff.index is missing or does not list this file, so only this file is read"
    )
    return index
