"""Inflating a stream from a file, a piece at a time."""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..._errors import PartError
from ..._limits import MIB
from . import codecs
from .files import Handle
from .stream import StoredBytes

_CHECKSUM_BYTES = 4
_INPUT_BYTES = MIB // 4
_LONGEST_TAIL = MIB // 16
_LONGEST_BLOCK_HEADER = 1024
_INFLATE_ERRORS: Any = (zlib.error, codecs.quick_zlib.error)


@dataclass
class Cursor:
    """An inflater part-way through a stream."""

    inflater: Any
    position: int
    """The offset of the next stored byte to feed the inflater."""
    produced: int = 0
    adler: int = codecs.EMPTY_ADLER
    pending: bytes = b""

    def copy(self) -> "Cursor":
        position = self.position - len(self.pending)
        return Cursor(self.inflater.copy(), position, self.produced, self.adler)

    def inflate(self, handle: Handle, stored: StoredBytes, count: int) -> bytes:
        """Up to `count` more bytes; fewer if the stream ends first."""
        parts = []
        while count and not self.inflater.eof:
            if not self.pending:
                stop = self.position + _INPUT_BYTES
                self.pending = bytes(stored.read(handle, self.position, stop))
                self.position += len(self.pending)
            had_input = bool(self.pending)
            try:
                part = self.inflater.decompress(self.pending, count)
            except _INFLATE_ERRORS as error:
                raise PartError("its compressed data is wrong") from error
            self.pending = self.inflater.unconsumed_tail
            if not part and not had_input:
                break
            parts.append(part)
            count -= len(part)
        data = b"".join(parts)
        self.produced += len(data)
        self.adler = codecs.adler32(data, self.adler)
        return data

    def take(self, handle: Handle, stored: StoredBytes, count: int) -> bytes:
        data = self.inflate(handle, stored, count)
        if len(data) < count:
            raise PartError("its compressed data ends early")
        return data

    def take_last(self, handle: Handle, stored: StoredBytes, count: int) -> bytes:
        """Take the last pixels. Unlike `take`, this tolerates broken data after them."""
        data = self.take(handle, stored, count - 1)
        before = self.copy()
        try:
            return data + self.take(handle, stored, 1)
        except PartError:
            # zlib looks past the byte asked for, and drops it if that fails. So give it no more
            # input than it needs.
            ahead = stored.read(handle, before.position, before.position + _LONGEST_BLOCK_HEADER)
            self.inflater, self.position, self.pending = before.inflater, before.position, b""
            with suppress(zlib.error):
                for byte in (b"", *(bytes([value]) for value in ahead)):
                    self.position += len(byte)
                    if last := self.inflater.decompress(byte, 1):
                        self.produced, self.adler = (
                            self.produced + 1,
                            codecs.adler32(last, self.adler),
                        )
                        return data + bytes(last)
            raise

    def finish(self, handle: Handle, stored: StoredBytes, is_complete: bool) -> int | None:
        """Run past the last pixel and return the stored checksum, if the stream has one.

        Old files end in a broken tail, and an interrupted measurement may store more pixels than
        its header counts. Neither loses a pixel, so neither is an error.
        """
        try:
            surplus = self.inflate(handle, stored, _LONGEST_TAIL)
        except PartError:
            return None
        if len(surplus) == _LONGEST_TAIL and is_complete:
            raise PartError("its compressed data inflates past the size of the stack")
        if not self.inflater.eof:
            return None
        end = self.position - len(self.inflater.unused_data)
        checksum = stored.read(handle, end, end + _CHECKSUM_BYTES)
        return int.from_bytes(checksum, "big") if len(checksum) == _CHECKSUM_BYTES else None
