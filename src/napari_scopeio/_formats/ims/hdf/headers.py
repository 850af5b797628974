"""Parsing HDF5's object headers directly, for facts that h5py cannot give quickly.

Addresses and lengths are taken to be 8 bytes and to count from the start of the file.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from ...._errors import PartError
from ...._limits import MIB
from ...._storage.streams.files import Handle

LAYOUT, ATTRIBUTE, SYMBOL_TABLE, ATTRIBUTE_INFO = 8, 12, 17, 21
UNDEFINED = 2**64 - 1

_CONTINUATION = 16
_LARGEST_HEADER = 256 * MIB
_FIRST_READ = 512
_OLD_PREFIX, _OLD_MESSAGE = struct.Struct("<B7xI"), struct.Struct("<HHB3x")
_NEW_MESSAGE, _ORDERED_MESSAGE = struct.Struct("<BHB"), struct.Struct("<BHB2x")
_PAIR = struct.Struct("<QQ")
_ATTRIBUTE_SIZES, _HEAP = struct.Struct("<BBHHH"), struct.Struct("<5s3xQQQ")
_NO_FREE_BLOCK = 1
_EMPTY_NAME_BYTES = 8

Read: TypeAlias = Callable[[int, int], bytes]
"""Gives the bytes at an offset; fewer than asked for only at the end of the file."""
Message: TypeAlias = tuple[int, int, bytes]
"""A type, flags and content."""


def damaged(what: str) -> PartError:
    return PartError(f"its HDF5 structure is damaged ({what})")


def reader_of(handle: Handle) -> Read:
    def read(offset: int, count: int) -> bytes:
        count = min(count, handle.size - offset)
        return handle.read(offset, count, "a header") if count > 0 else b""

    return read


def messages(read: Read, address: int) -> Iterator[Message]:
    """An object's header messages. Checksums are not checked, so let HDF5 load it first."""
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
    waiting, room, seen = [(address, size, start)], _LARGEST_HEADER, set()
    for number, (address, size, at) in enumerate(waiting):
        if (room := room - size) < 0 or address in seen:
            raise damaged("an object's header has no end")
        seen.add(address)
        block = read(address, size) if number or size > len(block) else block[:size]
        if len(block) != size:
            raise damaged("an object's header is cut off")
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
    """The address of the chunk B-tree; None unless the layout is chunked and of version 3."""
    is_usual = layout.startswith(b"\3\2") and len(layout) >= 11
    return int.from_bytes(layout[3:11], "little") if is_usual else None


def has_dense_attributes(found: Iterable[Message]) -> bool:
    """Whether the attributes lie in a heap, and not in the header."""
    infos = (content for kind, _, content in found if kind == ATTRIBUTE_INFO)
    return any(info[2 + 2 * (info[1] & 1) :][:8] != b"\xff" * 8 for info in infos if info[1:])


def characters(found: Iterable[Message]) -> dict[bytes, bytes]:
    """The attributes that are stored as Imaris stores text: as a row of single characters."""
    texts = {}
    for kind, flags, content in found:
        if kind != ATTRIBUTE or flags & 2 or len(content) < _ATTRIBUTE_SIZES.size:
            continue
        version, sharing, *sizes = _ATTRIBUTE_SIZES.unpack_from(content)
        parts, at = [], 8 + (version == 3)
        for size in sizes:
            parts.append(content[at : at + size])
            at += size + (-size % 8 if version == 1 else 0)
        name, type_, space = parts
        is_text = type_[:1] == b"\x13" and type_[4:8] == b"\1\0\0\0" and space[1:2] == b"\1"
        if is_text and version <= 3 and (version == 1 or not sharing):
            count = int.from_bytes(space[8 if space[0] == 1 else 4 :][:8], "little")
            if at + count <= len(content):
                texts[name.rstrip(b"\0")] = content[at : at + count]
    return texts


def count_in_heap(read: Read, found: Iterable[Message], prefix: str) -> range | None:
    """The child numbers of an old-style group, if its name heap is just ``prefix 0``, ``1``, ….

    The heap keeps the names together, while the index that HDF5 lists is spread over the file. An
    edited heap also holds old bytes and link targets, so it gives None.
    """
    table = next((content for kind, _, content in found if kind == SYMBOL_TABLE), b"")
    head = read(_PAIR.unpack_from(table)[1], _HEAP.size) if len(table) >= _PAIR.size else b""
    if len(head) < _HEAP.size:
        return None
    signature, size, free, address = _HEAP.unpack(head)
    if signature != b"HEAP\0" or size > _LARGEST_HEADER:
        return None
    heap, used = read(address, size), size if free == _NO_FREE_BLOCK else free
    if used < size and heap[used : used + _PAIR.size] != _PAIR.pack(_NO_FREE_BLOCK, size - used):
        return None
    first = int(heap.startswith(f"{prefix} 1\0".encode(), _EMPTY_NAME_BYTES))
    at, number = _EMPTY_NAME_BYTES, first
    while at < used:
        name = f"{prefix} {number}\0".encode()
        name += bytes(-len(name) % 8)
        if not heap.startswith(name, at):
            return None
        at, number = at + len(name), number + 1
    return range(first, number) if at == used else None
