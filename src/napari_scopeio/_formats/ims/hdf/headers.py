"""HDF5's object headers, read by us where h5py has no quick way to what they say.

Addresses and lengths are taken to be 8 bytes and to count from the start of the file.
"""

import struct
from collections.abc import Callable, Iterator
from typing import TypeAlias

from ...._errors import PartError

LAYOUT = 8
UNDEFINED = 2**64 - 1

_CONTINUATION = 16
_MOST_BLOCKS = 4096
_FIRST_READ = 512
_OLD_PREFIX, _OLD_MESSAGE = struct.Struct("<B7xI"), struct.Struct("<HHB3x")
_NEW_MESSAGE, _ORDERED_MESSAGE = struct.Struct("<BHB"), struct.Struct("<BHB2x")
_PAIR = struct.Struct("<QQ")

Read: TypeAlias = Callable[[int, int], bytes]
"""Gives the bytes at an offset; fewer than asked for only at the end of the file."""
Message: TypeAlias = tuple[int, int, bytes]
"""A type, flags and content."""


def damaged(what: str) -> PartError:
    return PartError(f"its HDF5 structure is damaged ({what})")


def messages(read: Read, address: int, summed: list[bytes] | None = None) -> Iterator[Message]:
    """An object's messages. The blocks that end in a checksum are added to `summed`, unchecked."""
    block = read(address, _FIRST_READ)
    is_new = block.startswith(b"OHDR\2")
    if len(block) < 16 or not (is_new or block[0] == 1):
        raise damaged("an object has no header")
    if is_new:
        flags = block[5]
        at = 6 + (16 if flags & 0x20 else 0) + (4 if flags & 0x10 else 0)
        start = at + (1 << (flags & 3))
        size = start + int.from_bytes(block[at:start], "little") + 4
        layout = _ORDERED_MESSAGE if flags & 4 else _NEW_MESSAGE
    else:
        start, size, layout = 16, 16 + _OLD_PREFIX.unpack_from(block)[1], _OLD_MESSAGE
    waiting = [(address, size, start)]
    for number, (address, size, at) in enumerate(waiting):
        block = read(address, size) if number or size > len(block) else block[:size]
        if len(block) != size or number > _MOST_BLOCKS:
            raise damaged("an object's header has no end")
        if is_new and summed is not None:
            summed.append(block)
        end = size - 4 * is_new
        while at + layout.size <= end:
            kind, length, flags = layout.unpack_from(block, at)
            at += layout.size + length
            if at > end or (kind == _CONTINUATION and length < _PAIR.size):
                raise damaged("an object's header is cut off")
            if kind == _CONTINUATION:
                place, count = _PAIR.unpack_from(block, at - length)
                waiting.append((place, count, 4 * is_new))
            elif kind:
                yield kind, flags, block[at - length : at]


def chunk_tree(layout: bytes) -> int | None:
    """The root of the chunk index, if this layout message is of the kind that Imaris writes."""
    is_usual = layout.startswith(b"\3\2") and len(layout) >= 11
    return int.from_bytes(layout[3:11], "little") if is_usual else None
