"""Walking the octrees of many surfaces at once, a level at a time. Every index is checked.

A node is one word: where its first child is (24 bits), which children it has (8), where its
first record is (24), and which children have a record (8). A record is four words, of which the
first two hold a distance code for each corner of a cell. All bits set means wholly inside.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..... import _limits
from ....._errors import PartError
from ..groups import Indices, counted, ranges, zyx
from .words import Take, Words

CORNERS = np.array([(number >> 2, number >> 1 & 1, number & 1) for number in range(8)])
"""Z, Y and X of each corner or child of a cell."""

_RECORD_WORDS, _RECORD_VALUES = 4, 8
_ZERO_CODE, _CODE_BITS = 4096, 0x1FFF
_JUST_OUTSIDE = -1e-9
_NODE_NUMBERS = 2**25
_BATCH_WORDS = 2**21
_BITS = np.arange(256)[:, np.newaxis] >> np.arange(8) & 1
_RANKS = np.cumsum(_BITS, axis=1) - _BITS

Filter: TypeAlias = Callable[[Indices, Indices, Indices], NDArray[np.bool_]]
"""Takes the surfaces, first corners and sizes of cells, and tells which are wanted."""


class Cells(NamedTuple):
    surfaces: Indices
    corners: Indices
    sizes: Indices
    values: NDArray[np.float32] | None
    """The signed distance at each corner, above 0 inside. None for cells wholly inside."""


def _require(is_sound: Any, fault: str) -> None:
    if not np.all(is_sound):
        raise PartError(f"its octree is damaged or of an unknown kind: {fault}")


class Octrees:
    def __init__(
        self,
        models: Any,
        details: Any,
        tables: Mapping[str, Any],
        words: Words,
        times: Indices,
        factor: float,
    ) -> None:
        self.words, self.times = words, times
        _require(len(details) == len(models) <= _limits.SURFACES, "a wrong number of surfaces")
        _require(models["DataCountPerChildNode"] == _RECORD_VALUES, "records of another size")
        _require(np.abs(models["Threshold"] - 0.5) < 1e-3, "another threshold")
        self._read_grids(models, tables["LevelInfo"], factor)
        self._read_blocks(models, tables["BlockInfo"], tables["SplitOffset"]["Data"])
        stated = {"NodeCount": self._node_counts, "DataCount": self._record_counts * _RECORD_VALUES}
        for name in stated.keys() & set(details.dtype.names):
            _require(details[name] == stated[name], f"its {name} differs from its blocks")

    def _read_grids(self, models: Any, levels: Any, factor: float) -> None:
        self._first_level, self._depths = ranges(models, "LevelInfo", len(levels))
        _require((self._depths > 0) & (self._depths <= _limits.OCTREE_LEVELS), "too many levels")
        sampling = zyx(levels, "Sampling")
        _require((sampling == 1) | (sampling == 2), "a level divides by more than 2")
        self._halves = sampling.astype(np.int64) - 1
        running = np.concatenate([np.zeros((1, 3), np.int64), np.cumsum(self._halves, axis=0)])
        self._spans = 1 << running[self._first_level + self._depths] - running[self._first_level]
        self.size: Indices = zyx(models, "Size").astype(np.int64)
        _require((self.size > 0) & (self.size <= self._spans), "a grid is larger than its tree")
        low, high = (zyx(models, f"Extend{end}") for end in ("Min", "Max"))
        _require((np.abs(low) < 1e15) & (low < high) & (high < 1e15), "an extent is not possible")
        self.low = low.astype(np.float64) * factor
        self.cell = (high.astype(np.float64) * factor - self.low) / self.size

    def _read_blocks(self, models: Any, table: Any, splits: Any) -> None:
        begins, counts = ranges(models, "BlockInfo", len(table))
        _require(counts > 0, "a surface has no block")
        owners, places = counted(counts)
        blocks = table[begins[owners] + places]
        self._roots = np.cumsum(counts) - counts
        self._nodes, self._node_room = ranges(blocks, "Node", self.words.count)
        self._records, leaf_words = ranges(blocks, "Leaf", self.words.count)
        self._record_room = leaf_words // _RECORD_WORDS
        self._node_counts = np.add.reduceat(self._node_room, self._roots)
        self._record_counts = np.add.reduceat(self._record_room, self._roots)
        self.word_counts = self._node_counts + self._record_counts * _RECORD_WORDS

        # The nodes of a block are split into runs, and each run has its children in one block.
        parents = blocks["ParentBlockIndex"].astype(np.int64)
        _require((parents >= 0) & (parents < counts[owners]), "a block has no parent")
        parents += self._roots[owners]
        children = np.flatnonzero(places)
        self._child_blocks = children[np.argsort(parents[children], kind="stable")]
        first_splits, split_counts = ranges(blocks, "SplitOffsets", len(splits))
        split_owners, split_places = counted(split_counts)
        _require(np.array_equal(split_owners, parents[self._child_blocks]), "a block is unlisted")
        ends = splits[first_splits[split_owners] + split_places].astype(np.int64)
        self._run_ends = split_owners * _NODE_NUMBERS + ends
        _require((ends >= 0) & (ends < _NODE_NUMBERS), "a run of nodes is too long")
        _require(np.diff(self._run_ends) >= 0, "runs of nodes are out of order")

    def check(self) -> None:
        for _ in self.cells(np.arange(len(self.size))):
            pass

    def cells(self, surfaces: Indices, is_wanted: Filter | None = None) -> Iterator[Cells]:
        """The cells that are wholly inside, and the smallest cells that the surfaces cross."""
        batches = np.cumsum(self.word_counts[surfaces]) // _BATCH_WORDS
        with self.words.reading() as take:
            for batch in np.split(surfaces, np.flatnonzero(np.diff(batches)) + 1):
                yield from self._walk(batch, take, is_wanted)

    def _walk(self, batch: Indices, take: Take, is_wanted: Filter | None) -> Iterator[Cells]:
        surfaces, blocks, numbers = batch, self._roots[batch], np.zeros(len(batch), np.int64)
        corners, sizes = np.zeros((len(batch), 3), np.int64), self._spans[batch]
        nodes_left, records_left = self._node_counts[batch].sum(), self._record_counts[batch].sum()
        depth = 0
        while len(surfaces):
            # Nodes that share their children could otherwise make a tree of any size.
            nodes_left -= len(surfaces)
            _require(nodes_left >= 0, "nodes are used twice")
            _require(numbers < self._node_room[blocks], "a node lies outside its block")
            nodes = take(self._nodes[blocks] + numbers).view(np.int64)
            child_masks, record_masks = nodes >> 24 & 255, nodes >> 56 & 255
            rows, which = np.nonzero(_BITS[child_masks | record_masks])
            halves = self._halves[self._first_level[surfaces] + depth][rows]
            _require(CORNERS[which] <= halves, "a cell lies outside its parent")
            surfaces, sizes = surfaces[rows], sizes[rows] >> halves
            corners = corners[rows] + CORNERS[which] * sizes
            wanted = is_wanted(surfaces, corners, sizes) if is_wanted else True
            is_last = self._depths[surfaces] == depth + 1

            at = np.flatnonzero(_BITS[record_masks[rows], which] & wanted)
            owners = rows[at]
            records = (nodes[owners] >> 32 & 0xFFFFFF) // _RECORD_VALUES
            records += _RANKS[record_masks[owners], which[at]]
            records_left -= len(at)
            _require(records_left >= 0, "records are used twice")
            _require(records < self._record_room[blocks[owners]], "a record is outside its block")
            starts = self._records[blocks[owners]] + records * _RECORD_WORDS
            codes = take(starts[:, np.newaxis] + np.arange(2)).astype("<u8").view("<u2")
            is_inside = (codes == 0xFFFF).all(axis=1)
            is_crossed = is_last[at] & ~is_inside
            inside, crossed = at[is_inside], at[is_crossed]
            yield Cells(surfaces[inside], corners[inside], sizes[inside], None)
            values = _distances(codes[is_crossed])
            yield Cells(surfaces[crossed], corners[crossed], sizes[crossed], values)

            at = np.flatnonzero(_BITS[child_masks[rows], which] & wanted)
            _require(~is_last[at], "a node lies below the last level")
            owners = rows[at]
            blocks = self._block_below(blocks[owners], numbers[owners])
            numbers = (nodes[owners] & 0xFFFFFF) + _RANKS[child_masks[owners], which[at]]
            surfaces, corners, sizes, depth = surfaces[at], corners[at], sizes[at], depth + 1
        _require(is_wanted or not (nodes_left or records_left), "a part of it is never reached")

    def _block_below(self, blocks: Indices, numbers: Indices) -> Indices:
        runs = np.searchsorted(self._run_ends, blocks * _NODE_NUMBERS + numbers, "right")
        _require(runs < len(self._run_ends), "a node's children have no block")
        _require(self._run_ends[runs] // _NODE_NUMBERS == blocks, "a node's children have no block")
        return self._child_blocks[runs]


def _distances(codes: NDArray[np.uint16]) -> NDArray[np.float32]:
    roots = ((codes & _CODE_BITS).astype(np.float32) - _ZERO_CODE) / _ZERO_CODE
    return np.where(roots == 0, np.float32(_JUST_OUTSIDE), roots * np.abs(roots))
