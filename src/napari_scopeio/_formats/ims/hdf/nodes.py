"""Reading HDF5. We follow links ourselves, so that a file cannot make us read any other file."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .... import _limits
from ...._decoding import decode_text
from ...._errors import PartError
from ...._forking import cached_property
from ...._places import Place, Url
from ...._storage import pool
from ...._storage.streams.files import FileRef
from ...._text import one_line, quoted
from . import headers
from .collector import collector_paused
from .links import Links
from .paging import PagedHandle
from .remote_links import RemoteLinks

pool.pause_at_fork()

_LINK_DEPTH = 16
_LONGEST_LISTED = 2048
_LARGEST_TABLE = 4096 * _limits.MIB
_CONTROL_CODE = re.compile(rb"[\x00-\x08\x0e-\x1f]")
# The exception types that h5py raises for errors of the HDF5 library.
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError)


@contextmanager
def hdf5_errors() -> Iterator[None]:
    try:
        yield
    except HDF5_ERRORS as error:
        if "truncated file" in str(error):
            raise PartError("the file is cut off; copy it again") from error
        raise PartError(f"its HDF5 structure is damaged ({one_line(str(error))})") from error


class Store:
    """An IMS file, and the files that its external links lead to."""

    def __init__(self, file: FileRef, shown: Place) -> None:
        self.file, self.folder = file, shown.parent
        self.links: Any = (
            RemoteLinks(shown) if isinstance(shown, Url) else Links(shown, Path(file.path))
        )
        self._linked: dict[tuple[Place | None, str], FileRef] = {}

    @property
    def identity(self) -> object:
        """A key for the pixels; new at each opening if linked files could change unnoticed."""
        return self.file.opening if self._linked else (self.file.version, self.folder)

    @contextmanager
    def open(self, page_bytes: int = 0) -> Iterator["Node"]:
        """The root group. Every file reached from it is closed on exit.

        With `page_bytes`, the file is read in pieces of that size, for one thread only.
        """
        with ExitStack() as stack, hdf5_errors():
            if isinstance(self.file.path, Url):
                stack.enter_context(collector_paused())
            yield _Session(self, stack, page_bytes).root(self.file)

    def linked_file(self, text: str, holder: FileRef, root: "Node") -> FileRef:
        """The file that a link means. `holder` is the file that the link is in."""
        place = (None if holder == self.file else holder.path, text)
        if place not in self._linked:
            self._linked.setdefault(place, self.links.open(text, place[0], root.external_links))
        return self._linked[place]


class _Session:
    def __init__(self, store: Store, stack: ExitStack, page_bytes: int) -> None:
        self.store, self._stack, self._page_bytes = store, stack, page_bytes
        self.readers: dict[FileRef, headers.Read] = {}
        """A byte reader for each file whose object headers `headers` can parse."""
        self._roots: dict[FileRef, Node] = {}
        # Break the cycle between nodes and session, so that they are freed at once.
        stack.callback(self._roots.clear)

    def root(self, file: FileRef) -> "Node":
        if file not in self._roots:
            # Given a file object, HDF5 takes no lock and does not mind other handles.
            handle = self._stack.enter_context(file.open())
            handle = PagedHandle(handle, self._page_bytes) if self._page_bytes else handle
            opened = self._stack.enter_context(h5py.File(handle.raw, "r", rdcc_nbytes=0))
            properties = opened.id.get_create_plist()
            if properties.get_sizes() == (8, 8) and not properties.get_userblock():
                self.readers[file] = headers.reader_of(handle)
            self._roots[file] = Node(opened, file, self)
        return self._roots[file]


class Node:
    """A group or dataset, and the file that it really is in."""

    def __init__(
        self, item: Any, file: FileRef, session: _Session, address: int | None = None
    ) -> None:
        self.item, self.file, self._session = item, file, session
        self.address = address
        """The file offset of the object's header."""

    @property
    def is_group(self) -> bool:
        return isinstance(self.item, h5py.Group)

    @property
    def reader(self) -> headers.Read | None:
        return self._session.readers.get(self.file)

    def messages(self) -> list[headers.Message] | None:
        """The messages in the object's header; None if only HDF5 can parse them."""
        if self.reader is None or self.address is None:
            return None
        return list(headers.messages(self.reader, self.address))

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
            if (child := self.child(name, _LINK_DEPTH)) is not None:
                yield name if isinstance(name, str) else decode_text(name), child

    def numbered(self, prefix: str) -> list[int]:
        """The numbers of the children named like ``TimePoint 12``, ascending."""
        pattern = re.compile(f"{prefix} (0|[1-9][0-9]{{0,8}})")
        return sorted(int(match[1]) for match in map(pattern.fullmatch, self.names) if match)

    def numbered_quickly(
        self, prefix: str, many: int, is_expected: Callable[[int], bool]
    ) -> list[int]:
        """Like `numbered`, in a few reads however many children there are.

        The shortcut is tried only if child number `many` exists. `is_expected(count)` tells whether
        the rest of the file confirms that number of children.
        """
        if self.reader is None or not self.has(f"{prefix} {many}"):
            return self.numbered(prefix)
        messages = self.messages() or ()
        if numbers := headers.count_in_heap(self.reader, messages, prefix):
            return list(numbers) if self.has(f"{prefix} {numbers[-1]}") else self.numbered(prefix)
        # New-style groups store their child count. A gap in the numbers shows up on reading.
        is_old = any(kind == headers.SYMBOL_TABLE for kind, _, _ in messages)
        if is_old or not self.has(f"{prefix} {_LONGEST_LISTED}"):
            return self.numbered(prefix)
        count = len(self.item)
        present = [self.has(f"{prefix} {n}") for n in (0, count - 1, count)]
        is_whole = present == [True, True, False] and is_expected(count)
        return list(range(count)) if is_whole else self.numbered(prefix)

    def has(self, name: str) -> bool:
        """Whether the group lists this child, even as a link that leads nowhere."""
        return self.is_group and bool(self.item.id.links.exists(name.encode()))

    def is_plain(self, name: str) -> bool:
        """Whether a child is stored here, rather than linked."""
        return bool(self.item.id.links.get_info(name.encode()).type == h5py.h5l.TYPE_HARD)

    def get(self, path: str, depth: int = _LINK_DEPTH) -> "Node | None":
        node: Node | None = self._session.root(self.file) if path.startswith("/") else self
        for name in path.split("/"):
            if node is not None and name not in ("", "."):
                node = node.child(name, depth)
        return node

    def require(self, path: str) -> "Node":
        node = self.get(path)
        if node is None:
            raise PartError(f"{quoted(path)} is missing")
        return node

    def child(self, name: str | bytes, depth: int) -> "Node | None":
        key = name.encode() if isinstance(name, str) else name
        if not self.is_group or not self.item.id.links.exists(key):
            return None
        links = self.item.id.links
        link = links.get_info(key)
        if link.type == h5py.h5l.TYPE_HARD:
            return Node(self.item[key], self.file, self._session, link.u)
        if depth == 0:
            raise PartError("its links run in a circle")
        # A link's path can hold more links. Halving the allowed depth keeps the work bounded.
        if link.type == h5py.h5l.TYPE_SOFT:
            return self.get(decode_text(links.get_val(key)), depth // 2)
        file_name, path = map(decode_text, links.get_val(key))
        session = self._session
        linked = session.store.linked_file(file_name, self.file, session.root(self.file))
        return session.root(linked).get(path, depth // 2)

    def external_links(self) -> list[str]:
        """The file named by each external link below this group. None of them is followed."""
        links, names = self.item.id.links, []
        links.visit(
            lambda name, link: names.append(name) if link.type == h5py.h5l.TYPE_EXTERNAL else None,
            info=True,
        )
        return [decode_text(links.get_val(name)[0]) for name in names]

    @property
    def dataset(self) -> Any:
        """The h5py dataset, provided that its data is in this file."""
        if not isinstance(self.item, h5py.Dataset) or self.item.shape is None:
            raise PartError(f"{quoted(str(self.item.name))} is not a dataset")
        self.require_own_data()
        return self.item

    def require_own_data(self) -> None:
        if isinstance(self.item, h5py.Dataset) and (self.item.external or self.item.is_virtual):
            raise PartError("its data is declared to lie in other files, which is not followed")

    def table(self, limit: int = _LARGEST_TABLE) -> Any:
        """Read a whole dataset that is not pixels."""
        return self.plausible_dataset(limit)[()]

    def plausible_dataset(self, limit: int) -> Any:
        """The dataset, unless it declares more bytes than `limit` or than its storage can hold."""
        dataset = self.dataset
        stored = min(dataset.id.get_storage_size(), self.file.size)
        if dataset.nbytes > min(limit, stored * _limits.DEFLATE_RATIO + _limits.MIB):
            raise PartError(f"{quoted(str(dataset.name))} declares {dataset.nbytes} bytes")
        return dataset

    def text(self, name: str | bytes) -> str | None:
        """An attribute as text."""
        key = name.encode() if isinstance(name, str) else name
        owner = self.item.id
        if not h5py.h5a.exists(owner, key):
            return None
        attribute = h5py.h5a.open(owner, key)
        kind = attribute.get_type()
        if isinstance(kind, h5py.h5t.TypeStringID) and kind.get_size() == 1:
            # Imaris stores text as single characters. A direct read is much quicker than `attrs`.
            count = h5py.h5a.get_info(attribute).data_size
            if 0 < count <= self.file.size:
                characters = np.empty(count, "S1")
                attribute.read(characters, mtype=kind)
                return decode_text(characters.tobytes())
        return _as_text(self.item.attrs[key])

    def many_texts(self, names: Iterable[str]) -> list[str | None]:
        """Like `text` for each name, but in one pass over the header instead of one per name."""
        found = headers.characters(self.messages() or ())
        return [decode_text(raw) if (raw := found.get(n.encode())) else self.text(n) for n in names]

    def texts(self) -> dict[str, str]:
        """Read a section of DataSetInfo. Short values are attributes, and long ones datasets."""
        values = {}
        for name in self.item.attrs:
            key = name if isinstance(name, str) else decode_text(name)
            values[key] = self.text(name) or ""
        for name, child in self.children():
            if not child.is_group:
                values[unescape(name)] = _as_text(child.table(_limits.TEXT_BYTES))
        return values


def _as_text(value: Any) -> str:
    if isinstance(value, h5py.Empty):
        return ""
    array = np.atleast_1d(value).ravel()
    if array.dtype == "S1" or (np.ndim(value) and _spells_text(array)):
        return decode_text(array.tobytes())
    words = [
        decode_text(item if isinstance(item, bytes) else str(item).encode(errors="surrogateescape"))
        for item in array.tolist()
    ]
    return ("" if all(len(word) <= 1 for word in words) and array.dtype.kind in "OU" else " ").join(
        words
    )


def _spells_text(array: Any) -> bool:
    """Whether 8-bit integers are really text, as some writers store it: no control codes."""
    is_bytes = array.dtype.kind in "iu" and array.dtype.itemsize == 1
    return is_bytes and not _CONTROL_CODE.search(array.tobytes().rstrip(b"\0"))


def escape(name: str) -> str:
    return name.replace("%", "%p").replace("/", "%s")


def unescape(name: str) -> str:
    return name.replace("%s", "/").replace("%p", "%")
