"""Where a decay curve rises."""

import numpy as np
from numpy.typing import NDArray

_FOOT = 0.02
"""The edge starts where the curve is this much of its height above its floor."""


def delays_from_rise(decay: NDArray[np.float64]) -> NDArray[np.float64]:
    """How many bins after the rise each bin's centre lies. The rise is at half the height.

    The laser is periodic, so what comes before the rise is the late tail of the pulse before.
    Only the rising edge itself, which the detector's jitter spreads out, counts as early.
    """
    count, peak = len(decay), int(decay.argmax())
    backwards = np.roll(decay[::-1], peak + 1)  # starts at the peak
    # Take the background from the bins shortly before the peak, since some instruments leave the
    # last bins empty.
    floor = np.percentile(backwards[1 : max(2, count // 4)], 25)
    heights = (backwards - floor) / ((backwards[0] - floor) or 1.0)
    below = max(1, int(np.argmax(heights <= 0.5)))
    drop = heights[below - 1] - heights[below]
    to_rise = below - (0.5 - heights[below]) / drop if drop > 0 else 0.5
    to_foot = below + int(np.argmax(heights[below:] <= _FOOT))
    lead = min(2 * (to_foot - to_rise), count / 4)
    return np.asarray((np.arange(count) - peak + to_rise + lead) % count - lead)
