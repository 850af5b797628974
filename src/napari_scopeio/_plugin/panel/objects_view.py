"""The Objects tab: a table of a layer's objects, with colours and filters by column."""

import math
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.components import ViewerModel
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLineEdit, QWidget

from ..._errors import ScopeioError
from ..._model import Localisations
from ..._text import one_line, summary
from ..opening.density import add_density
from ..provenance import KEY
from ..viewing.objects import picking
from ..viewing.objects.sets import COLORMAP, ObjectSet, object_set_of
from .controls import Choice, button, export_csv, row, scrolling_column
from .markup import tooltip
from .object_table_view import ObjectTableView
from .plot import AxisTitle, ColorBar, Plot, Series, number_text
from .tools import plain_label

_CLICK_PIXELS = 4
_FIRST_FILTERS = ("efo", "Volume", "Area", "Intensity", "Track Length")


class ObjectsView(QWidget):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Callable[[], Any] = lambda: None
        self.objects: ObjectSet | None = None
        self._last_objects: Callable[[], ObjectSet | None] = lambda: None
        self._bounds = (0.0, 1.0)
        self._wanted_ranges: dict[str, tuple[float, float]] = {}
        # Filter on a timer: with a million points, redrawing cannot keep up with a drag.
        self._filtering = QTimer(self)
        self._filtering.setSingleShot(True)
        self._filtering.timeout.connect(self._filter)

        self.table = ObjectTableView()
        self.count = plain_label()
        self.color_by, self.color_bar = Choice(), ColorBar()
        self.filter_by, self.plot = Choice(), Plot(130)
        self.plot.setMaximumHeight(150)
        self.low, self.high = QLineEdit(), QLineEdit()
        self.show_all = button("Show all", "Take every filter off", lambda: self._ask_for({}))
        self.export = button("Export CSV…", "The rows on show, in this order", self._export)
        self.pixel_size = FloatSpinBox(min=0.1, max=10_000, value=4, step=1)
        self.pixel_size.native.setSuffix(" nm")
        self.pixel_size.native.setDecimals(1)
        self.add_density = button(
            "Add density",
            "A picture of how many localisations on show each pixel has",
            self._add_density,
        )
        self._density = QWidget()
        self._density.setLayout(row("Pixels of", self.pixel_size, self.add_density))
        self._density.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]

        layout = scrolling_column(self)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.count.native)
        layout.addLayout(row("Colour by", self.color_by))
        layout.addWidget(self.color_bar)
        layout.addLayout(row("Filter by", self.filter_by))
        layout.addWidget(self.plot)
        layout.addLayout(row("From", self.low, "to", self.high))
        layout.addLayout(row(self.show_all, self.export))
        layout.addWidget(self._density)

        self.table.chosen.connect(self._choose)
        self.color_by.activated.connect(self._color)
        self.filter_by.activated.connect(self._show_histogram)
        self.plot.range_dragged.connect(self._on_drag)
        for box in (self.low, self.high):
            box.setPlaceholderText("any")
            box.editingFinished.connect(self._on_typing)

    def display(self, layer: Any) -> None:
        if layer is not self._layer() or (layer is None and self.objects is not None):
            self._layer = (lambda: None) if layer is None else weakref.ref(layer)
            self._attach(self.isVisible())

    def showEvent(self, event: Any) -> None:
        self._attach(True)

    def hideEvent(self, event: Any) -> None:
        self._attach(False)

    def _attach(self, is_seen: bool) -> None:
        """Connect the tab to its layer's objects, or disconnect it if the tab is not seen.

        A table is thus made only when somebody looks at it.
        """
        if self._filtering.isActive():
            self._filter()
        if self.objects is not None:
            self.objects.edited.disconnect(self._show_objects)
            self.objects.picked.disconnect(self._show_selection)
            self._viewer.mouse_drag_callbacks.remove(self._on_mouse)
        layer = self._layer() if is_seen else None
        self.objects = None if layer is None else object_set_of(layer, self._viewer.layers)
        if self.objects is None or layer is None:
            self.table.display(None, np.ones(0, bool))
            return
        if self.objects is not self._last_objects():
            self._last_objects = weakref.ref(self.objects)
            self.table.forget_sorting()
            self.filter_by.offer([], None)
        self.objects.edited.connect(self._show_objects)
        self.objects.picked.connect(self._show_selection)
        self._viewer.mouse_drag_callbacks.append(self._on_mouse)
        self._density.setVisible(isinstance(layer.metadata[KEY].subject, Localisations))
        self._show_objects()

    def _show_objects(self) -> None:
        objects = self.objects
        assert objects is not None
        names = objects.table.numeric_names
        self._wanted_ranges = objects.ranges
        usual = (name for start in _FIRST_FILTERS for name in names if name.startswith(start))
        first = next(name for name in (*objects.ranges, *usual, *names))
        kept = self.filter_by.value in names and (
            self.filter_by.value in objects.ranges or not objects.ranges
        )
        self.filter_by.offer(
            zip(names, names, strict=True), self.filter_by.value if kept else first
        )
        self.color_by.offer(
            [("Nothing", None), *zip(names, names, strict=True)], objects.colored_by
        )
        self._show_color_bar()
        self._show_histogram()
        self._show_rows()

    def _show_rows(self) -> None:
        objects = self.objects
        assert objects is not None
        self.table.display(objects.table, objects.is_shown)
        self._show_selection()
        left, ranges = np.count_nonzero(objects.is_shown), objects.ranges
        text = f"{left:,} of " * bool(ranges) + f"{objects.table.count:,} {objects.noun}"
        self.count.value = one_line(text + f", by {summary(list(ranges), 3, ', ')}" * bool(ranges))
        lines = (
            f"{name}: {' to '.join(number_text(x) or 'any' for x in ends)}"
            for name, ends in ranges.items()
        )
        self.count.native.setToolTip(tooltip("\n".join(lines)))
        self.show_all.setEnabled(bool(ranges))

    def _show_selection(self) -> None:
        self.table.select(None if self.objects is None else self.objects.selected)

    def _choose(self, row: int) -> None:
        if self.objects is not None and (layer := self._layer()) is not None:
            picking.go_to(self._viewer, layer, row)
            self.objects.select(row)

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """Select the object under a click, if the layer is in napari's pan and zoom mode."""
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        objects, active = self.objects, self._layer()
        is_click = np.abs(event.pos - start).max() <= _CLICK_PIXELS
        if not is_click or objects is None or active is None or active.mode != "pan_zoom":
            return
        # In 3D, a surface's mesh is shown in place of its labels.
        layers = (x for x in (active, *objects.painters) if x.visible and x in self._viewer.layers)
        if (layer := next(layers, None)) is not None:
            objects.select(picking.row_under(self._viewer, layer, event, objects.is_shown))
            self._show_selection()

    def _color(self) -> None:
        if self.objects is not None:
            self.objects.color_by(self.color_by.value)
            self._show_color_bar()

    def _show_color_bar(self) -> None:
        if self.objects is None or (name := self.objects.colored_by) is None:
            self.color_bar.hide()
        else:
            limits = self.objects.table.usual_range(name)
            self.color_bar.display(ensure_colormap(COLORMAP), limits, AxisTitle(name))

    def _show_histogram(self) -> None:
        if self.objects is not None:
            edges, counts = self.objects.table.histogram(name := self.filter_by.value)
            self._bounds = float(edges[0]), float(edges[-1])
            self.plot.display([Series(edges, counts)], AxisTitle(name), AxisTitle("count"))
            self._show_range(in_plot=True)

    def _show_range(self, in_plot: bool) -> None:
        ends = self._wanted_ranges.get(self.filter_by.value, (-math.inf, math.inf))
        for box, end in zip((self.low, self.high), ends, strict=True):
            box.setText(f"{end:.10g}" if math.isfinite(end) else "")
        if in_plot:
            self.plot.show_range(ends, self._bounds)

    def _on_drag(self, low: float, high: float) -> None:
        """Set the filter to the range that was dragged in the histogram.

        An edge at the end of the plot sets no limit, since outliers lie beyond it.
        """
        first, last = self._bounds
        digits = 3 - math.floor(math.log10(last - first))
        self._set_range(
            round(low, digits) if low > first else -math.inf,
            round(high, digits) if high < last else math.inf,
            in_plot=False,
        )

    def _on_typing(self) -> None:
        try:
            low = float(self.low.text().replace(",", ".") or "-inf")
            high = float(self.high.text().replace(",", ".") or "inf")
        except ValueError:
            low = high = math.nan
        if math.isnan(low) or math.isnan(high):
            self._show_range(in_plot=False)
        else:
            self._set_range(min(low, high), max(low, high), in_plot=True)

    def _set_range(self, low: float, high: float, in_plot: bool) -> None:
        ranges = self._wanted_ranges | {self.filter_by.value: (low, high)}
        ranges = {name: ends for name, ends in ranges.items() if ends != (-math.inf, math.inf)}
        self._ask_for(ranges, in_plot)

    def _ask_for(self, ranges: dict[str, tuple[float, float]], in_plot: bool = True) -> None:
        if ranges != self._wanted_ranges and not self._filtering.isActive():
            self._filtering.start(30)
        self._wanted_ranges = ranges
        self._show_range(in_plot)

    def _filter(self) -> None:
        self._filtering.stop()
        if self.objects is not None:
            self.objects.filter(self._wanted_ranges)
            self._show_rows()

    def _export(self) -> None:
        if self.objects is not None:
            export_csv(self, self.objects.noun, self.objects.table.of_rows(self.table.rows.order))

    def _add_density(self) -> None:
        if self.objects is not None and (layer := self._layer()) is not None:
            try:
                add_density(self._viewer, layer, self.objects.is_shown, self.pixel_size.value)
            except ScopeioError as error:
                self.count.value = one_line(str(error))
