"""The panel's plots. pyqtgraph is imported when the first one is drawn."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QEvent, Qt, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QColor, QFont
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from ..._text import one_line, shorten
from .markup import escaped
from .tools import plain_label

BLUE = (0.18, 0.61, 0.86)
_RANGE = QColor("#f0a030")
_BAR_HEIGHT = 12
_MANY_POINTS = 2000


class Series(NamedTuple):
    x: NDArray[Any]
    """For a histogram, the edges of the bars: one more than `y`."""
    y: NDArray[Any]
    color: Sequence[float] = BLUE
    name: str = ""


class AxisTitle(NamedTuple):
    name: str
    unit: str | None = None

    @property
    def markup(self) -> str:
        return escaped(one_line(self.name) + f" [{self.unit}]" * bool(self.unit), 48)

    def text_of(self, value: float) -> str:
        return f"{number_text(value)} {self.unit or ''}".strip()


def number_text(value: float) -> str:
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


class _Graph(QWidget):
    """A pyqtgraph plot in the colours of napari's theme."""

    def __init__(self) -> None:
        super().__init__()
        self._canvas: Any = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(0)

    @property
    def canvas(self) -> Any:
        if self._canvas is None:
            import pyqtgraph

            self._canvas = canvas = pyqtgraph.PlotWidget(background=None, enableMenu=False)
            canvas.setStyleSheet("background: transparent; border: none; padding: 0")
            canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            canvas.setMouseEnabled(False, False)
            canvas.hideButtons()
            canvas.getPlotItem().layout.setContentsMargins(0, 2, 8, 0)
            self._layout.insertWidget(0, canvas, 1)
            self._prepare(canvas)
            self._take_theme()
        return self._canvas

    def _prepare(self, canvas: Any) -> None:
        pass

    def _take_theme(self) -> None:
        self.ensurePolished()
        ink, font = self.palette().color(self.foregroundRole()), QFont(self.font())
        font.setPixelSize(11)
        for axis in map(self._canvas.getAxis, ("left", "bottom")):
            axis.enableAutoSIPrefix(False)
            axis.setTickFont(font)
            axis.label.setFont(font)
            axis.setPen(ink)
            axis.setTextPen(ink)

    def changeEvent(self, event: Any) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange and self._canvas is not None:
            self._take_theme()

    def readable(self, color: Sequence[float]) -> QColor:
        """Lighten or darken a colour so that it stands out in the current theme.

        White cannot be seen in the light theme, nor dark blue in the dark one.
        """
        given: QColor = QColor.fromRgbF(*color[:3])
        is_dark_theme = self.palette().color(self.foregroundRole()).lightnessF() > 0.5
        low, high = (0.6, 1.0) if is_dark_theme else (0.0, 0.36)
        lightness = min(max(given.lightnessF(), low), high)
        return QColor.fromHslF(given.hslHueF(), given.hslSaturationF(), lightness)


