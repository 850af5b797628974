"""How the objects of a layer are coloured, filtered and selected. It lasts as long as the layer."""

import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Tracks
from napari.utils.colormaps import ensure_colormap
from napari.utils.events import EventEmitter
from numpy.typing import NDArray

from ...._model import Surface
from ...._model.object_table import ObjectTable
from ...._model.objects import kind_of
from ...._text import quoted
from ...provenance import KEY, LayerData
from .painting import Look, Painter, painter_for
from .rows import columns_of, has_table

COLORMAP = "viridis"
_NO_VALUE = (0.5, 0.5, 0.5, 1.0)
_sets: "weakref.WeakKeyDictionary[Any, ObjectSet]" = weakref.WeakKeyDictionary()


def object_set_of(layer: Any, open_layers: Iterable[Any]) -> "ObjectSet":
    """Find or create the `ObjectSet` that holds a layer's colours, filters and selection.

    The mesh and the labels of a surface share a set, so that filters hold in 2D and 3D.
    """
    subject, twins = layer.metadata[KEY].subject, [layer]
    if isinstance(subject, Surface):
        twins += (x for x in open_layers if has_table(x) and x.metadata[KEY].subject is subject)
    found = next((_sets[twin] for twin in twins if twin in _sets), None) or ObjectSet(layer)
    for twin in (twin for twin in twins if twin not in _sets):
        _sets[twin] = found
        found.take(twin)
    return found


def unpainted(layer: LayerData, live: Any, notes: list[str]) -> LayerData:
    """A layer as it is saved: with all its objects, and in its own colours."""
    _, state, _ = layer
    found = None if live is None else _sets.get(live)
    is_shown = (
        found.is_shown if found and not isinstance(live, Points) else state.get("shown", True)
    )
    if hidden := np.count_nonzero(np.logical_not(is_shown)):
        notes.append(
            f"{quoted(state['name'])} is saved whole, with the {hidden:,} of its "
            f"{found.noun if found else 'points'} that a filter hides"
        )
    return found.painters[live].unpainted(layer) if found else layer


class ObjectSet:
    def __init__(self, layer: Any) -> None:
        self.noun = kind_of(layer.metadata[KEY].subject).removesuffix("s") + "s"
        self.table = ObjectTable(columns_of(layer))
        self.ranges: dict[str, tuple[float, float]] = {}
        self.colored_by: str | None = None
        self.selected: int | None = None
        self.is_shown = np.ones(self.table.count, bool)
        self._colors: NDArray[Any] | None = None
        self.painters: weakref.WeakKeyDictionary[Any, Painter] = weakref.WeakKeyDictionary()
        self.edited, self.picked = (
            EventEmitter(type_name="edited"),
            EventEmitter(type_name="picked"),
        )
        self._is_acting = False

    def take(self, layer: Any) -> None:
        self.painters[layer] = painter_for(layer)
        layer.events.visible.connect(self._on_look)
        if isinstance(layer, Points | Tracks):
            # napari sets a track's features after its data.
            data = [layer.events.data, layer.events.size] if isinstance(layer, Points) else []
            for emitter in (*data, layer.events.properties):
                emitter.connect(self._on_edit)
        if isinstance(layer, Points):
            layer.selected_data.events.items_changed.connect(self._on_points_selected)
        elif isinstance(layer, Labels):
            layer.events.selected_label.connect(self._on_label_selected)
            layer.events.colormap.connect(self._on_look)
        if self.ranges or self.colored_by:
            self._paint([layer])

    def filter(self, ranges: dict[str, tuple[float, float]]) -> None:
        self.ranges, self.is_shown = ranges, self.table.within(ranges)
        self._paint(self.painters)

    def color_by(self, name: str | None) -> None:
        self.colored_by = name
        self._colors = None if name is None else self._colors_for(name)
        self._paint(self.painters)

    def _colors_for(self, name: str) -> NDArray[Any]:
        low, high = self.table.usual_range(name)
        shares = (self.table.stored[name].astype(float) - low) / (high - low)
        table = ensure_colormap(COLORMAP).map(np.linspace(0, 1, 256))
        colors = table[(np.nan_to_num(shares).clip(0, 1) * 255).round().astype(int)]
        colors[np.isnan(shares)] = _NO_VALUE
        return np.asarray(colors)

    def select(self, row: int | None) -> None:
        self.selected, self._is_acting = row, True
        try:
            for layer in self.painters:
                if isinstance(layer, Points):
                    layer.selected_data = set() if row is None else {row}
                elif isinstance(layer, Labels) and row is not None:
                    layer.selected_label = row + 1
        finally:
            self._is_acting = False
        self._paint(layer for layer, painter in self.painters.items() if painter.marks_selection)

    def _paint(self, layers: Iterable[Any]) -> None:
        """Apply filters, colours and selection. A hidden layer waits until it is shown."""
        was_acting, self._is_acting = self._is_acting, True
        try:
            for layer in [
                x for x in layers if (x.visible or isinstance(x, Points)) and has_table(x)
            ]:
                painter = self.painters[layer]
                selected = self.selected if painter.marks_selection else None
                painter.paint(layer, Look(self.is_shown, self._colors, selected))
        finally:
            self._is_acting = was_acting

    def _on_look(self, event: Any) -> None:
        if not self._is_acting and not isinstance(event.source, Points):
            self._paint([event.source])

    def _on_edit(self, event: Any) -> None:
        if not str(getattr(event, "action", "")).endswith("ing"):  # "adding" precedes "added"
            self._read_again(event.source)

    def _read_again(self, layer: Any) -> None:
        if self._is_acting or not has_table(layer) or len(layer.features) != len(layer.data):
            return
        self.table = ObjectTable(columns_of(layer))
        names = self.table.numeric_names
        self.ranges = {name: ends for name, ends in self.ranges.items() if name in names}
        # A Points layer keeps showing the same points after an edit: a moved spot loses its
        # statistics, and a filter must not make it vanish under the pointer.
        is_shown = self.table.within(self.ranges)
        self.is_shown = (
            layer.shown.copy() if isinstance(layer, Points) and self.ranges else is_shown
        )
        if isinstance(layer, Points):
            self.selected = next(iter(layer.selected_data), None)
        if self.ranges or self.colored_by or not isinstance(layer, Points):
            self.color_by(self.colored_by if self.colored_by in names else None)
        self.edited()

    def _on_points_selected(self) -> None:
        for layer in () if self._is_acting else list(self.painters):
            if len(layer.data) != self.table.count:  # pasting has no event of its own
                self._read_again(layer)
            self._pick(next(iter(layer.selected_data), None))

    def _on_label_selected(self, event: Any) -> None:
        if not self._is_acting:
            self._pick(event.source.selected_label - 1)

    def _pick(self, row: int | None) -> None:
        self.selected = row if row is not None and 0 <= row < self.table.count else None
        self._paint(layer for layer, painter in self.painters.items() if painter.marks_selection)
        self.picked()
