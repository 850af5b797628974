"""The widget "Cut out": a region of all channels, as new lazy layers."""

import itertools
from typing import Any

import napari
import numpy as np
from magicgui.widgets import ComboBox, Container, PushButton, SpinBox
from napari.layers import Shapes
from numpy.typing import NDArray

from ..._errors import ScopeioError
from ..._model.inventory import voxel_text
from ..._text import counted, escape_markup, one_line, shape_text, size_text, summary
from ..editing.cutting_out import (
    Cutting,
    axes_to_cut,
    level_count,
    pixels_within,
    provenance_to_cut,
)
from ..opening.arrival import add_parts
from ..provenance import KEY, provenance_in
from ..saving.objects import points_as_shown
from ..viewing.camera import corners_of_view
from .tools import Tool, plain_label

_VIEW, _RECTANGLE, _NUMBERS = "Field of view", "Rectangle", "The numbers below"
_RECTANGLE_LAYER = "Region to cut"


class CutOut(Tool):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(viewer)
        self._shapes: Any = None
        self._listed: object = self
        """The provenance that the spin boxes were built for. `self` means not built yet."""
        self._is_filling, self._problem = False, ""
        self._boxes: dict[int, tuple[SpinBox, SpinBox]] = {}
        self.layer = self._chooser("Layer", lambda layer: provenance_to_cut(layer) is not None)
        self.area = ComboBox(label="Area", choices=(_VIEW, _RECTANGLE, _NUMBERS))
        self.draw = PushButton(text="Draw a rectangle")
        self.ranges: Container[Any] = Container(label="From, to")
        self.ranges.margins = (0, 0, 0, 0)
        self.level = ComboBox(label="Level", choices=self._levels)
        self.size, self.start = plain_label(), PushButton(text="Cut out")
        self.extend([self.layer, self.area, self.draw, self.ranges, self.level])
        for widget in (self.size, self.start, self.status):
            self.native.layout().addWidget(widget.native)
        self.layer.changed.connect(self._list_axes)
        self.area.changed.connect(self._fill_area)
        self.level.changed.connect(self._show_size)
        self.draw.changed.connect(self._draw)
        self.start.changed.connect(self._cut)
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        canvas = self._viewer.canvas.events
        for emitter in (camera.center, camera.zoom, dims.order, dims.ndisplay, canvas.size):
            emitter.connect(self._fill_area)
        self._follow_selection(self.layer)
        self._list_axes()

    def _on_selection(self) -> None:
        """Follow the active layer, but keep the typed numbers within one acquisition."""
        active = self._viewer.layers.selection.active
        old, new = (each and provenance_to_cut(each) for each in (self.layer.value, active))
        if isinstance(active, Shapes):
            self._watch(active)
        elif new and not (old and (old.acquisition, old.axes) == (new.acquisition, new.axes)):
            super()._on_selection()
        self._list_axes()  # the folder browser may have put another file into the same layer

    def _levels(self, _: object) -> list[int]:
        provenance = self.layer.value and provenance_to_cut(self.layer.value)
        return list(range(level_count(provenance) if provenance else 1))

    def _list_axes(self) -> None:
        provenance = self.layer.value and provenance_to_cut(self.layer.value)
        if provenance is self._listed:
            return
        rows, self._listed, self._boxes = list(self.ranges), provenance, {}
        self.status.value = self.status.value if provenance else ""
        for old in rows:
            old.hide()  # without a parent, a visible row would become a window of its own
        self.ranges.clear()
        for number, (name, size) in axes_to_cut(provenance).items() if provenance else ():
            first, last = (SpinBox(value=value, min=0, max=size - 1) for value in (0, size - 1))
            row: Any = Container(layout="horizontal", widgets=[first, last], labels=False)
            row.label, row.margins = escape_markup(name), (0, 0, 0, 0)
            self.ranges.append(row)
            self._boxes[number] = first, last
            for box in (first, last):
                box.tooltip = "Pixels of level 0, both ends included"
                box.changed.connect(lambda _, number=number: self._on_typing(number))
        self.level.reset_choices()
        self._fill_area()

    def _displayed(self) -> list[int]:
        """The layer's two displayed axes, whose ranges come from the chosen area."""
        dims, layer = self._viewer.dims, self.layer.value
        return [axis - dims.ndim + layer.ndim for axis in dims.displayed[-2:]]

    def _on_typing(self, number: int) -> None:
        if not self._is_filling:
            if number in self._displayed():
                self.area.value = _NUMBERS
            self._show_size()

    def _corners(self) -> NDArray[np.float64] | None:
        """The corners of the chosen area in world coordinates, or None if there is no area."""
        if self.area.value == _VIEW:
            return corners_of_view(self._viewer)
        shapes = self._shapes
        if self.area.value == _NUMBERS or shapes not in self._viewer.layers or not shapes.nshapes:
            return None
        outline = shapes.data[max(shapes.selected_data, default=-1)]
        corners = np.tile(self._viewer.dims.point, (len(outline), 1))
        corners[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in outline]
        return corners

    def _fill_area(self) -> None:
        layer = self.layer.value
        self._problem = ""
        if layer is None or layer not in self._viewer.layers:
            self._problem = "Open a microscope file first."
        elif (corners := self._corners()) is not None:
            within = pixels_within(layer, corners)
            axes = [number for number in self._displayed() if number in self._boxes]
            if not all(within[number] for number in axes):
                self._problem = "The area lies beside the image."
            self._is_filling = True
            for number in () if self._problem else axes:
                first, last = self._boxes[number]
                first.value, last.value = within[number][0], within[number][-1]
            self._is_filling = False
        elif self.area.value == _RECTANGLE:
            self._problem = "Draw a rectangle, or select a layer of shapes."
        self._show_size()

    def _draw(self) -> None:
        layers, layer = self._viewer.layers, self.layer.value
        if layer is None:
            return
        if not (self._shapes in layers and self._shapes.name.startswith(_RECTANGLE_LAYER)):
            is_xy = list(self._viewer.dims.displayed[-2:]) == [*range(self._viewer.dims.ndim)][-2:]
            # In an XY view, make the rectangle's layer 2D, so it stays on screen as sliders move.
            rank = 2 if is_xy else layer.ndim
            place = {
                k: getattr(layer, k)[-rank:] for k in ("scale", "translate", "units", "axis_labels")
            }
            width = 2 / self._viewer.scene.camera.zoom / abs(layer.scale[-1])
            look = {"face_color": "transparent", "edge_color": "yellow", "edge_width": width}
            self._watch(self._viewer.add_shapes(name=_RECTANGLE_LAYER, ndim=rank, **place, **look))
        self._viewer.dims.ndisplay = 2
        layers.selection.active = self._shapes
        self._shapes.data, self._shapes.visible, self._shapes.mode = [], True, "add_rectangle"
        self.area.value = _RECTANGLE

    def _watch(self, shapes: Shapes) -> None:
        if self._shapes is not None:
            self._shapes.events.data.disconnect(self._fill_area)
        self._shapes = shapes
        shapes.events.data.connect(self._fill_area)
        if self.area.value == _RECTANGLE:
            self._fill_area()

    def _cutting(self) -> Cutting | None:
        provenance = self.layer.value and provenance_to_cut(self.layer.value)
        if self._problem or not provenance:
            return None
        ends = {n: sorted(box.value for box in boxes) for n, boxes in self._boxes.items()}
        region = {provenance.axes[n].name: range(low, high + 1) for n, (low, high) in ends.items()}
        return Cutting(provenance, region, self.level.value or 0)

    def _show_size(self) -> None:
        cutting = self._cutting()
        self.start.enabled = cutting is not None
        if cutting is None:
            self.size.value = self._problem
            return
        cut, layer = cutting.acquisition, self.layer.value
        count, first = len(cut), cut.channels[0]
        lines = (
            f"{counted(count, 'channel')} of {shape_text(first.shape)}, "
            f"{size_text(cutting.nbytes)}",
            voxel_text(first.axes) if layer.metadata[KEY].is_in_place(layer) else "",
        )
        self.size.value = "\n".join(filter(None, lines))

    def _cut(self) -> None:
        self._fill_area()  # the window may have been resized
        if (cutting := self._cutting()) is None:
            return
        layers, source = self._viewer.layers, self.layer.value
        own_file, number = source.metadata[KEY].acquisition
        # MINFLUX data belongs to no image, and is cut with the first.
        wanted = [(own_file, number), *[(own_file, None)] * (number == 0)]
        provenances = ((layer, provenance_in(layer.metadata)) for layer in layers)
        old = [
            layer
            for layer, provenance in provenances
            if provenance and provenance.acquisition in wanted
        ]
        try:
            edits: list[str] = []
            file, notices = cutting.as_file(points_as_shown(source, old, list(layers), edits))
            notices += edits + add_parts(file, self._viewer, [*file.images, *file.objects])
        except ScopeioError as error:
            self.status.value = one_line(str(error))
            return
        new = [
            x
            for x in layers
            if (provenance := provenance_in(x.metadata)) and provenance.file is file
        ]
        if not new:
            return
        cutting.follow(source, old, new)
        # In 3D, the coarse uncut image would hide the sharper cut.
        for layer in itertools.chain(old, [self._shapes] * (self._shapes in layers)):
            layer.visible = False
        done = f"Added {counted(len(new), 'layer')}, and hid the whole image"
        self.status.value = one_line(summary([done, *notices], 6)) + "."