class Plot(_Graph):
    """Curves or bars, a line that reads out what is under the pointer, and a range to drag."""

    range_dragged = Signal(float, float)

    def __init__(self, height: int = 170) -> None:
        super().__init__()
        self.setMinimumHeight(height)
        self.setMaximumHeight(2 * height)
        self.series: Sequence[Series] = ()
        self.titles = AxisTitle(""), AxisTitle("")
        self.range_item: Any = None
        self._marks: Sequence[Series] = ()
        self._is_log = self._is_placing = False
        self._items: list[Any] = []
        self.readout = plain_label()
        self.readout.native.setWordWrap(False)
        self._layout.addWidget(self.readout.native)

    def _prepare(self, canvas: Any) -> None:
        canvas.setAntialiasing(True)
        canvas.getAxis("bottom").setTickDensity(0.7)
        canvas.scene().sigMouseMoved.connect(self._read_out)

    def _take_theme(self) -> None:
        super()._take_theme()
        self._draw()

    def clear(self) -> None:
        self.series = self._marks = ()
        self.readout.value = ""
        if self._canvas is not None:
            self._draw()

    def display(
        self,
        series: Sequence[Series],
        x: AxisTitle,
        y: AxisTitle,
        is_log: bool = False,
        marks: Sequence[Series] = (),
    ) -> None:
        """Plot `series`, with `marks` dashed. A log scale leaves out points not above 0."""
        canvas, self.readout.value = self.canvas, ""
        self.series, self._marks, self._is_log, self.titles = series, marks, is_log, (x, y)
        canvas.setLabel("bottom", x.markup)
        canvas.setLabel("left", y.markup)
        canvas.setLogMode(y=is_log)
        self._take_theme()
        places = np.concatenate([[], *(each.x[np.isfinite(each.x)] for each in series)])
        if len(places):
            canvas.setXRange(places.min(), places.max(), padding=0.04)
        canvas.enableAutoRange(axis="y")
        self.show()

    def _draw(self) -> None:
        import pyqtgraph

        for item in self._items:
            self._canvas.removeItem(item)
        self._items = []
        for number, each in enumerate([*self.series, *self._marks]):
            is_known = np.isfinite(each.y) & ((each.y > 0) | (not self._is_log))
            color, is_mark = self.readable(each.color), number >= len(self.series)
            style = Qt.PenStyle.DashLine if is_mark else Qt.PenStyle.SolidLine
            width = 1.5 if len(each.x) <= _MANY_POINTS else 1  # Qt draws wide lines slowly
            look = {"pen": pyqtgraph.mkPen(color, style=style, width=width), "connect": "finite"}
            if len(each.x) > len(each.y):
                look |= {"stepMode": "center", "fillLevel": 0, "brush": color}
            elif len(each.x) > _MANY_POINTS:
                look |= {"autoDownsample": True, "downsampleMethod": "peak"}
            if is_known.any():
                self._items.append(
                    self._canvas.plot(each.x, np.where(is_known, each.y, np.nan), **look)
                )

    def show_range(self, ends: tuple[float, float], bounds: tuple[float, float]) -> None:
        import pyqtgraph

        if self.range_item is None:
            tint = QColor(_RANGE)
            tint.setAlpha(30)
            pens = {
                "pen": pyqtgraph.mkPen(_RANGE, width=2),
                "hoverPen": pyqtgraph.mkPen(_RANGE, width=4),
            }
            self.range_item = pyqtgraph.LinearRegionItem(brush=tint, swapMode="block", **pens)
            for line in self.range_item.lines:
                # Arrows show that an edge can be dragged, and make the edge easier to hit.
                line.addMarker("<|>", 0.9, 7)
                line.setCursor(Qt.CursorShape.SizeHorCursor)
            self.range_item.setZValue(10)
            self.range_item.sigRegionChanged.connect(self._on_range)
            self.canvas.addItem(self.range_item, ignoreBounds=True)
        self._is_placing = True
        try:
            # The range's edges cannot pass each other, so move them far apart before placing them.
            self.range_item.setBounds((None, None))
            self.range_item.setRegion((-1e30, 1e30))
            self.range_item.setBounds(bounds)
            self.range_item.setRegion(np.clip(ends, *bounds).tolist())
        finally:
            self._is_placing = False

    def _on_range(self) -> None:
        if not self._is_placing:
            self.range_dragged.emit(*map(float, self.range_item.getRegion()))

    def _read_out(self, place: Any) -> None:
        box, (x, y) = self._canvas.getViewBox(), self.titles
        at, values = box.mapSceneToView(place).x(), []
        for each in self.series if box.sceneBoundingRect().contains(place) else ():
            centres = (each.x[1:] + each.x[:-1]) / 2 if len(each.x) > len(each.y) else each.x
            if len(centres):
                values.append(
                    y.text_of(
                        float(each.y[np.nan_to_num(np.abs(centres - at), nan=np.inf).argmin()])
                    )
                )
        text = f"{x.text_of(at)}: {', '.join(value or '–' for value in values)}"
        self.readout.value = one_line(shorten(text, 120)) if values else ""


class ColorBar(_Graph):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_BAR_HEIGHT + 42)
        self.limits = (0.0, 1.0)
        self.hide()

    def _prepare(self, canvas: Any) -> None:
        import pyqtgraph

        self._strip = pyqtgraph.ImageItem(axisOrder="row-major")
        canvas.addItem(self._strip)
        canvas.hideAxis("left")
        canvas.getAxis("bottom").setTickDensity(0.7)

    def display(self, colormap: Any, limits: Sequence[float], title: AxisTitle) -> None:
        canvas, (low, high) = self.canvas, limits
        self.limits = low, high
        colors = colormap.map(np.linspace(0, 1, 256))
        self._strip.setImage((colors[None] * 255).round().astype(np.uint8), autoLevels=False)
        self._strip.setRect(low, 0, high - low, 1)
        canvas.setRange(xRange=self.limits, yRange=(0, 1), padding=0)
        canvas.setLabel("bottom", title.markup)
        self._take_theme()
        self.show()
