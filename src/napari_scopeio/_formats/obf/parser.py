"""Parsing OBF's bytes into records. Every count is checked against the file before it is used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ... import _limits
from ..._decoding import decode_text
from ..._errors import PartError
from ..._storage.streams.files import Handle
from ..._text import size_text
from . import layout
from .layout import AxisRecord, StackRecord


@dataclass
class FileRecord:
    version: int
    description: bytes
    first_stack: int
    tags_position: int


@dataclass
class StackStart:
    """The part before the pixels, which is enough to name a stack and to find the next."""

    header: Any
    name: bytes
    description: bytes
    data_start: int
    fault: str | None = None
    """Why this stack cannot be read. The next stack may still be readable."""

    @property
    def next_stack(self) -> int:
        return int(self.header["next_stack"])


class Parser:
    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self._position = 0
        # Limit the bytes parsed, since a damaged file could point to the same bytes again.
        self._allowance = 2 * handle.size

    def _bytes(self, count: int, what: str) -> bytes:
        if count > _limits.TEXT_BYTES and self._position + count <= self._handle.size:
            raise PartError(f"{what} is larger than {size_text(_limits.TEXT_BYTES)}")
        data = self._handle.read(self._position, count, what)
        self._position += count
        self._allowance -= count
        if self._allowance < 0:
            raise PartError("its records overlap: the file is damaged")
        return data

    def _numbers(self, dtype: DTypeLike, count: int, what: str) -> Any:
        if count > _limits.NUMBERS_PER_TABLE:
            raise PartError(f"{what} has {count} entries, over {_limits.NUMBERS_PER_TABLE}")
        return np.frombuffer(self._bytes(np.dtype(dtype).itemsize * count, what), dtype)

    def _integer(self, size: int, what: str) -> int:
        return int.from_bytes(self._bytes(size, what), "little")

    def _string(self, what: str) -> bytes:
        return self._bytes(self._integer(4, what), what)

    def file_header(self) -> FileRecord:
        self._position = 0
        (header,) = self._numbers(layout.FILE_HEADER, 1, "the file header")
        description = self._bytes(int(header["description_length"]), "the file description")
        version = int(header["version"])
        tags_position = self._integer(8, "the file header") if version >= 2 else 0
        return FileRecord(version, description, int(header["first_stack"]), tags_position)

    def tags(self, position: int) -> dict[str, bytes]:
        self._position = position
        tags: dict[str, bytes] = {}
        for _ in range(_limits.STRINGS_PER_TABLE):
            key = self._string("a tag name")
            if not key:
                return tags
            tags[decode_text(key)] = self._string("a tag")
        raise PartError(f"it has more than {_limits.STRINGS_PER_TABLE} tags")

    def stack_start(self, position: int) -> StackStart:
        self._position = position
        (header,) = self._numbers(layout.STACK_HEADER, 1, "the stack header")
        if header["magic"] != layout.STACK_MAGIC:
            raise PartError(f"no stack starts at byte {position}: the file is damaged")
        name = b""
        try:
            name = self._bytes(int(header["name_length"]), "the stack name")
            description = self._bytes(int(header["description_length"]), "the stack description")
        except PartError as error:
            return StackStart(header, name, b"", self._position, fault=str(error))
        start = StackStart(header, name, description, self._position)
        # Prefetch from the footer through the next stack's header, or else to the end of the file.
        footer = start.data_start + int(header["data_length"])
        following = start.next_stack + layout.STACK_HEADER.itemsize if start.next_stack else 0
        self._handle.expect_headers(footer, (following or self._handle.size) - footer)
        return start

    def stack(self, start: StackStart) -> StackRecord:
        if start.fault:
            raise PartError(start.fault)
        header = start.header
        rank = int(header["rank"])
        if not 1 <= rank <= layout.MAX_RANK:
            raise PartError(f"it declares {rank} axes, where OBF allows 1 to {layout.MAX_RANK}")
        if header["compression"] > 1:
            raise PartError(f"its compression type {header['compression']} is unknown")
        geometry = (header[key][:rank].tolist() for key in ("sizes", "lengths", "offsets"))
        record = StackRecord(
            name=start.name,
            description=start.description,
            data_type=int(header["data_type"]),
            is_compressed=bool(header["compression"]),
            axes=[AxisRecord(*values) for values in zip(*geometry, strict=True)],
            version=int(header["version"]),
            data_start=start.data_start,
            data_length=int(header["data_length"]),
        )
        self._handle.require(record.data_start, record.data_length, "its pixels")
        if record.version >= 1:
            self._position = record.data_start + record.data_length
            self._footer(record)
        return record

    def _footer(self, record: StackRecord) -> None:
        start = self._position
        size = self._integer(4, "the stack footer")
        if size < layout.SHORTEST_FOOTER:
            raise PartError(f"its footer declares {size} bytes: the file is damaged")
        self._handle.require(start, size, "the stack footer")
        # The size, not the version, tells which fields exist. The others count as zero.
        known = layout.FOOTER.itemsize + 4 * layout.MAX_RANK
        self._position = start
        fixed = self._bytes(min(size, known), "the stack footer").ljust(known, b"\0")
        (footer,) = np.frombuffer(fixed, layout.FOOTER, 1)
        has_xy = np.frombuffer(fixed, "<u4", len(record.axes), layout.FOOTER.itemsize)
        if footer["min_version"] > layout.NEWEST_STACK_VERSION:
            raise PartError(
                f"it needs a reader of stack version {footer['min_version']}, and this one knows "
                f"version {layout.NEWEST_STACK_VERSION}; update napari-scopeio"
            )
        record.value_unit = layout.unpack_unit(footer["value_unit"])
        record.samples_written = int(footer["samples_written"])
        record.flush_block_size = int(footer["flush_block_size"])

        self._position = start + size
        self._axis_tables(record.axes, footer)
        record.metadata_string = self._bytes(int(footer["metadata_length"]), "the metadata string")
        flush_points = self._numbers("<u8", int(footer["flush_count"]), "the flush table")
        record.flush_points = flush_points.tolist()
        if tags_length := int(footer["tags_length"]):
            end = self._position + tags_length
            record.tags = self.tags(self._position)
            if self._position > end:
                raise PartError("its tags run past their stated length: the file is damaged")
            self._position = end
        chunks = self._numbers("<u8", 2 * int(footer["chunk_count"]), "the chunk table")
        record.chunks = chunks.reshape(-1, 2).tolist()
        for index, axis in enumerate(record.axes):
            if has_xy[index] and record.version >= 7:
                pairs = self._numbers("<f8", 2 * axis.size, "a table of xy positions")
                record.xy_positions[index] = pairs.reshape(-1, 2)

    def _axis_tables(self, axes: list[AxisRecord], footer: Any) -> None:
        for axis, unit in zip(axes, footer["axis_units"], strict=False):
            axis.label = decode_text(self._string("an axis label"))
            axis.unit = layout.unpack_unit(unit)
        for axis, is_present in zip(axes, footer["has_positions"], strict=False):
            if is_present:
                axis.positions = self._numbers("<f8", axis.size, "a table of positions").tolist()
        for axis, is_present in zip(axes, footer["has_labels"], strict=False):
            if not is_present:
                continue
            if axis.size > _limits.STRINGS_PER_TABLE:
                raise PartError(f"it has more than {_limits.STRINGS_PER_TABLE} column labels")
            axis.column_labels = [
                decode_text(self._string("a column label")) for _ in range(axis.size)
            ]
