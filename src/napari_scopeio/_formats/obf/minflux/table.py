"""From the rows of either table layout to localisations.

In the nested layout a row is one attempt, with all its iterations. In the flat layout a row is one
iteration. Fields are always found by name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...._errors import PartError
from ...._storage.arrays.source import Array

_FEATURES = (
    "tid",
    "tim",
    "efo",
    "cfr",
    "dcr",
    "eco",
    "ecc",
    "efc",
    "fbg",
    "itr",
    "gri",
    "sqi",
    "thi",
)
_AT_THE_CENTRE = ("cfr", "efc", "ecc")
_MICROMETRES = 1e6
_MOST_ITERATIONS = 256
_TRACKING_ITERATIONS = 4
# Imaging has about ten localisations in a trace, and tracking fifty or more.
_SHORTEST_TRACKS = 30


class _Ratios(NamedTuple):
    """What one iteration measured at the beam's centre. `rows` index the whole table."""

    rows: Array
    traces: Array
    values: dict[str, Array]
    """`cfr`, and `efc` and `ecc` if the table has them."""


@dataclass
class Part:
    """What is kept of one chunk."""

    columns: dict[str, Array]
    ratios: dict[int, _Ratios]


def _is_nested(dtype: np.dtype[Any]) -> bool:
    return "fnl" not in (dtype.names or ())


def check_fields(dtype: np.dtype[Any]) -> None:
    """Refuse a type that is neither layout."""
    inner = dtype
    if _is_nested(dtype):
        iterations = dtype["itr"] if "itr" in (dtype.names or ()) else dtype
        if not iterations.base.names or iterations is dtype or iterations.ndim > 1:
            raise PartError("its table has neither of the known layouts")
        inner = iterations.base
    wanted = [(dtype, "vld", ()), (dtype, "tid", ()), (dtype, "tim", ()), (inner, "loc", (3,))]
    for holder, name, shape in wanted + [(dtype, n, ()) for n in ("fnl", "itr") if inner is dtype]:
        if name not in (holder.names or ()) or not _is_numbers(holder[name], shape):
            raise PartError(f"its table lacks a proper field '{name}'")


def _is_numbers(field: np.dtype[Any], shape: tuple[int, ...]) -> bool:
    return field.base.kind in "biuf" and field.shape == shape


def is_kept(rows: Array) -> Array:
    is_valid = rows["vld"] != 0
    return np.asarray(is_valid if _is_nested(rows.dtype) else is_valid & (rows["fnl"] != 0))


def reduce_chunk(rows: Array, first_row: int) -> Part:
    kept = np.flatnonzero(is_kept(rows))
    # Table rows are wide, so we pick the kept rows field by field, and copy no whole rows.
    picks = slice(None) if len(kept) == len(rows) else kept
    iterations = rows["itr"].reshape(len(rows), -1) if _is_nested(rows.dtype) else None
    last = rows if iterations is None else iterations[:, -1]
    with np.errstate(all="ignore"):
        positions = np.multiply(last["loc"][picks, ::-1], _MICROMETRES, dtype=np.float64)
    columns = {"positions": positions, "rows": kept + first_row}
    for name in _FEATURES:
        holder = last if name in (last.dtype.names or ()) else rows
        if name in (holder.dtype.names or ()) and holder.dtype[name].base.kind in "biuf":
            # Of the two values of dcr, the first is the share of detector 1.
            columns[name] = _plain(holder[name].reshape(len(rows), -1)[picks, 0])
    fields = last.dtype.names or ()
    names = [x for x in _AT_THE_CENTRE if x in fields and _is_numbers(last.dtype[x], ())]
    if "cfr" not in names:
        return Part(columns, {})
    ratios = {}
    for number in reversed(_iteration_numbers(rows, iterations)):
        if iterations is None:
            at = np.flatnonzero((rows["itr"] == number) & (rows["vld"] != 0))
            values = {name: _plain(rows[name][at]) for name in names}
            ratios[number] = _Ratios(at + first_row, rows["tid"][at], values)
        else:
            values = {name: _plain(iterations[name][picks, number]) for name in names}
            ratios[number] = _Ratios(columns["rows"], columns["tid"], values)
        if _varies([values["cfr"]]):
            break  # no earlier iteration can be the last that varies
    return Part(columns, ratios)


