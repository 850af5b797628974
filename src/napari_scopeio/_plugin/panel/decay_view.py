"""The Decay tab, for lifetime stacks."""

import csv
import threading
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, FloatSpinBox, PushButton
from napari.components import ViewerModel
from napari.layers import Shapes
from numpy.typing import NDArray
from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QFileDialog, QVBoxLayout, QWidget

from ..._errors import ScopeioError
from ..._model import Image
from ..._model.lifetime.pictures import (
    bin_times,
    cancellable_decay,
    is_timed,
    lifetime_axis,
    lifetime_sum,
)
from ..._text import one_line
from ..editing import gating
from ..provenance import provenance_in
from .background import Background
from .plot import CurvePlot
from .previews import Curve
from .tools import plain_label

_WHOLE = "Whole stack"


class DecayView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self.stack: Image | None = None
        self._decay: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
        self._shapes: Any = None
        self._outdated = threading.Event()
        self._curves, self._sums = Background(self), Background(self)

        self.region = ComboBox(label="Region", choices=self._regions)
        self.draw = PushButton(text="Draw a region")
        self.gate_start = FloatSpinBox(label="Gate from", step=0.01)
        self.gate_stop = FloatSpinBox(label="to", step=0.01)
        self.apply = PushButton(text="Apply the gate", tooltip="Sum only the bins between the two")
        self.export = PushButton(text="Export CSV…", enabled=False)
        controls = [
            self.region,
            self.draw,
            self.gate_start,
            self.gate_stop,
            self.apply,
            self.export,
        ]
        self._controls = Container(widgets=controls)
        self._controls.margins = (0, 0, 0, 0)
        self.plot, self.status = CurvePlot(), plain_label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.addWidget(self.plot)
        layout.addWidget(self._controls.native)
        self.status.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        layout.addWidget(self.status.native, 1)
        self.region.changed.connect(self._on_region)
        self.draw.changed.connect(self._draw)
        self.apply.changed.connect(self._apply_gate)
        self.export.changed.connect(self._export)

    def display(self, stack: Image | None) -> None:
        if stack is self.stack:
            return
        self.stack = stack
        self._sums.cancel()
        if stack is not None:
            times = bin_times(stack)
            half = (times[1] - times[0]) / 2
            ends = times[0] - half, times[-1] + half
            for box, value in zip((self.gate_start, self.gate_stop), ends, strict=True):
                box.min, box.max, box.value = ends[0] - 1, ends[1] + 1, value
                box.native.setSuffix(" ns" if self._is_timed() else "")
        self._recompute()

    def _is_timed(self) -> bool:
        axis = self.stack and lifetime_axis(self.stack)
        return bool(axis and is_timed(axis))

    def layers(self) -> list[Any]:
        """Those of the stack and of its pictures."""
        pairs = ((layer, provenance_in(layer.metadata)) for layer in self._viewer.layers)
        return [x for x, origin in pairs if self.stack and origin and origin.stack is self.stack]

    def _regions(self, _: object) -> list[tuple[str, Any]]:
        drawn = (layer for layer in self._viewer.layers if isinstance(layer, Shapes))
        return [(_WHOLE, _WHOLE), *((layer.name, layer) for layer in drawn)]

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        if self._decay is None:
            self._recompute()

    def _draw(self) -> None:
        if layers := self.layers():
            shapes = self._viewer.add_layer(gating.new_region_layer(layers[0]))
            self.region.reset_choices()
            self.region.value = shapes
            shapes.mode = "add_polygon_lasso"

    def _on_region(self) -> None:
        if self._shapes is not None:
            self._shapes.events.data.disconnect(self._on_shapes)
        self._shapes = self.region.value if isinstance(self.region.value, Shapes) else None
        if self._shapes is not None:
            self._shapes.events.data.connect(self._on_shapes)
        self._recompute()

    def _on_shapes(self, event: Any) -> None:
        if str(getattr(event, "action", "changed")).endswith("ed"):  # not while it is drawn
            self._recompute()

    def _recompute(self) -> None:
        self._outdated.set()
        self._curves.cancel()
        self._decay, self.export.enabled = None, False
        self.plot.clear()
        self._say("")
        stack, layers = self.stack, self.layers()
        # A decay takes a whole read, so it waits until somebody looks.
        if stack is None or not self.isVisible():
            return
        mask = None
        if self._shapes is not None and layers:
            mask = gating.region_mask(self._shapes, layers[0], stack.shape[-2:])
        outdated = self._outdated = threading.Event()
        self.status.value = "Reading…"
        self._curves.run(
            lambda: cancellable_decay(stack, mask, outdated.is_set), self._show, self._say
        )

    def _show(self, decay: tuple[NDArray[np.float64], NDArray[np.float64]]) -> None:
        times, photons = self._decay = decay
        factor, unit = (1e-9, "s") if self._is_timed() else (1.0, None)
        self.plot.display(Curve(times * factor, photons, "arrival time", unit, None), is_log=True)
        self.export.enabled = True
        self._say(f"{photons.sum():,.0f} photons, in all planes. The scale is logarithmic.")

    def _say(self, message: str) -> None:
        self.status.value = one_line(message)

    def _apply_gate(self) -> None:
        sums = [x for x in self.layers() if x.metadata["scopeio"].is_sum_on_show(x)]
        if self.stack is None or not sums:
            self._say("The layer of the sum is not in the viewer; open the file again.")
            return
        try:
            image = lifetime_sum(self.stack, (self.gate_start.value, self.gate_stop.value))
        except ScopeioError as error:
            self._say(str(error))
            return
        layer = sums[0]
        pixels = gating.pixels_for(layer.metadata["scopeio"], image)
        plane = gating.plane_on_show(layer, self._viewer.dims.point, pixels)
        self._sums.cancel()
        self._sums.run(plane.read_all, lambda data: gating.show_sum(layer, image, data), self._say)

    def _export(self) -> None:
        decay = self._decay
        name, _ = QFileDialog.getSaveFileName(self, "Export the decay", "decay.csv", "CSV (*.csv)")
        if not name or decay is None:
            return
        try:
            with Path(name).open("w", newline="", encoding="utf-8") as file:
                writer = csv.writer(file)
                writer.writerow(["time_ns" if self._is_timed() else "bin", "photons"])
                writer.writerows((f"{t:.9g}", f"{n:.15g}") for t, n in zip(*decay, strict=True))
        except OSError as error:
            self._say(f"{name}: {error.strerror}")
