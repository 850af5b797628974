"""Keeping the contrast slider's range close to the values that a layer holds.

napari would use the integer type's whole range, where counts of 0 to 40 shrink to a dot.
"""

import weakref
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from ..._errors import ScopeioError
from ..._model import Image
from ..colormaps import distinct_limits, finite_range, value_range
from ..event_loop import when_mouse_is_released
from ..napari_private import awaits_limits, measure_contrast_with, pixels_on_screen
from ..provenance import Provenance

Range: TypeAlias = tuple[float, float]

_HEADROOM = 1.5
"""The slider ends at this multiple of the brightest value, so that it seldom has to be widened."""
_WIDEST = 4.0


def _union(*ranges: Range | None) -> Range:
    lows, highs = zip(*filter(None, ranges), strict=True)
    return float(min(lows)), float(max(highs))


class ContrastSlider:
    """Adjusts the contrast slider of one image layer.

    `provenance` is None for a layer that the user made from one of ours.
    """

    def __init__(self, layer: Any, provenance: Provenance | None) -> None:
        self._layer = weakref.ref(layer)
        self._values = provenance.sampled_range if provenance else None
        """The lowest and the highest pixel value seen so far."""
        self._read_sample = provenance.read_sample if provenance and not layer.visible else None
        self._lacks_limits = provenance is not None and _lacks_limits(layer, provenance)
        self._fitted: Range | None = None
        """The slider range that we last set. Any other range was the user's choice."""
        self._is_setting = False
        layer.events.set_data.connect(self._on_slice)
        layer.events.data.connect(self._on_data)
        layer.events.contrast_limits.connect(self._on_limits)
        # For uint8, napari's auto-contrast always gives 0 to 255.
        if layer.dtype == np.uint8 and not layer.rgb:
            measure_contrast_with(layer, lambda pixels: distinct_limits(*value_range(pixels)))
        self._on_slice()

    def _on_slice(self) -> None:
        layer = self._layer()
        if layer is None or not layer.visible or awaits_limits(layer):
            return
        before, pixels = self._values, pixels_on_screen(layer)
        found = [before, self._sampled_range(), None if pixels is None else finite_range(pixels)]
        if not any(found):
            return
        low, high = self._values = _union(*found)
        if self._lacks_limits and (low < high or self._fitted is None):
            # If this plane is blank, take the limits again from a later plane.
            self._lacks_limits = low == high
            self._set(layer, contrast_limits=distinct_limits(low, high))
            self._set(layer, iso_threshold=sum(layer.contrast_limits) / 2)
            self._fitted = None
        start, end = layer.contrast_limits_range
        if self._fitted is None:
            self._set_range(layer, self._wanted_range(layer))
        elif self._values != before and not start <= low <= high <= end:
            self._set_range(layer, _union((start, end), self._wanted_range(layer)))

    def _sampled_range(self) -> Range | None:
        read, self._read_sample = self._read_sample, None
        with suppress(ScopeioError):  # the damage is reported when the plane is shown
            return None if read is None else finite_range(read())
        return None

    def _on_data(self) -> None:
        self._values = self._fitted = self._read_sample = None
        self._on_slice()

    def _on_limits(self) -> None:
        layer = self._layer()
        if layer is None or self._is_setting or awaits_limits(layer):
            return
        self._lacks_limits = False
        if self._fitted is not None:
            self._fitted = _union(self._fitted, tuple(layer.contrast_limits))
            if self._is_too_wide(layer):
                # Do not change the range while the user drags a handle.
                when_mouse_is_released(self._narrow)

    def _is_too_wide(self, layer: Any) -> bool:
        """Whether the range that we set is now much wider than the values and the limits need."""
        start, end = layer.contrast_limits_range
        low, high = _union((0, 0), self._values, tuple(layer.contrast_limits))
        return (start, end) == self._fitted and bool(end - start > _WIDEST * (high - low))

    def _narrow(self) -> None:
        layer = self._layer()
        if layer is not None and self._is_too_wide(layer):
            self._set_range(layer, self._wanted_range(layer))

    def _wanted_range(self, layer: Any) -> Range:
        low, high = self._values or (0.0, 0.0)
        end = max(high, 0.0) * _HEADROOM
        if layer.dtype.kind in "biu":
            end = min(np.ceil(end), 1 if layer.dtype.kind == "b" else np.iinfo(layer.dtype).max)
        return _union(distinct_limits(min(low, 0.0), end), tuple(layer.contrast_limits))

    def _set_range(self, layer: Any, wanted: Range) -> None:
        self._fitted = wanted
        self._set(layer, contrast_limits_range=wanted)

    def _set(self, layer: Any, **values: Any) -> None:
        self._is_setting = True
        try:
            for name, value in values.items():
                setattr(layer, name, value)
        finally:
            self._is_setting = False


def _lacks_limits(layer: Any, provenance: Provenance) -> bool:
    """Whether the layer has contrast limits neither from its file nor from sampled pixels."""
    is_stored = isinstance(provenance.item, Image) and provenance.item.display.limits is not None
    sampled = provenance.sampled_range
    is_sampled = sampled is not None and sampled[0] < sampled[1]
    return not (is_stored or is_sampled or layer.rgb or provenance.part == "phase")
