"""Reading HDF5 with links followed by us, so that a file cannot point us anywhere it likes."""

import re
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from ... import _limits
from ..._errors import PartError, ScopeioError
from ..._storage.files import FileRef
from ..._text import decode_text, one_line, quoted

_LINK_DEPTH = 16
_LONGEST_TEXT = 16 * _limits.MIB
_LARGEST_TABLE = 4096 * _limits.MIB
# h5py turns the library's errors into all of these.
_HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError)


@contextmanager
def hdf5_errors() -> Iterator[None]:
    try:
        yield
    except _HDF5_ERRORS as error:
        if "truncated file" in str(error):
            raise PartError("the file is cut off; copy it again") from error
        raise PartError(f"its HDF5 structure is damaged ({one_line(str(error))})") from error


@dataclass(frozen=True)
class Store:
    """An IMS file, and the folders in which its external links may look."""

    file: FileRef
    folder: Path
    opening: str = field(default_factory=lambda: uuid.uuid4().hex)
    _linked: dict[Path, FileRef] = field(default_factory=dict, compare=False)

    @property
    def identity(self) -> object:
        """Linked files can change while this one does not, so then each opening is its own."""
        return self.opening if self._linked else (self.file, self.folder)

    @contextmanager
    def open(self) -> Iterator["Node"]:
        """The root group. Every file reached from it is closed on exit."""
        with ExitStack() as stack, hdf5_errors():
            yield _Session(self, stack).root(self.file)

    def linked_file(self, name: str) -> FileRef:
        # Windows rules read both kinds of separator. A path that leads out of the folder is
        # from where the data was recorded, so only its last part is used.
        link = PureWindowsPath(name)
        parts = link.parts[-1:] if link.anchor or ".." in link.parts else link.parts
        for folder in (self.folder, self.file.path.parent):
            candidate = folder.joinpath(*parts)
            if not any(":" in part for part in parts) and candidate.is_file():
                return self._as_first_seen(candidate)
        raise PartError(f"it links to {quoted(link.name)}, which is not in the same folder")

    def _as_first_seen(self, path: Path) -> FileRef:
        if not self._linked:
            # Links to later time points are followed late, when their files may have changed.
            with suppress(OSError, ScopeioError):
                for sibling in path.parent.iterdir():
                    if sibling.suffix == path.suffix and sibling.is_file():
                        self._linked.setdefault(sibling, FileRef.of(sibling))
        return self._linked.setdefault(path, FileRef.of(path))


class _Session:
    def __init__(self, store: Store, stack: ExitStack) -> None:
        self.store, self._stack = store, stack
        self._roots: dict[FileRef, Node] = {}

    def root(self, file: FileRef) -> "Node":
        if file not in self._roots:
            # Given a file object, HDF5 takes no lock and does not mind other handles.
            handle = self._stack.enter_context(file.open())
            opened = self._stack.enter_context(h5py.File(handle.raw, "r", rdcc_nbytes=0))
            self._roots[file] = Node(opened, file, self)
        return self._roots[file]


