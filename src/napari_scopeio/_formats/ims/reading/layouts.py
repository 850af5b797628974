"""Where each volume of a channel is stored, checked against the first one's size and type."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._errors import PartError
from ...._storage.arrays.regions import Shape
from ...._storage.cache import CACHE
from ...._text import shape_text
from ..hdf import chunks
from ..hdf.chunks import Layout
from ..hdf.nodes import Node, Store, hdf5_errors
from ..hdf.siblings import Siblings
from .levels import Level

_FRAMES_AHEAD = 32


def stated_size(channel: Node) -> Shape | None:
    """Read a volume's true size, without its padding. Give None if the file does not state it."""
    texts = [(channel.text(f"ImageSize{name}") or "").strip() for name in "ZYX"]
    if not texts[0] and channel.require("Data").dataset.ndim == 2:
        texts[0] = "1"
    is_stated = all(text.isascii() and text.isdigit() and len(text) < 20 for text in texts)
    return tuple(map(int, texts)) if is_stated else None


def require_room(stored: Shape, size: Shape) -> None:
    if any(have < need for have, need in zip(stored, size, strict=True)):
        raise PartError(f"it stores {shape_text(stored)} voxels, fewer than {shape_text(size)}")


@dataclass(frozen=True)
class Layouts:
    store: Store
    level: Level
    channel: int
    size: Shape
    dtype: np.dtype[Any]
    token: str

    def _key(self, time: int) -> object:
        return self.store.file.cache_key, self.token, time

    def at(self, time: int) -> Layout | None:
        """A volume's layout; None if the volume was never written."""

        def describe() -> Layout | None:
            with self.store.open() as root:
                channel = self.level.volume(root, time, self.channel)
                return self._checked(channel) if channel else None

        key = self._key(time)
        if key not in CACHE:
            self.survey(self._coming(time))
        layout = CACHE.get(key, describe)
        if layout is None or layout.file == self.store.file:
            return layout
        with layout.file.watched():  # a linked file that was touched is described anew
            touches = layout.file.touches
        return CACHE.get((key, touches), describe) if touches else layout

    def _checked(self, channel: Node) -> Layout:
        size, layout = stated_size(channel), chunks.describe(channel)
        require_room(layout.shape, self.size)
        if size not in (None, self.size) or layout.dtype.newbyteorder("=") != self.dtype:
            raise PartError("its size or type differs from that of the first time point")
        return layout

    def _coming(self, time: int) -> range:
        """The time points to describe ahead, if the two before `time` suggest playback."""
        if not self.store.file.is_slow:
            for step in (1, -1):
                if all(self._key(time - n * step) in CACHE for n in (1, 2)):
                    return range(len(self.level.time_points))[time::step][:_FRAMES_AHEAD]
        return range(0)

    def survey(self, times: Sequence[int]) -> dict[int, Layout]:
        """Describe many volumes at once. Unusual, linked or damaged volumes are left to `at`."""
        times = [time for time in times if self._key(time) not in CACHE]
        found: dict[int, Layout] = {}
        if len(times) < 2:
            return found
        with suppress(PartError), self.store.open() as root:
            level, siblings = root.require(self.level.path), None
            for time in times:
                names = self.level.names(time, self.channel)
                if siblings and (layout := siblings.layout_of(*names)):
                    found[time] = layout
                    continue
                with suppress(PartError), hdf5_errors():
                    if channel := _stored_here(level, names):
                        layout = found[time] = self._checked(channel)
                        siblings = siblings or Siblings(level, channel, layout)
        CACHE.put({self._key(time): layout for time, layout in found.items()})
        # A whole level may lie in a linked file, which `at` watches for changes.
        return {time: layout for time, layout in found.items() if layout.file is self.store.file}


def _stored_here(level: Node, names: Sequence[str]) -> Node | None:
    """A channel's group, if no link leads to it or to its Data."""
    nodes = [level]
    for name in (*names, "Data"):
        if not (nodes[-1].has(name) and nodes[-1].is_plain(name)):
            return None
        nodes.append(nodes[-1].require(name))
    return nodes[-2]
