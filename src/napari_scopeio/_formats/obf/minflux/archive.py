"""Imspector's archive: a run of named records. The names are never used as file paths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from .... import _limits
from ...._errors import PartError
from ...._storage.arrays.source import Source
from ...._storage.cache import CACHE
from ...._text import size_text

MAGIC = b"MFXDTA"
_VERSIONS = (2, 3)
_HEADER_BYTES, _PADDED_HEADER_BYTES = 15, 147
_LONGEST_NAME = 4096
_FILE, _FOLDER = 0, 1
_WINDOW_BYTES = 4 * _limits.MIB


class Record(NamedTuple):
    name: bytes
    """The record's name, with / between its parts."""
    read: Callable[[int], bytes]
    """Takes a size limit and gives the content. Valid only until the next record."""


class _Bytes:
    """Reads forwards through a flat source in whole blocks, so that none is decoded twice."""

    def __init__(self, source: Source) -> None:
        self._source, self.size = source, source.shape[0]
        self._step = source.chunks[0] * -(-_WINDOW_BYTES // source.chunks[0])
        self._start, self._window = 0, memoryview(b"")

    def read(self, offset: int, count: int) -> bytes:
        if offset + count > self.size:
            raise PartError("its archive is cut off")
        parts = []
        while count:
            if not self._start <= offset < self._start + len(self._window):
                self._start = offset - offset % self._step
                stop = min(self._start + self._step, self.size)
                with CACHE.streaming():
                    self._window = self._source.read((range(self._start, stop),)).data
            parts.append(self._window[offset - self._start :][:count])
            offset, count = offset + len(parts[-1]), count - len(parts[-1])
        return b"".join(parts)

    def number(self, offset: int, count: int) -> int:
        return int.from_bytes(self.read(offset, count), "little")


def records(source: Source) -> Iterator[Record]:
    """The files of the archive in a flat source of bytes, in the order they are stored."""
    data = _Bytes(source)
    head = data.read(0, min(data.size, _PADDED_HEADER_BYTES))
    if not head.startswith(MAGIC + b"\0"):
        raise PartError("it does not start like a MINFLUX archive")
    if (version := data.number(len(MAGIC) + 1, 4)) not in _VERSIONS:
        raise PartError(f"its archive has version {version}, which is not known")
    position = _HEADER_BYTES if any(head[_HEADER_BYTES:]) else _PADDED_HEADER_BYTES
    for _ in range(_limits.ARCHIVE_RECORDS):
        length = data.number(position, min(8, data.size - position)) if position < data.size else 0
        if not length:
            data.read(data.size - 1, 1)  # a compressed stack's checksum is at its end
            return
        if length > _LONGEST_NAME:
            raise PartError("its archive is damaged: a name is too long")
        name = data.read(position + 8, length).replace(b"\\", b"/")
        kind, position = data.number(position + 8 + length, 1), position + 9 + length
        if kind == _FILE:
            size, position = data.number(position, 8), position + 8
            if position + size > data.size:
                raise PartError("its archive is cut off")
            yield Record(name, partial(_content, data, position, size))
            position += size
        elif kind != _FOLDER:
            raise PartError(f"its archive is damaged: a record has the unknown kind {kind}")
    raise PartError(f"its archive has more than {_limits.ARCHIVE_RECORDS} records")


def _content(data: _Bytes, offset: int, size: int, limit: int) -> bytes:
    if size > limit:
        raise PartError(f"a part of its archive takes {size_text(size)}, over {size_text(limit)}")
    return data.read(offset, size)
