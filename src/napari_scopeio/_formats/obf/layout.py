"""OBF's fixed records and type codes, shared by the reader and the writer."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..._units import SIUnit

STACK_MAGIC = b"OMAS_BF_STACK\n\xff\xff"
MAX_RANK = 15
NEWEST_STACK_VERSION = 7

FILE_HEADER = np.dtype(
    [("magic", "S10"), ("version", "<u4"), ("first_stack", "<u8"), ("description_length", "<u4")]
)
STACK_HEADER = np.dtype(
    [
        ("magic", "S16"),
        ("version", "<u4"),
        ("rank", "<u4"),
        ("sizes", "<u4", MAX_RANK),
        ("lengths", "<f8", MAX_RANK),
        ("offsets", "<f8", MAX_RANK),
        ("data_type", "<u4"),
        ("compression", "<u4"),
        ("compression_level", "<u4"),
        ("name_length", "<u4"),
        ("description_length", "<u4"),
        ("reserved", "<u8"),
        ("data_length", "<u8"),
        ("next_stack", "<u8"),
    ]
)
UNIT = np.dtype([("exponents", "<i4", (9, 2)), ("scale", "<f8")])
FOOTER = np.dtype(  # as of stack version 6
    [
        ("size", "<u4"),
        ("has_positions", "<u4", MAX_RANK),
        ("has_labels", "<u4", MAX_RANK),
        ("metadata_length", "<u4"),
        ("value_unit", UNIT),
        ("axis_units", UNIT, MAX_RANK),
        ("flush_count", "<u8"),
        ("flush_block_size", "<u8"),
        ("tags_length", "<u8"),
        ("end", "<u8"),
        ("min_version", "<u4"),
        ("used_end", "<u8"),
        ("samples_written", "<u8"),
        ("chunk_count", "<u8"),
    ]
)
SHORTEST_FOOTER = 124

COMPLEX_FLAG = 0x4000_0000
RGB_SAMPLES = {0x400: 3, 0x800: 4}
SCALAR_TYPES: dict[int, np.dtype[Any]] = {
    code: np.dtype(name)
    for code, name in {
        0x1: "u1",
        0x2: "i1",
        0x4: "<u2",
        0x8: "<i2",
        0x10: "<u4",
        0x20: "<i4",
        0x40: "<f4",
        0x80: "<f8",
        0x1000: "<u8",
        0x2000: "<i8",
        0x10000: "?",
    }.items()
}


@dataclass
class AxisRecord:
    size: int
    length: float
    offset: float
    label: str = ""
    unit: SIUnit | None = None
    positions: list[float] | None = None
    column_labels: list[str] | None = None


@dataclass
class StackRecord:
    """All that a file says about a stack. Axis 0 varies fastest."""

    name: bytes
    description: bytes
    data_type: int
    is_compressed: bool
    axes: list[AxisRecord]
    version: int = 6
    value_unit: SIUnit | None = None
    metadata_string: bytes = b""
    tags: dict[str, bytes] = field(default_factory=dict)
    data_start: int = 0
    data_length: int = 0
    samples_written: int = 0
    flush_block_size: int = 0
    flush_points: list[int] = field(default_factory=list)
    chunks: list[list[int]] = field(default_factory=list)
    """For each chunk: its offset in the stored stream, and its file offset from `data_start`."""
    xy_positions: dict[int, Any] = field(default_factory=dict)

    @property
    def pixel_count(self) -> int:
        return math.prod(axis.size for axis in self.axes)


def unpack_unit(record: Any) -> SIUnit | None:
    """Read a unit record. Give None if it is blank, as in old files and unused slots."""
    pairs, scale = record["exponents"].tolist(), float(record["scale"])
    if any(above and not below for above, below in pairs):
        return None
    exponents = tuple(Fraction(above, below or 1) for above, below in pairs)
    unit = SIUnit(exponents, scale if 0 < scale < math.inf else 1.0)
    return None if unit == SIUnit() else unit


def pack_unit(unit: SIUnit | None) -> tuple[Any, float]:
    unit = unit or SIUnit()
    return [power.as_integer_ratio() for power in unit.exponents], unit.scale
