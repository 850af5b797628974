"""A line plot of one curve, in the theme's colours."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._text import one_line, shorten
from ..._units import quantity_text
from .previews import Curve

_LINE = QColor("#2f9bdb")
_COLUMNS = 1024


class CurvePlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(170)
        self.points = np.empty((0, 2))
        """From 0 to 1 on both axes."""
        self.x_texts = ("", "", "")
        self.y_texts = ("", "")

    def clear(self) -> None:
        self.points, self.x_texts, self.y_texts = np.empty((0, 2)), ("", "", ""), ("", "")
        self.update()

    def display(self, curve: Curve, is_log: bool = False) -> None:
        """A log scale leaves out the points that are not above 0."""
        with np.errstate(all="ignore"):
            heights = np.log10(curve.y) if is_log else curve.y
        is_finite = np.isfinite(curve.x) & np.isfinite(heights)
        points = np.column_stack([curve.x, heights])[is_finite]
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
        self.points = _thinned((points - low) / np.where(high > low, high - low, 1))
        left, right = (quantity_text(end[0], curve.x_unit) for end in (low, high))
        self.x_texts = (left, one_line(shorten(curve.x_label, 24)), right)
        bottom, top = (10 ** end[1] if is_log else end[1] for end in (low, high))
        self.y_texts = (quantity_text(bottom, curve.y_unit), quantity_text(top, curve.y_unit))
        self.show()
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        metrics, flags = self.fontMetrics(), Qt.AlignmentFlag
        margin = max(map(metrics.horizontalAdvance, self.y_texts)) + 8
        frame = QRectF(self.rect()).adjusted(margin, 6, -6, -metrics.height() - 6)
        painter.setPen(self.palette().color(self.foregroundRole()))
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        beside = QRectF(0, frame.top(), margin - 5, frame.height())
        for text, end in zip(self.y_texts, (flags.AlignBottom, flags.AlignTop), strict=True):
            painter.drawText(beside, flags.AlignRight | end, text)
        below = QRectF(frame.left(), frame.bottom() + 3, frame.width(), metrics.height())
        sides = (flags.AlignLeft, flags.AlignHCenter, flags.AlignRight)
        for text, side in zip(self.x_texts, sides, strict=True):
            painter.drawText(below, side, text)
        painter.setPen(QPen(_LINE, 1.5))
        line = [
            QPointF(frame.left() + x * frame.width(), frame.bottom() - y * frame.height())
            for x, y in self.points.tolist()
        ]
        painter.drawPolyline(QPolygonF(line))
        painter.end()


def _thinned(points: np.ndarray) -> np.ndarray:
    """Thin a long curve to the lowest and highest point of each run, so that no peak is lost."""
    if len(points) <= 2 * _COLUMNS:
        return points
    runs = np.array_split(points, _COLUMNS)
    return np.concatenate([run[sorted((run[:, 1].argmin(), run[:, 1].argmax()))] for run in runs])
