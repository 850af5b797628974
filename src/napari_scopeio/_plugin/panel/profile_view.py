"""The Profile tab: every visible channel along a line, and the width of each peak."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.components import ViewerModel
from numpy.typing import NDArray
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QWidget

from ..._errors import cause_first
from ..._model.axis import unique_name
from ..._model.profiles import Peak, highest_peak
from ..._text import one_line
from ..editing import profiling
from ..editing.profiling import Profile
from .background import Latest
from .controls import button, export_csv, legend, legend_label, row, scrolling_column
from .plot import AxisTitle, Plot, Series
from .tools import plain_label

_HINT = 'Press "Draw a line", and drag across a structure. Start and end on the background.'
_FLAT_ONLY = "A profile needs the 2D view, with the axes in their first order."


class ProfileView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._picture: Callable[[], Any] = lambda: None
        self._watched: list[Any] = []
        self._curves: list[Series] = []
        self._unit = "nm"
        self.peaks: dict[str, Peak | None] = {}
        self._reading = Latest(self, self._say)
        self._refresh = QTimer(self)
        self._refresh.setSingleShot(True)
        self._refresh.timeout.connect(self._read)

        self.plot, self.legend, self.status = Plot(), legend_label(), plain_label()
        self.plot.hide()
        self.draw = button("Draw a line", "Then drag it, or one of its ends", self._draw)
        self.line_width = FloatSpinBox(min=0.1, max=10**6, value=3, enabled=False)
        self.line_width.tooltip = "Values are averaged across the line"
        self.line_width.native.setKeyboardTracking(False)
        self.line_width.native.setDecimals(1)
        self.line_width.native.setStyleSheet("padding: 1px 2px")
        self.line_width.native.setButtonSymbols(self.line_width.native.ButtonSymbols.NoButtons)
        # Release the keyboard after typing: napari's shortcuts fail while a box has the focus.
        self.line_width.native.editingFinished.connect(self.line_width.native.clearFocus)
        self.same_height = QCheckBox("Same height")
        self.same_height.setToolTip(
            "Scale each curve from 0 to 1, to compare a dim one with a bright one"
        )
        self.export = button("Export CSV…", "A column for each channel", self._export)
        layout = scrolling_column(self)
        layout.addLayout(row(self.draw, "Width", self.line_width))
        layout.addWidget(self.plot, 10)
        layout.addWidget(self.legend.native)
        layout.addLayout(row(self.same_height, self.export))
        layout.addWidget(self.status.native)
        layout.addStretch(1)
        self.line_width.changed.connect(self._on_width)
        self.same_height.toggled.connect(self._plot)

    @property
    def shapes(self) -> Any:
        return profiling.line_layer_in(self._viewer)

    def display(self, picture: Any) -> None:
        """Remember the image layer whose pixel size and position the next drawn line will use."""
        self._picture = (lambda: None) if picture is None else weakref.ref(picture)

    def showEvent(self, event: Any) -> None:
        self.follow_layers()

    def hideEvent(self, event: Any) -> None:
        self._reading.cancel()
        self._listen_to([])

    def follow_layers(self) -> None:
        if not self.isVisible():
            return
        dims, layers = self._viewer.dims.events, self._viewer.layers
        # Only `set_data` is sent while a line is dragged.
        names = "set_data", "visible", "name", "colormap", "edge_width"
        own = (x.events[name] for x in layers for name in names if name in x.events.emitters)
        self._listen_to([dims.point, dims.order, dims.ndisplay, *own])
        self._read_soon()

    def _listen_to(self, emitters: list[Any]) -> None:
        for emitter in self._watched:
            emitter.disconnect(self._read_soon)
        self._watched = emitters
        for emitter in emitters:
            emitter.connect(self._read_soon)

    def _read_soon(self) -> None:
        if not self._refresh.isActive():
            self._refresh.start(20)

    def _is_flat(self) -> bool:
        dims = self._viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    def _draw(self) -> None:
        """Let the user draw a new line, which replaces the old line and keeps its width."""
        shapes, picture = self.shapes, self._picture()
        if not self._is_flat() or (shapes is None and picture is None):
            return
        if picture is not None:
            old, shapes = shapes, profiling.new_line_layer(picture)
            if old is not None:
                (step, unit), (old_step, old_unit) = map(profiling.pixel_length, (shapes, old))
                if unit == old_unit:
                    shapes.current_edge_width = old.current_edge_width * old_step / step
                self._viewer.layers.remove(old)
            self._viewer.add_layer(shapes)
        shapes.events.data.connect(self._on_drawn)
        self._viewer.layers.selection.active = shapes
        shapes.visible, shapes.mode = True, "add_line"

    def _on_drawn(self, event: Any) -> None:
        """Once a line has been drawn, make it ready to be dragged."""
        if str(getattr(event, "action", "")) == "added" and event.source.mode == "add_line":
            QTimer.singleShot(0, partial(_grip_line, event.source))

    def _on_width(self, width: float) -> None:
        if (shapes := self.shapes) is not None:
            shapes.current_edge_width = steps = width / profiling.pixel_length(shapes)[0]
            if shapes.nshapes:
                shapes.edge_width = steps
            self._read_soon()

    def _read(self) -> None:
        shapes = self.shapes
        self.line_width.enabled = shapes is not None
        if shapes is not None:
            step, unit = profiling.pixel_length(shapes)
            index = profiling.current_line(shapes)
            width = step * (
                shapes.current_edge_width if index is None else shapes.edge_width[index]
            )
            if abs(width - self.line_width.value) > 0.05:
                with self.line_width.changed.blocked():
                    self.line_width.value = min(
                        max(width, self.line_width.min), self.line_width.max
                    )
            self.line_width.native.setSuffix(f" {unit}")
        is_flat = self._is_flat()
        profile = (
            profiling.profile_of(self._viewer, shapes) if is_flat and shapes is not None else None
        )
        if profile is None:
            self._reading.cancel()
            self._say(_HINT if is_flat else _FLAT_ONLY)
        else:
            self._reading.run(
                lambda: [x.read() for x in profile.channels], partial(self._take, profile)
            )

    def _take(self, profile: Profile, values: list[NDArray[np.float64]]) -> None:
        pairs = zip(profile.channels, values, strict=True)
        curves = [
            Series(profile.distances, y, x.color, x.name) for x, y in pairs if np.isfinite(y).any()
        ]
        if not curves:
            self._say("No visible picture lies under the line.")
            return
        self._curves, self._unit, self.status.value = curves, profile.unit, ""
        pixels = {channel.name: channel.pixel_length for channel in profile.channels}
        self.peaks = {each.name: highest_peak(each.x, each.y, pixels[each.name]) for each in curves}
        self.export.setEnabled(True)
        self._plot()

    def _say(self, message: str) -> None:
        self._curves, self.peaks, self.legend.value = [], {}, ""
        self.status.value = one_line(cause_first(message))
        self.export.setEnabled(False)
        self.plot.clear()

    def _plot(self) -> None:
        series, marks, texts, is_scaled = [], [], [], self.same_height.isChecked()
        for curve in self._curves:
            low, high = (np.nanmin(curve.y), np.nanmax(curve.y)) if is_scaled else (0, 1)
            span = (high - low) or 1
            series.append(curve._replace(y=(curve.y - low) / span))
            if (peak := self.peaks[curve.name]) is None:
                texts.append("no peak that falls to half on both sides")
                continue
            heights = np.full(2, (peak.half_height - low) / span)
            marks.append(Series(np.array(peak[:2]), heights, curve.color))
            width = f"{peak.width:,.{0 if peak.width >= 100 else 1}f}&nbsp;{self._unit}"
            texts.append(f"may be noise ({width})" if peak.may_be_noise else f"FWHM <b>{width}</b>")
        if series:
            titles = AxisTitle("distance", self._unit), AxisTitle("share" if is_scaled else "value")
            self.plot.display(series, *titles, marks=marks)
            self.legend.value = legend(self.plot, texts)

    def _export(self) -> None:
        table = {f"Distance [{self._unit}]": self._curves[0].x.round(4)}
        for curve in self._curves:
            table[unique_name(curve.name, table)] = curve.y.astype(np.float32)
        export_csv(self, "profile", table)


def _grip_line(shapes: Any) -> None:
    if shapes.nshapes:
        shapes.mode, shapes.selected_data = "direct", {shapes.nshapes - 1}
