"""The Decay tab, for lifetime stacks."""

import math
import threading
import weakref
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox, SpinBox
from napari.components import ViewerModel
from napari.layers import Shapes
from numpy.typing import NDArray
from qtpy.QtWidgets import QCheckBox, QWidget

from ..._errors import ScopeioError, cause_first
from ..._model import Color, Image
from ..._model.lifetime.pictures import (
    bin_times,
    cancellable_decay,
    is_timed,
    lifetime_axis,
    mean_time,
)
from ..._text import one_line
from ..editing import gating
from ..editing.gating import Region, StackLayers, settings_of
from .background import Background, Latest
from .controls import Choice, button, export_csv, legend, legend_label, row, scrolling_column
from .plot import AxisTitle, ColorBar, Plot, Series
from .tools import plain_label

_WHOLE, _GREY = "Whole stack", (0.6, 0.6, 0.6)
_BINNINGS = [("none", 1), *((f"{side} × {side}", side) for side in (3, 5, 7, 9, 15))]


class DecayView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self.stack: Image | None = None
        self._times = np.arange(2.0)
        self._photons: dict[Region | None, NDArray[np.float64]] = {}
        """The curves that were read; None stands for the whole stack."""
        self._watched: list[tuple[Any, Any]] = []
        self._outdated = threading.Event()
        self._curves, self._pictures = Background(self), Latest(self, self._say)

        self.plot, self.legend, self.status = Plot(), legend_label(), plain_label()
        self.gate_start, self.gate_stop = FloatSpinBox(step=0.1), FloatSpinBox(step=0.1)
        self.no_gate = button(
            "No gate", "Count the photons of all bins", lambda: self._set_gate(None)
        )
        self.region = Choice()
        self.draw = button("Draw a region", "Each shape gets a curve of its own", self._draw)
        self.export = button("Export CSV…", "A column for each curve", self._export)
        self.tint = QCheckBox("Colour by arrival time")
        self.tint.setToolTip("Hue for the time, and brightness for the photons")
        self.threshold = SpinBox(min=0, max=10**6, tooltip="Pixels with fewer photons stay dark")
        self.binning, self.color_bar = Choice(), ColorBar()
        self.binning.setToolTip("Give each pixel the photons of those around it")

        layout = scrolling_column(self)
        layout.addWidget(self.plot, 10)
        layout.addWidget(self.legend.native)
        layout.addLayout(row("Gate", self.gate_start, "to", self.gate_stop))
        layout.addLayout(row("Regions", self.region, self.draw))
        layout.addLayout(row(self.no_gate, self.export))
        layout.addWidget(self.tint)
        layout.addLayout(arrival := row("Threshold", self.threshold, "Binning", self.binning))
        arrival.setStretchFactor(self.binning, 2)
        layout.addWidget(self.color_bar)
        layout.addWidget(self.status.native)
        layout.addStretch(1)

        self.plot.range_dragged.connect(self._on_drag)
        self.region.activated.connect(lambda: self._take_regions(self.region.value))
        self.tint.clicked.connect(self._on_tint)
        self.binning.activated.connect(self._on_arrival_settings)
        self.threshold.changed.connect(self._on_arrival_settings)
        for box in (self.gate_start, self.gate_stop):
            box.changed.connect(self._on_gate_typed)
        for native in (self.gate_start.native, self.gate_stop.native, self.threshold.native):
            native.setKeyboardTracking(False)
            native.setButtonSymbols(native.ButtonSymbols.NoButtons)
            native.setStyleSheet("min-width: 30px; padding: 1px 2px")

    def layers(self) -> list[Any]:
        """The open layers of the lifetime stack and of the pictures computed from it."""
        return StackLayers.of(self._viewer, self.stack).all

    def display(self, stack: Image | None) -> None:
        if stack is self.stack:
            return
        self.stack, self._photons = stack, {}
        self._say("")
        if stack is not None:
            self._times, settings = bin_times(stack), settings_of(stack)
            for box in (self.gate_start, self.gate_stop):
                with box.changed.blocked():
                    box.range = (
                        math.floor(self._ends[0] * 100) / 100,
                        math.ceil(self._ends[1] * 100) / 100,
                    )
                box.native.setSuffix(" ns" if self._is_timed() else "")
            with self.threshold.changed.blocked():
                self.threshold.value = settings.min_photons
            self.binning.offer(_BINNINGS, settings.binning)
            self._show_gate(in_plot=False)
        self.plot.clear()
        self.follow_layers()

    @property
    def _ends(self) -> tuple[float, float]:
        half = (self._times[1] - self._times[0]) / 2
        return float(self._times[0] - half), float(self._times[-1] + half)

    def _is_timed(self) -> bool:
        axis = None if self.stack is None else lifetime_axis(self.stack)
        return bool(axis and is_timed(axis))

    def _shapes(self) -> Any:
        shapes = None if self.stack is None else settings_of(self.stack).regions()
        return shapes if shapes is not None and shapes in self._viewer.layers else None

    def follow_layers(self) -> None:
        """Listen to the stack's regions and arrival times, which may have been added or closed."""
        for emitter, callback in self._watched:
            emitter.disconnect(callback)
        shapes, arrival = self._shapes(), StackLayers.of(self._viewer, self.stack).arrival
        self._watched = []
        if shapes is not None:
            self._watched += [(shapes.events[x], self._on_shapes) for x in ("data", "edge_color")]
        if arrival is not None:
            names = "visible", "blending", "colormap", "contrast_limits"
            self._watched += [(arrival.events[name], self._show_tint) for name in names]
        for emitter, callback in self._watched:
            emitter.connect(callback)
        drawn = [x for x in self._viewer.layers if isinstance(x, Shapes) and self.stack is not None]
        self.region.offer([("none", None), *((x.name, x) for x in drawn)], shapes)
        self._show_tint()
        self._read_curves()

    def showEvent(self, event: Any) -> None:
        self._read_curves()

    def _say(self, message: str) -> None:
        self.status.value = one_line(cause_first(message))

    def _draw(self) -> None:
        if layers := self.layers():
            shapes = self._shapes()
            if shapes is None:
                self._take_regions(
                    shapes := self._viewer.add_layer(gating.new_region_layer(layers[0]))
                )
            self._viewer.layers.selection.active = shapes
            shapes.visible, shapes.mode = True, "add_polygon_lasso"

    def _take_regions(self, shapes: Any) -> None:
        if self.stack is not None:
            settings_of(self.stack).regions = (
                (lambda: None) if shapes is None else weakref.ref(shapes)
            )
            self.follow_layers()

    def _on_shapes(self, event: Any) -> None:
        action = str(getattr(event, "action", "changed"))
        if action == "added":
            gating.color_last_region(event.source)
        # Update the curves once a shape is added, changed or removed, not while it is drawn.
        if action.endswith("ed"):
            self._read_curves()

    def _regions(self) -> list[tuple[Region | None, Color]]:
        shapes, layers = self._shapes(), self.layers()
        return [
            (None, _GREY),
            *(gating.regions_in(shapes, layers[0]) if shapes is not None and layers else ()),
        ]

    def _read_curves(self) -> None:
        self._outdated.set()
        self._curves.cancel()
        self.export.setEnabled(False)
        # A decay curve needs a read of the whole stack, so wait until the tab is visible.
        if (stack := self.stack) is None or not self.isVisible():
            return
        wanted = [region for region, _ in self._regions()]
        self._photons = {key: values for key, values in self._photons.items() if key in wanted}
        missing = [region for region in wanted if region not in self._photons]
        if not missing:
            self._plot_curves({})
            return
        masks = [region and region.mask(stack.shape[-2:]) for region in missing]
        outdated = self._outdated = threading.Event()

        def read() -> dict[Region | None, NDArray[np.float64]]:
            curves = (cancellable_decay(stack, mask, outdated.is_set)[1] for mask in masks)
            return dict(zip(missing, curves, strict=True))

        self.legend.value = "Reading…"
        self._curves.run(read, self._plot_curves, self._say)

    def _plot_curves(self, new: dict[Region | None, NDArray[np.float64]]) -> None:
        self._photons |= new
        series = [
            Series(self._times, self._photons[region], color, f"Region {n}" if n else _WHOLE)
            for n, (region, color) in enumerate(self._regions())
            if region in self._photons
        ]
        title = AxisTitle("arrival time", "ns") if self._is_timed() else AxisTitle("bin")
        self.plot.display(series, title, AxisTitle("photons"), is_log=True)
        self.export.setEnabled(True)
        self._show_gate(in_plot=True)

    def _show_gate(self, in_plot: bool) -> None:
        assert self.stack is not None
        gate = settings_of(self.stack).gate_ns
        start, stop = ends = gate or self._ends
        for box, end in zip((self.gate_start, self.gate_stop), ends, strict=True):
            with box.changed.blocked():
                box.value = min(max(end, box.min), box.max)
        self.no_gate.setEnabled(gate is not None)
        if in_plot:
            self.plot.show_range(ends, self._ends)
        texts, is_gated = [], (self._times >= start) & (self._times <= stop)
        for curve in self.plot.series if None in self._photons else ():
            mean = mean_time(self._times, curve.y, self._photons[None], gate)
            is_known = self._is_timed() and math.isfinite(mean)
            texts.append(
                f"{curve.y[is_gated].sum():,.0f} photons" + f", mean {mean:.2f} ns" * is_known
            )
        self.legend.value = legend(self.plot, texts) if texts else ""

    def _on_drag(self, start: float, stop: float) -> None:
        self._set_gate((round(start, 2), round(stop, 2)), in_plot=False)

    def _on_gate_typed(self) -> None:
        start, stop = sorted((self.gate_start.value, self.gate_stop.value))
        self._set_gate((start, stop))

    def _set_gate(self, gate: tuple[float, float] | None, in_plot: bool = True) -> None:
        if self.stack is None:
            return
        is_inside = gate is None or (self._times >= gate[0]) & (self._times <= gate[1])
        if not np.any(is_inside):
            self._say("No bin lies in this gate, so the picture keeps the last one.")
            return
        settings_of(self.stack).gate_ns = None if np.all(is_inside) else gate
        self._show_gate(in_plot)
        self._remake_pictures()

    def _on_arrival_settings(self) -> None:
        if self.stack is not None:
            settings = settings_of(self.stack)
            settings.min_photons, settings.binning = self.threshold.value, self.binning.value
            self._remake_pictures()

    def _remake_pictures(self) -> None:
        assert self.stack is not None
        try:
            pictures = gating.new_pictures(self._viewer, self.stack)
        except ScopeioError as error:
            self._say(str(error))
            return
        self._say("" if pictures else "The layer of the sum was closed; open the file again.")
        wanted = [picture.planes for picture in pictures]
        self._pictures.run(
            lambda: [[plane.read_all() for plane in planes] for planes in wanted],
            partial(self._show_pictures, pictures),
        )

    def _show_pictures(self, pictures: list[gating.Picture], planes: list[Any]) -> None:
        for picture, own_planes in zip(pictures, planes, strict=True):
            # The browser may have given the layer to another file meanwhile.
            if picture.layer in StackLayers.of(self._viewer, picture.stack).all:
                gating.show_picture(picture, own_planes)

    def _on_tint(self, is_wanted: bool) -> None:
        if self.stack is not None:
            (gating.tint if is_wanted else gating.untint)(self._viewer, self.stack)
            self._remake_pictures()

    def _show_tint(self) -> None:
        layers = StackLayers.of(self._viewer, self.stack)
        self.tint.setChecked(layers.is_tinted)
        self.tint.setEnabled(layers.arrival is not None and layers.sum is not None)
        self.binning.setEnabled(layers.arrival is not None)
        self.threshold.enabled = layers.arrival is not None
        if layers.arrival is not None and layers.arrival.visible:
            title = AxisTitle("mean arrival time", "ns")
            self.color_bar.display(layers.arrival.colormap, layers.arrival.contrast_limits, title)
        else:
            self.color_bar.hide()

    def _export(self) -> None:
        columns = {("photons" if x.name == _WHOLE else x.name): x.y for x in self.plot.series}
        times = {"time_ns" if self._is_timed() else "bin": self._times.round(9)}
        export_csv(self, "decay", times | columns)
