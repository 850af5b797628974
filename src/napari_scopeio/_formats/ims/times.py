"""The time axis, from stamps that may be missing, repeated or out of order."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model import Axis
from ..._model.axis import with_positions
from ..._units import SECOND, quantity_text

# IMS stamps need a date. We count undated times from here, and read them back as undated.
UNDATED = datetime(1970, 1, 1)

_FIRST_REAL_YEAR = 1990
_STAMP = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)[ T](\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,9}))?)?", re.ASCII
)


class Timing(NamedTuple):
    axis: Axis
    start: datetime | None = None
    """The moment that the axis counts from."""
    notice: str | None = None


def read_timing(texts: Sequence[str | None]) -> Timing:
    """The T axis and start time. `texts` has a stamp, or None, for each time point."""
    count = len(texts)
    stamps = {index: stamp for index, stamp in enumerate(map(_parse_stamp, texts)) if stamp}
    # Among real dates, a date in 1970 is a writer's placeholder for a missing stamp.
    if any(moment.year > _FIRST_REAL_YEAR for moment, _ in stamps.values()):
        stamps = {index: stamp for index, stamp in stamps.items() if _is_dated(stamp[0])}
    if not stamps:
        return Timing(Axis("T", count))
    zero, zero_fraction = next(iter(stamps.values()))
    start: datetime | None = zero + timedelta(microseconds=int(zero_fraction * 1e6 + 1e-3))
    if not _is_dated(zero):
        zero, zero_fraction, start = UNDATED, 0.0, None
    seconds = [
        round((whole - zero).total_seconds() + fraction - zero_fraction, 9)
        for whole, fraction in stamps.values()
    ]
    steps = np.diff(seconds)
    axis = Axis("T", count, unit=SECOND)
    if len(seconds) == count > 1 and (steps > 0).all():
        return Timing(with_positions(axis, seconds), start)
    if (steps > 0).sum() <= (steps < 0).sum():
        notice = "the time stamps run backwards, so the frames have no times"
        start = start if 0 in stamps else None
        return Timing(Axis("T", count), start, notice if steps.any() else None)

    times = _mended(np.array(list(stamps)), np.array(seconds), count)
    if start is not None:
        try:
            start, times = start + timedelta(seconds=times[0]), times - times[0]
        except OverflowError:
            start = None
    axis = with_positions(axis, times.tolist())
    faults = {
        "are missing": len(stamps) < count,
        "repeat": (steps == 0).any(),
        "run backwards": (steps < 0).any(),
    }
    notice = (
        f"some time stamps {' or '.join(fault for fault, occurs in faults.items() if occurs)}, so "
        f"times are estimated from the others: a step of {quantity_text(axis.scale or 0, SECOND)}"
    )
    return Timing(axis, start, notice)


def _is_dated(moment: datetime) -> bool:
    return abs(moment - UNDATED) >= timedelta(days=365)


def _mended(
    frames: NDArray[np.int64], seconds: NDArray[np.float64], count: int
) -> NDArray[np.float64]:
    """An increasing time for every frame, from the stamps of some."""
    every = np.arange(count)
    # Where stamps repeat, only the first frame of each run tells when the clock moved on.
    is_new = np.append(True, np.diff(seconds) != 0)
    known, times = frames[is_new], seconds[is_new]
    steps = np.diff(times) / np.diff(known)
    usual = np.median(steps[steps > 0])
    if (steps < 0).any():
        return np.asarray(times[0] + (every - known[0]) * usual)
    if (~is_new).sum() >= max(2, len(frames) / 5) and len(known) > 2:
        # Frames come faster than the clock ticks. Fit a step without the first run of equal stamps,
        # which may have begun between two ticks.
        step = np.polyfit(known[1:] - known[1], times[1:] - times[1], 1)[0]
        even = times[0] + (every - known[0]) * step
        if np.ptp(seconds - even[frames]) <= 1.5 * np.diff(times).min():
            return np.asarray(even)
    beyond = every - every.clip(known[0], known[-1])
    return np.asarray(np.interp(every, known, times) + beyond * usual)


def _parse_stamp(text: str | None) -> tuple[datetime, float] | None:
    """The stamp in whole seconds, and its fraction, which may be finer than datetime holds."""
    match = _STAMP.fullmatch((text or "").strip())
    if match is None:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    try:
        return datetime(year, month, day, hour, minute, second), float(f"0.{match[7] or 0}")
    except ValueError:
        return None
