"""The small widgets that act on layers: Load into memory, and Copy calibration."""

import threading
from collections.abc import Callable
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

from ..._errors import ScopeioError
from ..._storage.arrays.source import Array
from ..._text import one_line, shape_text, size_text
from ..editing.calibration import copy_calibration
from ..editing.loading import is_lazy, levels_of, load, loaded_layer
from ..provenance import provenance_in
from .background import Background
from .commands import unwrapped

_PROGRESS_STEPS = 1000
_PROGRESS_MILLISECONDS = 100


def plain_label() -> Label:
    """A label that wraps its text, and never takes it for HTML."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


class Tool(Container[Any]):
    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = unwrapped(viewer)
        self.status = plain_label()
        events = self._viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            emitter.connect(self.reset_choices)

    def _chooser(self, label: str, is_offered: Callable[[Any], bool]) -> ComboBox:
        layers = self._viewer.layers
        return ComboBox(
            label=label, choices=lambda _: [(x.name, x) for x in layers[::-1] if is_offered(x)]
        )

    def _follow_selection(self, box: ComboBox) -> None:
        self._following = box
        self._viewer.layers.selection.events.active.connect(self._on_selection)
        self._on_selection()

    def _on_selection(self) -> None:
        active = self._viewer.layers.selection.active
        if active in self._following.choices:
            self._following.value = active


class LoadIntoMemory(Tool):
    """Makes a NumPy copy of a lazy layer, which can be painted and which any plugin takes."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(viewer)
        self.layer = self._chooser("Layer", is_lazy)
        self._follow_selection(self.layer)
        self.level = ComboBox(label="Level", choices=self._levels)
        self.start, self.cancel = PushButton(text="Load into memory"), PushButton(text="Cancel")
        self.progress = ProgressBar(max=_PROGRESS_STEPS, label=" ")
        self.extend([self.layer, self.level, self.start, self.progress, self.cancel])
        self.native.layout().addWidget(self.status.native)
        self._background, self._timer = Background(self.native), QTimer(self.native)
        self._cancelled, self._done = threading.Event(), 0
        self._timer.timeout.connect(lambda: setattr(self.progress, "value", self._done))
        self.native.destroyed.connect(self._cancelled.set)
        self.layer.changed.connect(self.level.reset_choices)
        self.start.changed.connect(self._start)
        self.cancel.changed.connect(lambda: self._cancelled.set())
        self._set_busy(False)

    def _levels(self, _: object) -> list[tuple[str, int]]:
        layer = self.layer.value
        return [
            (f"{level}: {shape_text(source.shape)}, {size_text(source.nbytes)}", level)
            for level, source in enumerate([] if layer is None else levels_of(layer))
        ]

    def _set_busy(self, is_busy: bool, status: str = "") -> None:
        self.start.enabled = not is_busy
        self.progress.visible = self.cancel.visible = is_busy
        self.progress.value = self._done = 0
        self.status.value = one_line(status)
        self._timer.start(_PROGRESS_MILLISECONDS) if is_busy else self._timer.stop()

    def _start(self) -> None:
        layer, level = self.layer.value, self.level.value
        if layer is None:
            self.status.value = "There is no lazy layer to load."
            return
        source = levels_of(layer)[level]

        def report(done: int, total: int) -> None:
            self._done = done * _PROGRESS_STEPS // total

        self._cancelled.clear()
        self._set_busy(True)
        self._background.run(
            lambda: load(source, report, self._cancelled.is_set),
            lambda data: self._finish(layer, level, data),
            lambda message: self._set_busy(False, message),
        )

    def _finish(self, layer: Any, level: int, data: Array | None) -> None:
        if data is None or self._cancelled.is_set():
            self._set_busy(False, "Cancelled.")
            return
        layers, loaded = self._viewer.layers, loaded_layer(layer, level, data)
        layers.insert(layers.index(layer) + 1 if layer in layers else len(layers), loaded)
        layer.visible = False
        self._set_busy(False, f"Loaded {size_text(data.nbytes)} as '{loaded.name}'.")


class CopyCalibration(Tool):
    """Gives a result layer the steps, position, units and axis names of one of our layers."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(viewer)
        self.source = self._chooser(
            "From",
            lambda layer: hasattr(layer, "level_shapes") and bool(provenance_in(layer.metadata)),
        )
        self.target = self._chooser("To", lambda layer: True)
        self._follow_selection(self.target)
        self.start = PushButton(text="Copy calibration")
        self.extend([self.source, self.target, self.start])
        self.native.layout().addWidget(self.status.native)
        self.start.changed.connect(self._copy)

    def _copy(self) -> None:
        source, target = self.source.value, self.target.value
        if source is None or source is target:
            self.status.value = "Choose a layer from a microscope file, and another layer."
            return
        try:
            self.status.value = copy_calibration(source, target)
        except ScopeioError as error:
            self.status.value = str(error)