class Node:
    """A group or dataset, and the file that it really is in."""

    def __init__(self, item: Any, file: FileRef, session: _Session) -> None:
        self.item, self.file, self._session = item, file, session

    @property
    def is_group(self) -> bool:
        return isinstance(self.item, h5py.Group)

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self._raw_names() if isinstance(name, str)]

    def _raw_names(self) -> list[str | bytes]:
        names: list[bytes] = []
        if self.is_group:
            self.item.id.links.iterate(names.append)
        return [name.decode() if name.isascii() else name for name in names]

    def children(self) -> Iterator[tuple[str, "Node"]]:
        for name in self._raw_names():
            if (child := self._child(name, _LINK_DEPTH)) is not None:
                yield name if isinstance(name, str) else decode_text(name), child

    def numbered(self, prefix: str) -> list[int]:
        """The numbers of the children named like ``TimePoint 12``, ascending."""
        pattern = re.compile(f"{prefix} (0|[1-9][0-9]{{0,8}})")
        return sorted(int(match[1]) for match in map(pattern.fullmatch, self.names) if match)

    def get(self, path: str, depth: int = _LINK_DEPTH) -> "Node | None":
        node: Node | None = self._session.root(self.file) if path.startswith("/") else self
        for name in path.split("/"):
            if node is not None and name not in ("", "."):
                node = node._child(name, depth)
        return node

    def require(self, path: str) -> "Node":
        node = self.get(path)
        if node is None:
            raise PartError(f"{quoted(path)} is missing")
        return node

    def _child(self, name: str | bytes, depth: int) -> "Node | None":
        key = name.encode() if isinstance(name, str) else name
        if not self.is_group or not self.item.id.links.exists(key):
            return None
        links = self.item.id.links
        kind = links.get_info(key).type
        if kind == h5py.h5l.TYPE_HARD:
            return Node(self.item[key], self.file, self._session)
        if depth == 0:
            raise PartError("its links run in a circle")
        # Halving bounds the work even where each link's path holds more links.
        if kind == h5py.h5l.TYPE_SOFT:
            return self.get(decode_text(links.get_val(key)), depth // 2)
        file_name, path = map(decode_text, links.get_val(key))
        root = self._session.root(self._session.store.linked_file(file_name))
        return root.get(path, depth // 2)

    @property
    def dataset(self) -> Any:
        """The h5py dataset, provided that its data is in this file."""
        if not isinstance(self.item, h5py.Dataset) or self.item.shape is None:
            raise PartError(f"{quoted(str(self.item.name))} is not a dataset")
        if self.item.external or self.item.is_virtual:
            raise PartError("its data is declared to lie in other files, which is not followed")
        return self.item

    def table(self, limit: int = _LARGEST_TABLE) -> Any:
        """All of a dataset that is not pixels."""
        dataset = self.dataset
        stored = min(dataset.id.get_storage_size(), self.file.size)
        if dataset.nbytes > min(limit, stored * _limits.DEFLATE_RATIO + _limits.MIB):
            raise PartError(f"{quoted(str(dataset.name))} declares {dataset.nbytes} bytes")
        return dataset[()]

    def text(self, name: str | bytes) -> str | None:
        """An attribute as text."""
        key = name.encode() if isinstance(name, str) else name
        if not h5py.h5a.exists(self.item.id, key):
            return None
        attribute = h5py.h5a.open(self.item.id, key)
        kind = attribute.get_type()
        if isinstance(kind, h5py.h5t.TypeStringID) and kind.get_size() == 1:
            # Imaris's own form, read without conversion: several times quicker than `attrs`.
            count = attribute.get_space().get_simple_extent_npoints()
            characters = np.empty(min(count, self.file.size), "S1")
            if 0 < count == len(characters):
                attribute.read(characters, mtype=kind)
                return decode_text(characters.tobytes())
        return _as_text(self.item.attrs[key])

    def texts(self) -> dict[str, str]:
        """A section of DataSetInfo: attributes, and datasets for the values that are long."""
        values = {}
        for name in self.item.attrs:
            key = name if isinstance(name, str) else decode_text(name)
            values[key] = self.text(name) or ""
        for name, child in self.children():
            if not child.is_group:
                values[unescape(name)] = _as_text(child.table(_LONGEST_TEXT))
        return values


def _as_text(value: Any) -> str:
    if isinstance(value, h5py.Empty):
        return ""
    array = np.atleast_1d(value).ravel()
    if array.dtype == "S1":
        return decode_text(array.tobytes())
    words = [
        decode_text(item if isinstance(item, bytes) else str(item).encode(errors="surrogateescape"))
        for item in array.tolist()
    ]
    return ("" if all(len(word) <= 1 for word in words) and array.dtype.kind in "OU" else " ").join(
        words
    )


def escape(name: str) -> str:
    return name.replace("%", "%p").replace("/", "%s")


def unescape(name: str) -> str:
    return name.replace("%s", "/").replace("%p", "%")
