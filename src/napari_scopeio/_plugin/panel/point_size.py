"""The size of MINFLUX points in nm. napari's own slider counts whole µm."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import Container, FloatSpinBox
from qtpy.QtWidgets import QAbstractSpinBox

_NANOMETRES = 1000  # nanometres per µm, the unit of the layer's data


class PointSize(Container[FloatSpinBox]):
    def __init__(self) -> None:
        self.nanometres = FloatSpinBox(label="Point size", min=0.1, max=10_000, value=5)
        super().__init__(widgets=[self.nanometres])
        self.margins = (0, 0, 0, 0)
        box = self.nanometres.native
        box.setSuffix(" nm")
        box.setDecimals(1)
        box.setStepType(QAbstractSpinBox.StepType.DefaultStepType)
        box.setSingleStep(1)
        box.setKeyboardTracking(False)
        self._layer: Callable[[], Any] = lambda: None
        self.nanometres.changed.connect(self._resize)

    def follow(self, layer: Any) -> None:
        """Act on this Points layer. With None, the control is hidden."""
        if (old := self._layer()) is not None:
            old.events.size.disconnect(self._show_size)
        self._layer = (lambda: None) if layer is None else weakref.ref(layer)
        self.visible = layer is not None
        if layer is not None:
            layer.events.size.connect(self._show_size)
            self._show_size()

    def _show_size(self) -> None:
        layer = self._layer()
        if layer is not None and len(layer.size):
            size = float(np.max(layer.size)) * _NANOMETRES
            with self.nanometres.changed.blocked():
                self.nanometres.value = min(max(size, self.nanometres.min), self.nanometres.max)

    def _resize(self, nanometres: float) -> None:
        if (layer := self._layer()) is not None:
            layer.size = nanometres / _NANOMETRES
            with layer.block_update_properties():
                layer.current_size = nanometres / _NANOMETRES
