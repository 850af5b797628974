"""The public functions for lifetime stacks. Times are in ns here, as people quote them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import ScopeioError
from ..._storage.arrays.source import Source
from ..._storage.arrays.view import View
from ..._text import shape_text
from ..._units import SECOND
from ..axis import Axis, coordinates, is_lifetime
from ..display import Display
from ..image import Image
from ..views import arranged, as_edited
from .rise import delays_from_rise
from .sources import MeanArrival, Summed, total_per_bin, whole_decay

_NANOSECONDS = 1e9


def lifetime_axis(image: Image) -> Axis | None:
    """The axis of time bins, if the image is a picture of photon counts with one."""
    if len(image.axes) < 3 or image.dtype.kind == "c" or image.axes[-1].name == "S":
        return None
    return next(filter(is_lifetime, image.axes), None)


def is_timed(axis: Axis) -> bool:
    return axis.unit == SECOND and bool(axis.scale)


def _bins_first(image: Image) -> tuple[Axis, NDArray[np.float64], View]:
    """The lifetime axis, its rising times, and the pixels with that axis first."""
    axis = lifetime_axis(image)
    if axis is None:
        raise ScopeioError(f"{image._sources[0].label}: it is no picture with a lifetime axis")
    names = [axis.name, *(other.name for other in image.axes if other is not axis)]
    order = slice(None, None, -1 if (axis.scale or 1) < 0 else 1)
    times = coordinates(axis) * (_NANOSECONDS if is_timed(axis) else 1)
    return axis, times[order], arranged(as_edited(image), names).select(order)


def bin_times(image: Image) -> NDArray[np.float64]:
    return _bins_first(image)[1]


def _picture(image: Image, axis: Axis, source: Source, suffix: str, **fields: Any) -> Image:
    axes = tuple(other for other in image.axes if other is not axis)
    return replace(
        image,
        _sources=(source,),
        name=f"{image.name} {suffix}",
        axes=axes,
        _is_labels=False,
        _fused_from=None,
        **fields,
    )


def _gated(image: Image, gate_ns: tuple[float, float] | None) -> tuple[range, str]:
    """The bins whose centres lie in a gate, and a suffix for names; none if all bins do."""
    axis, times, pixels = _bins_first(image)
    start, stop = (-np.inf, np.inf) if gate_ns is None else gate_ns
    inside = np.flatnonzero((times >= start) & (times <= stop))
    if not len(inside):
        raise ScopeioError(
            f"{pixels.label}: no bin lies in the gate from {start:g} to {stop:g}; "
            f"they are at {times[0]:.4g} to {times[-1]:.4g}"
        )
    text = f" {start:g} to {stop:g}" + " ns" * is_timed(axis)
    return range(inside[0], inside[-1] + 1), text * (len(inside) < len(times))


def lifetime_sum(image: Image, gate_ns: tuple[float, float] | None = None) -> Image:
    """The photons of each pixel, summed over the lifetime axis. It is lazy.

    `gate_ns` keeps only the bins whose centres lie between two times, as `decay` gives them.
    """
    axis, _, pixels = _bins_first(image)
    bins, gate_text = _gated(image, gate_ns)
    pixels = pixels.select(slice(bins.start, bins.stop)) if gate_text else pixels
    look = image.display
    display = Display(look.color, look.color_table, None, look.gamma, look.opacity)
    return _picture(image, axis, Summed(pixels), f"sum{gate_text}", display=display)


def mean_arrival_time(
    image: Image,
    min_photons: float = 10,
    *,
    gate_ns: tuple[float, float] | None = None,
    binning: int = 1,
) -> Image:
    """The mean time from the rise of the stack's decay to each pixel's photons, in ns. It is lazy.

    This is no fit. Pixels with fewer than `min_photons` are NaN. `gate_ns` works as in
    `lifetime_sum`. With `binning` 3, a pixel has the photons of the 3 × 3 pixels around it.
    """
    axis, times, pixels = _bins_first(image)
    if not is_timed(axis):
        raise ScopeioError(f"{pixels.label}: the file gives its lifetime bins no length in time")
    if binning < 1 or binning % 2 != 1:
        raise ScopeioError(f"{pixels.label}: binning must be 1, 3, 5 or so on, not {binning}")
    bins, gate_text = _gated(image, gate_ns)
    suffix = f"mean arrival time{gate_text}" + f" binned {binning}" * (binning > 1)
    step = float(times[-1] - times[0]) / (axis.size - 1)
    # Set the upper contrast limit to a quarter of the time window: a laser is pulsed so that a
    # decay is over within the window, after about four lifetimes.
    display = Display(limits=(0, step * axis.size / 4))
    source = MeanArrival(pixels, step, min_photons, bins, int(binning))
    return _picture(image, axis, source, suffix, display=display, unit="ns")


def mean_time(
    times: NDArray[np.float64],
    photons: NDArray[np.float64],
    whole: NDArray[np.float64],
    gate_ns: tuple[float, float] | None,
) -> float:
    """The mean time of a region's photons in the gate, from the rise of the `whole` decay."""
    start, stop = gate_ns or (-np.inf, np.inf)
    counted = photons * ((times >= start) & (times <= stop))
    delays = delays_from_rise(whole) * (times[-1] - times[0]) / (len(times) - 1)
    return float(delays @ counted / counted.sum()) if counted.sum() > 0 else np.nan


def decay(
    image: Image, mask: ArrayLike | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The centre of each lifetime bin in ns, and the photons in it.

    `mask` chooses pixels. It has the image's last axes, such as Y and X, and applies to all planes.
    """
    return cancellable_decay(image, mask, bool)


def cancellable_decay(
    image: Image, mask: ArrayLike | None, is_cancelled: Callable[[], bool]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    _, times, pixels = _bins_first(image)
    if mask is None:
        return times, whole_decay(pixels, is_cancelled)
    chosen = np.asarray(mask, bool)
    if not 0 < chosen.ndim < len(pixels.shape) or chosen.shape != pixels.shape[-chosen.ndim :]:
        raise ScopeioError(
            f"{pixels.label}: a mask of {shape_text(chosen.shape)} does not fit the last axes of "
            f"{shape_text(pixels.shape[1:])}"
        )
    return times, total_per_bin(pixels, chosen, is_cancelled)
