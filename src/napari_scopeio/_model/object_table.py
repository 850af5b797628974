"""A table with a row for each object, which can be sorted and filtered."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .axis import unique_name

LABEL = "Label"
_LEADING = [re.compile(x) for x in ("ID$|Imaris track ID$|Name$", "Volume", "Area", "Intensity")]
_BINS = 64
# The percentage of values at each end that count as outliers. A few wild values must not squeeze
# the others into one bar of the histogram.
_TAIL_PERCENT = 0.1


class Histogram(NamedTuple):
    edges: NDArray[np.float64]
    counts: NDArray[np.int64]


class ObjectTable:
    """Labels count the rows from 1. A surface's label is also its value in its labels image."""

    def __init__(self, columns: Mapping[str, NDArray[Any]]) -> None:
        self.count = len(next(iter(columns.values())))
        self.stored = {LABEL: np.arange(1, self.count + 1)}
        """The columns in the order in which they are exported."""
        for name, values in columns.items():
            self.stored[unique_name(name, self.stored)] = values
        self.names = [LABEL, *sorted(list(self.stored)[1:], key=_rank)]
        """The columns in the order in which they are shown."""

    @property
    def numeric_names(self) -> list[str]:
        return [name for name in self.names if self.stored[name].dtype.kind in "biuf"]

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> NDArray[np.bool_]:
        """Which rows lie in all the ranges. A row without a value lies in none."""
        is_kept = np.ones(self.count, bool)
        for name, (low, high) in ranges.items():
            is_kept &= (self.stored[name] >= low) & (self.stored[name] <= high)
        return is_kept

    def order(self, name: str, is_descending: bool) -> NDArray[np.intp]:
        """The rows sorted by a column. Those without a value come last either way."""
        values = self.stored[name]
        if values.dtype.kind == "O":
            is_missing = values == ""
            is_text = any(isinstance(value, str) for value in values[~is_missing])
            values = values.astype(str) if is_text else np.where(is_missing, np.nan, values)
            values = values if is_text else values.astype(float)
        else:
            is_missing = values != values
        rows = np.flatnonzero(~is_missing)
        rows = rows[np.argsort(values[rows], kind="stable")]
        return np.concatenate([rows[::-1] if is_descending else rows, np.flatnonzero(is_missing)])

    def usual_range(self, name: str) -> tuple[float, float]:
        """A column's (low, high) without outliers, widened if needed so that low < high."""
        values = self.stored[name].astype(float)
        values = values[np.isfinite(values)]
        if not len(values):
            return 0.0, 1.0
        low = float(np.percentile(values, _TAIL_PERCENT, method="lower"))
        high = float(np.percentile(values, 100 - _TAIL_PERCENT, method="higher"))
        margin = max(abs(low), 1.0) / 100
        return (low, high) if high - low > abs(high) * 1e-9 else (low - margin, high + margin)

    def histogram(self, name: str) -> Histogram:
        """Count a column's values in bins that span its usual range.

        Integers get bins of whole width, or some bars would cover more values than others.
        """
        values, (low, high) = self.stored[name], self.usual_range(name)
        edges: NDArray[Any] = np.linspace(low, high, min(_BINS, max(8, self.count)) + 1)
        if values.dtype.kind != "f" and abs(low) + abs(high) < 2**50:
            width = -(-(round(high) - round(low) + 1) // _BINS)
            edges = np.arange(round(low), round(high) + width + 1, width) - 0.5
        counts, _ = np.histogram(values.astype(float), len(edges) - 1, (edges[0], edges[-1]))
        return Histogram(edges, counts)

    def of_rows(self, rows: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        return {name: values[rows] for name, values in self.stored.items()}


def _rank(name: str) -> int:
    return next((rank for rank, kind in enumerate(_LEADING) if kind.match(name)), len(_LEADING))