def _iteration_numbers(rows: Array, iterations: Array | None) -> Sequence[int]:
    if iterations is not None:
        return range(iterations.shape[1])
    numbers: list[int] = np.unique(rows["itr"][rows["vld"] != 0]).tolist()
    if len(numbers) > _MOST_ITERATIONS:
        raise PartError(f"its table has more than {_MOST_ITERATIONS} iterations")
    return numbers


def _plain(values: Array) -> Array:
    """A copy in a type that pandas and napari take."""
    is_half = values.dtype.kind == "f" and values.dtype.itemsize == 2
    return np.array(values, np.float32 if is_half else values.dtype.newbyteorder("="))


def _varies(arrays: Sequence[Array]) -> bool:
    ends = [f(values) for values in arrays if len(values) for f in (np.fmin.reduce, np.fmax.reduce)]
    return len({end for end in ends if not np.isnan(end)}) > 1


class Gathered:
    """Collects the chunks' columns in growing buffers. Joining them last would double memory."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._blank = reduce_chunk(np.zeros(1, dtype), 0).columns
        self._buffers = {name: bytearray() for name in self._blank}
        self._ratios: dict[int, dict[int, _Ratios]] = {}
        self.chunks: set[int] = set()
        self.count = self.nbytes = 0

    def add(self, index: int, part: Part) -> None:
        if index in self.chunks:
            raise PartError(f"its archive has chunk {index} of the table twice")
        self.chunks.add(index)
        self.count += len(part.columns["positions"])
        for name, column in part.columns.items():
            self._buffers[name] += column.tobytes()
            self.nbytes += column.nbytes
        for number, ratios in part.ratios.items():
            self._ratios.setdefault(number, {})[index] = ratios

    def columns(self) -> dict[str, Array]:
        """The positions and features, in the order of the table."""
        columns = {
            name: np.frombuffer(self._buffers.pop(name), like.dtype).reshape(-1, *like.shape[1:])
            for name, like in self._blank.items()
        }
        if (np.diff(columns["rows"]) < 0).any():
            order = np.argsort(columns["rows"], kind="stable")
            for column in columns.values():
                column[:] = column[order]
        rows = columns.pop("rows")
        # The centre frequency ratio is measured in some iterations only, and constant in others.
        for _, chunks in sorted(self._ratios.items(), reverse=True):
            if _varies([piece.values["cfr"] for piece in chunks.values()]):
                for name in next(iter(chunks.values())).values:
                    columns[name] = _latest_of_trace(name, chunks, rows, columns)
                break
        _blank_unmeasured(columns)
        return columns


def _blank_unmeasured(columns: dict[str, Array]) -> None:
    """Set `efc` and `ecc` to NaN where the beam's centre was not probed.

    There the table has an infinite `efc` and a meaningless `ecc`.
    """
    if "efc" not in columns or not (is_blank := np.isinf(columns["efc"])).any():
        return
    for name in columns.keys() & {"efc", "ecc"}:
        columns[name] = np.where(is_blank, np.nan, columns[name])


def _latest_of_trace(
    name: str, chunks: dict[int, _Ratios], rows: Array, columns: dict[str, Array]
) -> Array:
    """Each row gets the latest value of its trace. Counts stay integers unless one is missing."""
    traces, dtype = columns["tid"], columns[name].dtype
    result = np.full(len(rows), np.nan, np.result_type(dtype, np.float32))
    pieces = [chunks[index] for index in sorted(chunks) if len(chunks[index].rows)]
    starts = [*np.searchsorted(rows, [piece.rows[0] for piece in pieces]), len(rows)]
    for piece, part in zip(pieces, map(slice, starts, starts[1:]), strict=True):
        at = np.searchsorted(piece.rows, rows[part], side="right") - 1
        result[part] = np.where(piece.traces[at] == traces[part], piece.values[name][at], np.nan)
    return result if np.isnan(result).any() else result.astype(dtype, copy=False)


def is_tracking(dtype: np.dtype[Any], traces: Array) -> bool:
    """Guess tracking (not stated) from long traces, or the vendor's tracking table layout."""
    count = 1 + np.count_nonzero(traces[1:] != traces[:-1])
    if _is_nested(dtype):
        has_its_layout = dtype["itr"].shape == (_TRACKING_ITERATIONS,)
    else:
        has_its_layout = "dcr" in (dtype.names or ()) and dtype["dcr"].shape in ((), (1,))
    return bool(len(traces) >= count * (2 if has_its_layout else _SHORTEST_TRACKS))
