"""The section TimeInfo, which has an attribute for each time point."""

from collections.abc import Iterable
from contextlib import nullcontext

from .... import _limits
from .. import info
from ..hdf.nodes import Node, Store

_PLANNED = "FileTimePoints"
_FEW_STAMPS = 64
_PAGE_BYTES_PER_STAMP = 128


class Stamps:
    def __init__(self, store: Store, root: Node, suffix: str) -> None:
        self._store, self._root, self._path = store, root, f"DataSetInfo{suffix}/TimeInfo"
        self._known: dict[str, str | None] = {}

    def _texts(self, names: list[str]) -> list[str | None]:
        if new := [name for name in (_PLANNED, *names) if name not in self._known]:
            # HDF5 reads a few stamps at a time. They lie together, so read large pages.
            page_bytes = min(_PAGE_BYTES_PER_STAMP * len(new), 8 * _limits.MIB)
            is_short = len(new) <= _FEW_STAMPS
            with nullcontext(self._root) if is_short else self._store.open(page_bytes) as root:
                node = root.get(self._path)
                texts = node.many_texts(new) if node else [None] * len(new)
            self._known.update(zip(new, texts, strict=True))
        return [self._known[name] for name in names]

    def of(self, time_points: Iterable[int]) -> list[str | None]:
        return self._texts([f"TimePoint{number + 1}" for number in time_points])

    @property
    def planned(self) -> float | None:
        """The number of time points that the acquisition was meant to have."""
        return info.number(self._texts([_PLANNED])[0])

    def reach(self, count: int) -> bool:
        """Whether time point `count` - 1 has a stamp, and no fewer than `count` were planned."""
        return bool(self.of([count - 1])[0]) and (self.planned or count) >= count

    def number_exactly(self, count: int) -> bool:
        *texts, beyond = self.of(range(count + 1))
        return all(texts) and not beyond
