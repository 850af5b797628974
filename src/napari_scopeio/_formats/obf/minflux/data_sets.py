"""Finding the stacks that hold MINFLUX data sets, and reading them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .... import _limits
from ...._decoding import decode_text
from ...._errors import PartError, ScopeioError
from ...._metadata import dig
from ...._model import Image, Localisations, Scene, Skipped
from ...._storage import memory, pool
from ...._storage.arrays.linear import LinearSource
from ...._storage.arrays.source import Source
from ...._text import shorten
from ..layout import StackRecord
from ..tags import parse_text
from . import archive, table
from .store import MissingExtraError, TableLayout, parse_layout

_TAG = "minflux"
_LAYOUT_NAME = b"zarr/mfx/.zarray"
_CHUNK_NAME = re.compile(rb"zarr/mfx/(0|[1-9][0-9]{0,11})")
_LARGEST_LAYOUT = _limits.MIB


class DataSet(NamedTuple):
    name: str
    stack: Image
    """The stack of raw bytes, kept so that it can be saved again unchanged."""
    content: Source


def data_set_in(record: StackRecord, source: Source, stack: Image) -> DataSet | None:
    """The data set in a stack, if the stack is a MINFLUX archive: a square or row of bytes."""
    sizes = [axis.size for axis in record.axes if axis.size > 1]
    if not isinstance(source, LinearSource) or source.dtype != np.uint8:
        return None
    tag = parse_text(record.tags[_TAG]) if _TAG in record.tags else None
    kind, content = dig(tag, "type"), source.flattened()
    # Older files have no type in the tag, or no tag. Only then is a stack read to find out.
    is_bare = len(set(sizes)) == 1 and not any(axis.label for axis in record.axes)
    is_in_doubt = not isinstance(kind, str) and (is_bare or isinstance(tag, dict))
    if not (
        _starts_like_an_archive(content)
        if is_in_doubt
        else isinstance(kind, str) and kind == "data"
    ):
        return None
    labels = dig(tag, "label"), decode_text(record.name), decode_text(record.description[:200])
    name = next((text for text in labels if isinstance(text, str) and text.strip()), stack.name)
    return DataSet(shorten(name, 200), stack, content)


def _starts_like_an_archive(content: Source) -> bool:
    try:
        start = content.read((range(min(content.shape[0], len(archive.MAGIC))),))
    except ScopeioError:
        return False
    return start.tobytes() == archive.MAGIC


def read_scene(data_sets: Sequence[DataSet]) -> Scene:
    """Read MINFLUX data sets as scene objects. One that cannot be read is listed as skipped."""
    objects, skipped = [], []
    for data_set in data_sets:
        try:
            if (item := _read(data_set)) is not None:
                objects.append(replace(item, _archive=data_set.stack))
                continue
            part = Skipped(data_set.name, "a MINFLUX archive without a table of localisations")
        except ScopeioError as error:
            cause = str(error).removeprefix(f"{data_set.content.label}: ")
            part = Skipped(
                data_set.name, cause, is_damaged=not isinstance(error, MissingExtraError)
            )
        skipped.append(replace(part, _archive=data_set.stack))
    return Scene(tuple(objects), tuple(skipped))


def _read(data_set: DataSet) -> Localisations | None:
    # Records are in no order, so .zarray may come after the chunks.
    described = (each for each in archive.records(data_set.content) if each.name == _LAYOUT_NAME)
    if (record := next(described, None)) is None:
        return None
    layout = parse_layout(record.read(_LARGEST_LAYOUT))
    table.check_fields(layout.dtype)
    columns = _gather(data_set.content, layout).columns()
    positions = columns.pop("positions")
    return Localisations(
        name=data_set.name,
        time_indices=np.broadcast_to(np.int64(0), len(positions)),
        positions=positions,
        features=columns,
        is_tracking=table.is_tracking(layout.dtype, columns["tid"]),
    )


def _gather(content: Source, layout: TableLayout) -> table.Gathered:
    def reduce(chunk: tuple[int, bytes]) -> table.Part:
        return table.reduce_chunk(layout.rows(*chunk), chunk[0] * layout.chunk_rows)

    gathered, chunks, room = (
        table.Gathered(layout.dtype),
        _chunks(content, layout),
        memory.available(),
    )
    batch_size = max(1, min(4 * pool.thread_count(), 128 * _limits.MIB // layout.chunk_bytes))
    while batch := list(itertools.islice(chunks, batch_size)):
        for (index, _), part in zip(batch, pool.map_all(reduce, batch), strict=True):
            gathered.add(index, part)
        if gathered.count > _limits.LOCALISATIONS or 2 * gathered.nbytes > room:
            raise PartError(
                f"its {gathered.count} or more localisations are over the limit, "
                "or do not fit in memory"
            )
    # Zarr leaves out a chunk that holds only the fill value, which no valid row does.
    if len(gathered.chunks) < layout.chunk_count and table.is_kept(layout.fill_row).any():
        raise PartError("its archive lacks chunks of the table")
    return gathered


def _chunks(content: Source, layout: TableLayout) -> Iterator[tuple[int, bytes]]:
    for record in archive.records(content):
        match = _CHUNK_NAME.fullmatch(record.name)
        if match and int(match[1]) < layout.chunk_count:
            yield int(match[1]), record.read(2 * layout.chunk_bytes + _limits.MIB)
