"""The values along a line through a picture, and the width of their peak."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_PIECE_PIXELS = 128
_MOST_SAMPLES_ACROSS = 256
# Extra pixels to read around a line, about the reach of the cubic spline that interpolates it.
# Linear interpolation would widen a thin peak by 5%.
_MARGIN_PIXELS = 4
_END_SHARE = 0.1
_FEWEST_DEVIATIONS, _FEWEST_PIXELS = 4, 1.6


class Line(NamedTuple):
    """A line of some width. Its points are a row and a column in the pixels of a plane."""

    start: NDArray[np.float64]
    end: NDArray[np.float64]
    across: NDArray[np.float64]
    """From one edge of a wide line to the other."""


def values_along(
    read: Callable[[slice, slice], NDArray[Any]], shape: tuple[int, ...], line: Line, count: int
) -> NDArray[np.float64]:
    """The mean across the line at `count` even steps; NaN outside the plane.

    The line is read in short pieces, since the box around a long diagonal is the whole plane.
    """
    lanes = min(max(1, math.ceil(np.hypot(*line.across) - 1e-6)), _MOST_SAMPLES_ACROSS)
    offsets = np.outer((np.arange(lanes) + 0.5) / lanes - 0.5, line.across)
    pieces = min(count, max(1, math.ceil(np.hypot(*(line.end - line.start)) / _PIECE_PIXELS)))
    centres = np.array_split(np.linspace(line.start, line.end, count), pieces)
    return np.concatenate([_means(read, shape, each[:, None] + offsets) for each in centres])


def _means(
    read: Callable[[slice, slice], NDArray[Any]], shape: tuple[int, ...], points: NDArray[Any]
) -> NDArray[np.float64]:
    from scipy.ndimage import map_coordinates

    values = np.full(points.shape[:2], np.nan)
    is_inside = ((points >= -0.5) & (points <= np.subtract(shape, 0.5))).all(axis=2)
    if is_inside.any():
        inside = points[is_inside]
        low = np.floor(inside.min(axis=0) - _MARGIN_PIXELS).astype(int).clip(0)
        high = np.minimum(np.ceil(inside.max(axis=0)).astype(int) + _MARGIN_PIXELS + 1, shape)
        pixels = np.asarray(read(slice(low[0], high[0]), slice(low[1], high[1])), float)
        # A spline would spread one NaN over the whole piece.
        order = 3 if np.isfinite(pixels).all() else 0
        found = map_coordinates(pixels, (inside - low).T, order=order, mode="nearest")
        values[is_inside] = found.clip(pixels.min()) if order else found
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(is_known, values, 0).sum(axis=1) / is_known.sum(axis=1))


class Peak(NamedTuple):
    left: float
    right: float
    half_height: float
    may_be_noise: bool
    """Whether the peak is about one pixel wide, or hardly rises above the rest of the curve."""

    @property
    def width(self) -> float:
        return self.right - self.left


def highest_peak(
    distances: NDArray[np.float64], values: NDArray[np.float64], pixel_length: float = 1
) -> Peak | None:
    """Where the highest peak crosses half its height above the background, without a fit.

    The background is the median of the curve's first or last tenth, whichever is lower.
    There is no peak unless the curve falls to half its height on both sides.
    """
    distances, values = distances[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 3:
        return None
    end, top = max(1, round(len(values) * _END_SHARE)), int(values.argmax())
    background = min(np.median(values[:end]), np.median(values[-end:]))
    half = float(background + values[top]) / 2
    below = np.flatnonzero(values < half)
    if np.isclose(half, values[top], atol=0) or not (below < top).any() or not (below > top).any():
        return None
    left, right = below[below < top][-1], below[below > top][0]
    rise, fall = [left, left + 1], [right, right - 1]
    first, last = (float(np.interp(half, values[x], distances[x])) for x in (rise, fall))
    rest = np.concatenate([values[: left + 1], values[right:]])
    spread = 1.4826 * np.median(np.abs(rest - np.median(rest)))  # a robust standard deviation
    is_low = values[top] - np.median(rest) < _FEWEST_DEVIATIONS * spread
    return Peak(first, last, half, bool(is_low or last - first < _FEWEST_PIXELS * pixel_length))
