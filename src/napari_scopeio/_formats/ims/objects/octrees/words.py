"""The table BlockData, as one long row of 8-byte words that is read where needed."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..... import _limits
from ....._errors import PartError
from ....._places import Place
from ....._storage.cache import CACHE
from ...hdf.nodes import Node, Store
from ..groups import Indices

Take: TypeAlias = Callable[[Indices], NDArray[np.uint64]]


class Words(Protocol):
    count: int
    identity: object

    @property
    def files(self) -> set[Place]: ...

    def reading(self) -> Any:
        """Open BlockData, and yield a function that returns its 8-byte words at given indices."""


class StoredWords:
    def __init__(self, store: Store, path: str, node: Node) -> None:
        dataset = node.plausible_dataset(_limits.OCTREE_WORDS * 8)
        if dataset.ndim != 2 or dataset.dtype.kind not in "iu" or dataset.dtype.itemsize != 8:
            raise PartError("its BlockData has a layout that is not known")
        self._store, self._path, self._width = store, path, dataset.shape[1]
        self.count = dataset.size
        self.identity: object = store.identity, path
        self._files = store.file, node.file
        if max(self._width, math.prod(dataset.chunks or ())) * 8 > _limits.TABLE_CHUNK_BYTES:
            raise PartError(f"its BlockData declares {dataset.nbytes} bytes")

    @property
    def files(self) -> set[Place]:
        """The files' current paths. A save may have renamed one."""
        return {file.location for file in self._files}

    @contextmanager
    def reading(self) -> Iterator[Take]:
        with self._store.file.watched(), ExitStack() as stack:
            key = self._store.file.cache_key, self._path

            @cache
            def dataset() -> Any:
                return stack.enter_context(self._store.open()).require(self._path).dataset

            def load(row: int) -> NDArray[np.uint64]:
                return np.asarray(dataset()[row]).astype(np.uint64)

            def take(indices: Indices) -> NDArray[np.uint64]:
                rows, columns = np.divmod(indices.ravel(), self._width)
                order = np.argsort(rows, kind="stable")
                words = np.empty(len(rows), np.uint64)
                for part in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
                    if len(part):
                        row = int(rows[part[0]])
                        stored = CACHE.get((*key, row), partial(load, row))
                        words[part] = stored[columns[part]]
                return words.reshape(indices.shape)

            yield take
