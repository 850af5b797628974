"""Colouring and hiding single objects, in the way that each kind of layer allows."""

from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray

from ...colormaps import top_color
from ...provenance import LayerData
from .rows import rows_of_parts

_SELECTED = (1.0, 1.0, 1.0, 1.0)


class Look(NamedTuple):
    """How to draw each object, by its row in the table."""

    is_shown: NDArray[np.bool_]
    colors: NDArray[Any] | None
    """RGBA, or None for the layer's own colours."""
    selected: int | None


class Painter:
    """Remembers a layer's own look, to give it back and to save it."""

    marks_selection = True
    """Whether napari has no selection for this kind of layer, so that a colour must show it."""

    def __init__(self) -> None:
        self._own: Any = None

    def paint(self, layer: Any, look: Look) -> None:
        raise NotImplementedError

    def unpainted(self, layer: LayerData) -> LayerData:
        return layer


def _is_plain(look: Look) -> bool:
    return look.colors is None and look.selected is None and bool(look.is_shown.all())


def _part_colors(look: Look, rows: NDArray[Any], own: Any) -> NDArray[Any]:
    colors = np.array(
        np.broadcast_to(own, (len(rows), 4)) if look.colors is None else look.colors[rows]
    )
    colors[rows == look.selected] = _SELECTED
    colors[~look.is_shown[rows]] = 0
    return colors


class _Points(Painter):
    marks_selection = False

    def __init__(self) -> None:
        super().__init__()
        self._colors: NDArray[Any] | None = None

    def paint(self, layer: Any, look: Look) -> None:
        if look.colors is not self._colors and len(layer.data):
            own = (
                layer.face_color.copy() if self._colors is None else self._own_for(len(layer.data))
            )
            self._own, self._colors = own, look.colors
            layer.face_color = own if look.colors is None else look.colors
            with layer.block_update_properties():  # selecting a point has made its colour current
                layer.current_face_color = own[0]
        if not np.array_equal(layer.shown, look.is_shown):
            # napari would move or delete a selected point that nobody can see.
            layer.selected_data = {row for row in layer.selected_data if look.is_shown[row]}
            layer.shown = look.is_shown

    def _own_for(self, count: int) -> Any:
        return self._own if len(self._own) == count else np.tile(self._own[0], (count, 1))

    def unpainted(self, layer: LayerData) -> LayerData:
        data, state, kind = layer
        own = {} if self._colors is None else {"face_color": self._own_for(len(data))}
        return data, state | own, kind


class _Labels(Painter):
    marks_selection = False

    _painted: Any = None

    def paint(self, layer: Any, look: Look) -> None:
        if layer.colormap is not self._painted:  # the user has shuffled the colours
            self._own = None
        own = layer.colormap if self._own is None else self._own
        if _is_plain(look):
            if self._own is not None:
                layer.colormap, self._own = own, None
            return
        rows = np.arange(len(look.is_shown))
        colors = _part_colors(look, rows, own.map(rows.astype(np.int32) + 1))
        table: dict[Any, Any] = {
            row + 1: colors[row] for row in np.flatnonzero(look.is_shown).tolist()
        }
        self._own = own
        layer.colormap = DirectLabelColormap(
            color_dict={None: "transparent", 0: "transparent", **table}
        )
        self._painted = layer.colormap


class _Mesh(Painter):
    def paint(self, layer: Any, look: Look) -> None:
        if (rows := rows_of_parts(layer)) is None or (self._own is None and _is_plain(look)):
            return
        vertices, faces, *_ = own = layer.data if self._own is None else self._own
        self._own = None if _is_plain(look) else own
        # A transparent triangle would still hide those behind it. napari needs at least one.
        kept = faces[look.is_shown[rows[faces[:, 0]]]]
        kept = kept if len(kept) else np.zeros((1, 3), faces.dtype)
        if not np.array_equal(kept, layer.faces):
            layer.data = (vertices, kept, *own[2:])
        if look.colors is not None or look.selected is not None:
            layer.vertex_colors = _part_colors(look, rows, (*top_color(layer.colormap), 1.0))
        elif layer.vertex_colors is not None:
            layer.vertex_colors = None

    def unpainted(self, layer: LayerData) -> LayerData:
        _, state, kind = layer
        return layer if self._own is None else (self._own, state | {"vertex_colors": None}, kind)


class _Tracks(Painter):
    def paint(self, layer: Any, look: Look) -> None:
        layer.color_by = layer.color_by  # napari then works out its own colours again
        if not _is_plain(look) and (rows := rows_of_parts(layer)) is not None:
            layer.track_colors = _part_colors(look, rows, layer.track_colors)


class _Segments(Painter):
    def paint(self, layer: Any, look: Look) -> None:
        own = layer.edge_color.copy() if self._own is None else self._own
        if (rows := rows_of_parts(layer)) is not None and not (
            self._own is None and _is_plain(look)
        ):
            self._own = None if _is_plain(look) else own
            layer.edge_color = _part_colors(look, rows, own)

    def unpainted(self, layer: LayerData) -> LayerData:
        data, state, kind = layer
        return data, state | ({} if self._own is None else {"edge_color": self._own}), kind


_PAINTERS = {
    layers.Points: _Points,
    layers.Labels: _Labels,
    layers.Surface: _Mesh,
    layers.Tracks: _Tracks,
    layers.Vectors: _Segments,
}


def painter_for(layer: Any) -> Painter:
    return next(painter for kind, painter in _PAINTERS.items() if isinstance(layer, kind))()
