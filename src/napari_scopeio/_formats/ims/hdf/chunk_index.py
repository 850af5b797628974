"""Finding chunks in HDF5's version 1 B-tree.

h5py can list all addresses or read one chunk under its lock, but not look a few addresses up.
"""

import bisect
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from operator import lt, mod, mul
from typing import NamedTuple, TypeAlias

from ...._storage.arrays.regions import Shape
from ...._storage.cache import CACHE
from ...._storage.streams.files import FileRef, Handle
from .headers import UNDEFINED, Read, damaged, reader_of

Address: TypeAlias = tuple[int, int, int]
"""A chunk's offset, its size, and the mask of the filters that it skips."""

_HEAD = struct.Struct("<5sBH16x")
_ENTRIES = {rank: struct.Struct(f"<II{rank}Q8xQ") for rank in (2, 3)}
_USUAL_ENTRIES = 64
_BYTES_PER_ENTRY = 300


class TreeNode(NamedTuple):
    height: int
    corners: list[Shape]
    """For each child, the first voxel of its first chunk."""
    children: list[Address]

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_ENTRY * len(self.corners)


def _node_bytes(rank: int, count: int = _USUAL_ENTRIES) -> int:
    return _HEAD.size + count * _ENTRIES[rank].size


def read_node(read: Read, address: int, chunks: Shape) -> TreeNode:
    """Read one node of the B-tree. `chunks` has as many axes as the dataset."""
    data = read(address, _node_bytes(len(chunks)))
    signature, height, count = _HEAD.unpack(data[: _HEAD.size].ljust(_HEAD.size))
    size = _node_bytes(len(chunks), count)
    if signature != b"TREE\1" or (size > len(data) and len(data := read(address, size)) < size):
        raise damaged("a part of its chunk index is missing")
    entries = list(_ENTRIES[len(chunks)].iter_unpack(data[_HEAD.size : size]))
    corners = [entry[2:-1] for entry in entries]
    if not all(map(lt, corners, corners[1:])) or any(any(map(mod, c, chunks)) for c in corners):
        raise damaged("its chunk index is out of order")
    return TreeNode(height, corners, [(entry[-1], entry[0], entry[1]) for entry in entries])


@dataclass(frozen=True)
class ChunkIndex:
    file: FileRef
    root: int
    chunks: Shape
    """The chunk shape, with as many axes as the dataset."""

    def find(self, handle: Handle, places: Iterable[Shape]) -> dict[Shape, Address]:
        """The addresses of the chunks at these grid places. Unwritten chunks are left out."""
        rank, found = len(self.chunks), {}
        corners = [(tuple(map(mul, place[-rank:], self.chunks)), place) for place in places]
        sought = {} if self.root == UNDEFINED else {self.root: corners}
        height = None
        # Walk one tree level at a time, so that its nodes are requested from a server together.
        while sought:
            nodes, sought = sought, {}
            unknown = (at for at in nodes if (self.file.cache_key, "tree", at) not in CACHE)
            handle.expect((at, min(_node_bytes(rank), handle.size - at)) for at in unknown)
            row = [(self._node(handle, address), wanted) for address, wanted in nodes.items()]
            height = row[0][0].height if height is None else height - 1
            for node, wanted in row:
                if node.height != height:
                    raise damaged("its chunk index is out of order")
                for corner, place in wanted:
                    index = bisect.bisect_right(node.corners, corner) - 1
                    if index >= 0 and height:
                        sought.setdefault(node.children[index][0], []).append((corner, place))
                    elif index >= 0 and node.corners[index] == corner:
                        found[place] = node.children[index]
        return found

    def _node(self, handle: Handle, address: int) -> TreeNode:
        key = self.file.cache_key, "tree", address
        return CACHE.get(key, lambda: read_node(reader_of(handle), address, self.chunks))
