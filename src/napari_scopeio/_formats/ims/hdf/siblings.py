"""The layouts of many volumes that differ only in where their chunks are, as in a movie.

h5py takes a millisecond to describe a dataset. So it describes the first dataset only, and the
other headers are compared with the first, byte for byte. Datasets that differ are left to h5py.
"""

from collections.abc import Iterable

import h5py

from ...._errors import PartError
from ...._storage.arrays.regions import Shape
from . import headers
from .chunk_index import ChunkIndex, read_node
from .chunks import Layout
from .headers import Message
from .nodes import HDF5_ERRORS, Node

# Attributes and the times of changes have no bearing on the pixels.
_IGNORED = (headers.ATTRIBUTE, headers.ATTRIBUTE_INFO, 14, 18)
_SIZE_NAMES = ("ImageSizeZ", "ImageSizeY", "ImageSizeX")


def _essence(found: Iterable[Message]) -> tuple[list[Message], int | None]:
    """Split a dataset's header messages into those to compare, and its chunk index's address."""
    kept, root = [], None
    for kind, flags, content in found:
        if kind == headers.LAYOUT:
            root, content = headers.chunk_tree(content), content[:3] + content[11:]
        if kind not in _IGNORED:
            kept.append((kind, flags, content))
    return kept, root


def _size_attributes(found: list[Message]) -> list[bytes] | None:
    """The messages of a group's ImageSize attributes; None if they are not in the header."""
    sizes = [
        content
        for kind, flags, content in found
        if kind == headers.ATTRIBUTE and (flags & 2 or b"ImageSize" in content)
    ]
    return None if not sizes and headers.has_dense_attributes(found) else sorted(sizes)


class Siblings:
    """Compares volumes with a reference: the group `channel` below `level`, with `layout`."""

    def __init__(self, level: Node, channel: Node, layout: Layout) -> None:
        self._level, self._layout = level, layout
        data = channel.require("Data")
        self._essence, root = _essence(data.messages() or [])
        self._sizes = _size_attributes(channel.messages() or [])
        self._size_texts = [channel.text(name) for name in _SIZE_NAMES]
        self._chunks = layout.chunks[-data.dataset.ndim :]
        is_here = level.file == channel.file == layout.file
        self._read = level.reader if is_here and layout.is_direct and root is not None else None
        self._group = level.item.id

    def layout_of(self, time_point: str, channel: str) -> Layout | None:
        """A volume's layout; None if it is linked, damaged, or differs in more than addresses."""
        try:
            return self._compared(self._read, f"{time_point}/{channel}") if self._read else None
        except (PartError, *HDF5_ERRORS):
            return None

    def _compared(self, read: headers.Read, path: str) -> Layout | None:
        name, addresses = f"{path}/Data".encode(), []
        for end in (path.index("/"), len(path), len(name)):
            link = self._group.links.get_info(name[:end])
            if link.type != h5py.h5l.TYPE_HARD:
                return None
            addresses.append(link.u)
        self._group.get_comment(name)  # the cheapest call that has HDF5 check the header
        essence, root = _essence(headers.messages(read, addresses[2]))
        if essence != self._essence or root is None or root == headers.UNDEFINED:
            return None
        sizes = _size_attributes(list(headers.messages(read, addresses[1])))
        if sizes is None:
            if self._level.require(path).many_texts(_SIZE_NAMES) != self._size_texts:
                return None
        elif sizes != self._sizes:
            return None
        if self._layout.tree is not None:
            return self._layout._replace(tree=ChunkIndex(self._layout.file, root, self._chunks))
        node = read_node(read, root, self._chunks)
        places = (_place(corner, self._layout.chunks) for corner in node.corners)
        listed = dict(zip(places, node.children, strict=True))
        return None if node.height else self._layout._replace(addresses=listed)


def _place(corner: Shape, chunks: Shape) -> Shape:
    z, y, x = (0, *corner)[-3:]
    return z // chunks[0], y // chunks[1], x // chunks[2]
