"""The table's array, in Zarr format 2. zarr itself does not open its nested type."""

import base64
import json
import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .... import _limits
from ...._errors import PartError
from ...._storage.arrays.source import Array
from ...._storage.streams import codecs
from ...._text import quoted, size_text

_NUMBER_TYPE = re.compile(r"[<>|](b1|[iu][1248]|f[248])")
_OTHER_TYPE = re.compile(r"[<>|]([SUVcmM])(\d{1,5})(\[\w{1,8}\])?")
_DEEPEST_TYPE = 3
_BLOSC_SIZES = struct.Struct("<4xI4xI")
# Only these codecs are allowed: numcodecs also has a codec that unpickles.
_NUMCODECS = {"blosc": "Blosc", "zstd": "Zstd", "lz4": "LZ4"}


class MissingExtraError(PartError):
    """An optional package is missing. The data set itself may be undamaged."""


@dataclass(frozen=True)
class TableLayout:
    dtype: np.dtype[Any]
    row_count: int
    chunk_rows: int
    fill_row: Array
    """The value of every row of an absent chunk."""
    decompress: Callable[[bytes, int], codecs.Bytes]

    @property
    def chunk_bytes(self) -> int:
        return self.chunk_rows * self.dtype.itemsize

    @property
    def chunk_count(self) -> int:
        return -(-self.row_count // self.chunk_rows)

    def rows(self, index: int, stored: bytes) -> Array:
        try:
            data = self.decompress(stored, self.chunk_bytes)
            if len(data) != self.chunk_bytes:
                raise PartError(f"it has {len(data)} bytes instead of {self.chunk_bytes}")
        except PartError as error:
            raise PartError(f"chunk {index} of its table is damaged: {error}") from error
        return np.frombuffer(data, self.dtype)[: self.row_count - index * self.chunk_rows]


def parse_layout(text: bytes) -> TableLayout:
    """Read a `.zarray`."""
    try:
        fields = json.loads(text)
        (row_count,), (chunk_rows,) = fields["shape"], fields["chunks"]
        if fields["zarr_format"] != 2 or fields.get("filters"):
            raise PartError("its table is not plain Zarr of format 2")
        if not (_is_count(row_count, 0, 2**40) and _is_count(chunk_rows, 1, 2**40)):
            raise ValueError("impossible sizes")
        dtype = _struct_type(fields["dtype"], _DEEPEST_TYPE)
        if not 0 < chunk_rows * dtype.itemsize <= _limits.TABLE_CHUNK_BYTES:
            raise PartError(
                f"the chunks of its table are over {size_text(_limits.TABLE_CHUNK_BYTES)}"
            )
        fill = fields.get("fill_value")
        fill = base64.b64decode(fill) if isinstance(fill, str) else b""
        fill_row = np.frombuffer(fill.ljust(dtype.itemsize, b"\0"), dtype, 1)
        return TableLayout(dtype, row_count, chunk_rows, fill_row, _codec(fields["compressor"]))
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise PartError(
            f"the description of its table is damaged ({quoted(str(error))})"
        ) from error


def _is_count(value: object, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def _struct_type(fields: Any, depth: int) -> np.dtype[Any]:
    if not isinstance(fields, list) or not depth:
        raise ValueError("it has no fields, or nests them too deeply")
    members, size = [], 0.0
    for number, (name, kind, *shapes) in enumerate(fields):
        dtype = _plain_type(kind) if isinstance(kind, str) else _struct_type(kind, depth - 1)
        shape = tuple(shapes[0]) if shapes else ()
        size += dtype.itemsize * math.prod(n if _is_count(n, 1, 2**16) else math.inf for n in shape)
        if size > _limits.TABLE_ROW_BYTES:
            raise PartError(f"the rows of its table are over {size_text(_limits.TABLE_ROW_BYTES)}")
        members.append((name or f"padding {number}", dtype, shape))
    return np.dtype(members)


def _plain_type(text: str) -> np.dtype[Any]:
    if _NUMBER_TYPE.fullmatch(text):
        return np.dtype(text)
    if match := _OTHER_TYPE.fullmatch(text):  # an unused field, so only its size matters
        return np.dtype(f"V{int(match[2]) * (4 if match[1] == 'U' else 1)}")
    raise ValueError(f"the type {text} is not known")


def _codec(compressor: Any) -> Callable[[bytes, int], codecs.Bytes]:
    if compressor is None:
        return lambda stored, _: stored
    name = compressor["id"]
    if name in ("zlib", "gzip"):
        return codecs.zlib_decode if name == "zlib" else codecs.gzip_decode
    if name not in _NUMCODECS:
        raise PartError(f"its table has the unknown compression {quoted(str(name))}")
    try:
        import numcodecs
    except ImportError as error:
        raise MissingExtraError(
            "its MINFLUX table needs the extra 'minflux' of napari-scopeio: pip install numcodecs"
        ) from error
    return partial(_decode_with, getattr(numcodecs, _NUMCODECS[name])())


def _decode_with(codec: Any, stored: bytes, size: int) -> codecs.Bytes:
    # Blosc and LZ4 trust the sizes in a frame's header, so we check those sizes first.
    if codec.codec_id == "blosc":
        is_sound = len(stored) >= _BLOSC_SIZES.size
        is_sound = is_sound and _BLOSC_SIZES.unpack_from(stored) == (size, len(stored))
    else:
        is_sound = codec.codec_id != "lz4" or stored[:4] == size.to_bytes(4, "little")
    if not is_sound:
        raise PartError("its header states other sizes than its data has")
    # Zstd may not fill the whole buffer. Zeroed rows count as not valid.
    out = (np.zeros if codec.codec_id == "zstd" else np.empty)(size, np.uint8)
    try:
        codec.decode(stored, out)
    except (RuntimeError, ValueError) as error:
        raise PartError("its compressed data is wrong") from error
    return out.data
