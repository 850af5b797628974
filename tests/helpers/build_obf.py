"""OBF files put together from the published description, with none of the package's code."""

import struct
import zlib
from dataclasses import dataclass, field

import numpy as np

TYPE_CODES = {
    "uint8": 0x1,
    "int8": 0x2,
    "uint16": 0x4,
    "int16": 0x8,
    "uint32": 0x10,
    "int32": 0x20,
    "float32": 0x40,
    "float64": 0x80,
    "uint64": 0x1000,
    "int64": 0x2000,
    "bool": 0x10000,
    "complex64": 0x40000040,
    "complex128": 0x40000080,
}
FOOTER_SIZES = {1: 128, 2: 1408, 3: 1424, 4: 1432, 5: 1452, 6: 1468, 7: 1528}
SYMBOLS = ("m", "kg", "s", "A", "K", "mol", "cd", "rad", "sr")


def unit(scale=1.0, **powers):
    pairs = [powers.get(symbol, 0) for symbol in SYMBOLS]
    numbers = [n for pair in pairs for n in (pair if isinstance(pair, tuple) else (pair, 1))]
    return struct.pack("<18id", *numbers, scale)


METRE, SECOND, NO_UNIT = unit(m=1), unit(s=1), unit()


def string(text):
    data = text.encode() if isinstance(text, str) else text
    return struct.pack("<I", len(data)) + data


def tag_dictionary(tags):
    return b"".join(string(key) + string(value) for key, value in tags.items()) + bytes(4)


def padded(values, filler):
    return [*values, *[filler] * 15][:15]


@dataclass
class Stack:
    """Per-axis values are in file order, the reverse of the array's."""

    data: np.ndarray
    name: str | bytes = "stack"
    labels: list | None = None
    lengths: list | None = None
    offsets: list | None = None
    units: list | None = None
    value_unit: bytes = NO_UNIT
    description: str | bytes = ""
    metadata: str = ""
    tags: dict = field(default_factory=dict)
    positions: dict = field(default_factory=dict)
    column_labels: dict = field(default_factory=dict)
    version: int = 6
    min_version: int = 0
    footer_size: int | None = None
    compressed: bool = False
    flush_bytes: int = 0
    samples_written: int | None = None
    chunk_bytes: int = 0
    # These override what would follow from the data.
    sizes: list | None = None
    rank: int | None = None
    type_code: int | None = None
    stored: bytes | None = None
    flush_points: list | None = None
    chunks: list | None = None
    next_stack: int | None = None

    def stream(self):
        raw = self.data.tobytes()
        if self.samples_written:
            raw = raw[: self.samples_written * self.data.itemsize]
        if not self.compressed:
            return raw, []
        if not self.flush_bytes:
            return zlib.compress(raw), []
        deflater, stream, points = zlib.compressobj(1), b"", []
        for start in range(0, len(raw), self.flush_bytes):
            stream += deflater.compress(raw[start : start + self.flush_bytes])
            stream += deflater.flush(zlib.Z_FULL_FLUSH)
            points.append(len(stream))
        return stream + deflater.flush(), points

    def interleaved(self, stream):
        """The stream in chunks with foreign bytes between them."""
        body, chunks = b"", []
        for start in range(0, len(stream), self.chunk_bytes):
            if start:
                body += b"\xee" * 7
                chunks.append((start, len(body)))
            body += stream[start : start + self.chunk_bytes]
        return body, chunks

    def pack(self, position, is_last):
        sizes = self.sizes or list(self.data.shape[::-1])
        rank = len(sizes)
        stream, points = self.stream()
        body, chunks = self.interleaved(stream) if self.chunk_bytes else (stream, [])
        body = body if self.stored is None else self.stored
        points = points if self.flush_points is None else self.flush_points
        footer = self.footer(rank, points, self.chunks or chunks) if self.version else b""
        name, description = string(self.name)[4:], string(self.description)[4:]
        end = position + 368 + len(name) + len(description) + len(body) + len(footer)
        header = struct.pack(
            "<16s17I30d5I3Q",
            b"OMAS_BF_STACK\n\xff\xff",
            self.version,
            rank if self.rank is None else self.rank,
            *padded(sizes, 77),
            *padded(self.lengths or [size * 1e-7 for size in sizes], np.nan),
            *padded(self.offsets or [0.0] * rank, np.nan),
            self.type_code or TYPE_CODES[self.data.dtype.name],
            self.compressed,
            1,
            len(name),
            len(description),
            1,
            len(body),
            self.next_stack or (0 if is_last else end),
        )
        return header + name + description + body + footer

    def footer(self, rank, points, chunks):
        size = self.footer_size or FOOTER_SIZES.get(self.version, 1600)
        labels = self.labels or padded([f"ExpControl {name}" for name in "XYZT"], "")[:rank]
        units = self.units or padded([METRE, METRE, METRE, SECOND], NO_UNIT)[:rank]
        tags = tag_dictionary(self.tags) if size >= 1432 else b""
        points = points if size >= 1424 else []
        fixed = struct.pack(
            "<32I",
            size,
            *(index in self.positions for index in range(15)),
            *(index in self.column_labels for index in range(15)),
            len(self.metadata.encode()),
        )
        fixed += self.value_unit + b"".join(padded(units, bytes(80)))
        fixed += struct.pack("<4Q", len(points), self.flush_bytes, len(tags), 0)
        fixed += struct.pack("<I3Q", self.min_version, 0, self.samples_written or 0, len(chunks))
        return b"".join(
            [
                fixed[:size].ljust(size, b"\0"),
                *map(string, labels),
                *(np.array(values, "<f8").tobytes() for values in self.positions.values()),
                *(string(text) for texts in self.column_labels.values() for text in texts),
                self.metadata.encode(),
                np.array(points, "<u8").tobytes(),
                tags,
                np.array(chunks, "<u8").tobytes(),
            ]
        )


def obf_bytes(*stacks, version=2, description="", tags=None):
    """With `tags` False, the position of the file's tags is 0."""
    text = string(description)[4:]
    first = 26 + len(text) + 8 * (version >= 2)
    body = b""
    for index, stack in enumerate(stacks):
        body += stack.pack(first + len(body), index == len(stacks) - 1)
    head = struct.pack("<10sIQI", b"OMAS_BF\n\xff\xff", version, first * bool(stacks), len(text))
    if version < 2:
        return head + text + body
    if tags is False:
        return head + text + bytes(8) + body
    return head + text + struct.pack("<Q", first + len(body)) + body + tag_dictionary(tags or {})


def write_obf(path, *stacks, **options):
    path.write_bytes(obf_bytes(*stacks, **options))
    return path
