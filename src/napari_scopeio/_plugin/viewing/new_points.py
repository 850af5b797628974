"""Giving added points their own ID, name and size. napari would copy the last selected point."""

import itertools
import weakref
from typing import Any

import numpy as np

from ..._model import Localisations, MeasurementPoints, Spots
from ..._model.objects import no_value
from ..._text import escape_markup
from ..colormaps import distinct_limits, finite_range
from ..napari_private import coloring_values


class NewPoints:
    """Watches one layer of spots, measurement points or localisations for added points."""

    def __init__(self, layer: Any, item: Spots | MeasurementPoints | Localisations) -> None:
        self._layer = weakref.ref(layer)
        self._columns = [escape_markup(name) for name in item.features]
        self._count = len(layer.data)
        self.new_ids: set[int] = set()
        self.has_added = False
        # The ID of a deleted spot is not used again, since tracks still refer to it.
        self._last_id = int(item.features["ID"].max(initial=-1)) if "ID" in item.features else -1
        self._sizes = np.unique(layer.size)
        self._usual_size = float(np.median(layer.size)) if self._count else layer.current_size
        if self._count:
            with layer.block_update_properties():
                layer.current_size = self._usual_size
                layer.current_face_color = layer.face_color[0]
                layer.current_border_color = layer.border_color[0]
        layer.events.face_color.connect(self._on_face_color)
        layer.events.data.connect(self._on_change)
        layer.selected_data.events.items_changed.connect(self._on_change)  # pasting has no event

    def _on_change(self) -> None:
        layer = self._layer()
        if layer is None or len(layer.features) != len(layer.data):
            return
        first, self._count = self._count, len(layer.data)
        if self._count <= first:
            return
        features, self.has_added = layer.features, True
        for name in (name for name in self._columns if name in features):
            values = np.array(features[name])
            values[first:] = self._fresh(name, values[:first], self._count - first)
            features[name] = values
        layer.refresh_text()
        # napari gives a new point the size of the last selected point. Reset a size that was copied
        # like that; any other size is the user's choice.
        is_copied = np.isin(layer.size, self._sizes) & (np.arange(self._count) >= first)
        if (layer.size[is_copied] != self._usual_size).any():
            layer.size = np.where(is_copied, self._usual_size, layer.size)

    def _on_face_color(self) -> None:
        """Mend the colour limits. With one NaN in the feature, napari would colour no point."""
        layer = self._layer()
        if layer is None or layer.face_color_mode != "colormap":
            return
        is_blank = np.isnan(layer.face_contrast_limits or ()).any()
        if is_blank and (ends := finite_range(coloring_values(layer))):
            layer.face_contrast_limits = distinct_limits(*ends)
            layer.events.face_color()

    def _fresh(self, name: str, old: Any, count: int) -> Any:
        if name == "ID":
            first = max(self._last_id, int(old.max(initial=-1))) + 1
            self._last_id = first + count - 1
            self.new_ids.update(range(first, first + count))
            return np.arange(first, first + count)
        if name == "Name":
            taken = set(old)
            names = (f"Point {number}" for number in itertools.count(len(old) + 1))
            return list(itertools.islice((each for each in names if each not in taken), count))
        return no_value(old.dtype)
