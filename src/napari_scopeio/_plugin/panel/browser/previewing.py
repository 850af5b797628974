"""Getting the layers of a row ready off the GUI thread, and those of the next row ahead."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QObject

from ...._api import concerns
from ...._errors import ScopeioError, located
from ...._formats import read_file
from ...._model import File
from ...._model.acquisitions import parts_of_acquisition
from ...._model.file import no_images_error
from ...._model.fusing import with_tile_scans_fused
from ...opening.arrival import Opening
from ...opening.preview import Preview
from ...provenance import LayerData
from ..background import Background
from .catalogue import Key

_OPEN_FILES = 4


class _Ready(NamedTuple):
    key: Key
    opening: Opening
    layers: list[LayerData]
    notices: list[str]


class Previewing:
    def __init__(self, parent: QObject, viewer: ViewerModel, tell: Callable[[str], None]) -> None:
        self._viewer, self._tell, self.preview = viewer, tell, Preview(viewer)
        self._background = Background(parent)
        self._files: dict[str, File] = {}
        self._ahead: _Ready | None = None
        self._wanted: Key | None = None
        self._following: Key | None = None
        self._preparing: Key | None = None
        self._on_show: list[Layer] = []
        self._keys: WeakKeyDictionary[Layer, Key] = WeakKeyDictionary()
        self.shown: Key | None = None
        self._queue: list[tuple[Key, Key | None, bool]] = []
        self.holds_look = self._is_to_keep = self.has_failed = False

    def show(self, key: Key, following: Key | None, keep: bool = False) -> None:
        """Rows that are passed over while one is being read are never read."""
        if self._is_to_keep and self._wanted is not None:  # a row to keep is never passed over
            self._queue = [*(each for each in self._queue if each[2]), (key, following, keep)]
            return
        self._wanted, self._following, self._is_to_keep = key, following, keep
        self.has_failed = False
        self._go_on()

    def _take_next_request(self) -> None:
        self._wanted, self._is_to_keep = None, False
        if self._queue:
            self.show(*self._queue.pop(0))

    def forget(self, path: str | None = None) -> None:
        """Drop what was read of a file that has changed, or of all."""
        if path is None or (self._preparing and self._preparing.path == path):
            self._background.cancel()
            self._preparing = None
        self._files = {} if path is None else {k: v for k, v in self._files.items() if k != path}
        self._ahead = None
        for layer in [layer for layer, key in self._keys.items() if key.path == path]:
            del self._keys[layer]
        if path is None:
            self._wanted, self._following, self._queue = None, None, []
        if self.shown and path in (None, self.shown.path):
            self.shown = None
        self._go_on()

    def _go_on(self) -> None:
        replaceable = self.preview.replaceable()
        if self._ahead and not self._ahead.opening.fits(replaceable):
            self._ahead = None
        if self._wanted is not None and self._wanted == self.shown and self._is_on_show():
            self._arrived()
        elif kept := self._kept_layers(replaceable):
            self.preview.go_back_to(kept, self.holds_look)
            self.shown, self._on_show = self._wanted, kept
            self._tell("")
            self._arrived()
        elif self._ahead and self._ahead.key == self._wanted:
            ready, self._ahead = self._ahead, None
            self.preview.show(ready.opening, ready.layers, self.holds_look)
            self.shown, self._on_show = ready.key, list(self.preview.replaceable())
            self._keys.update(dict.fromkeys(self._on_show, ready.key))
            self._tell("; ".join(ready.notices))
            self._arrived()
        key = self._wanted or self._following
        if key and self._preparing is None and not (self._ahead and self._ahead.key == key):
            self._preparing = key
            failed = partial(self._failed, key)
            self._background.run(
                partial(_read, key.path, self._files.get(key.path)),
                partial(self._make, key),
                failed,
            )

    def _kept_layers(self, replaceable: list[Layer]) -> list[Layer]:
        """The wanted row's layers that the user has kept. A second copy would add up with them."""
        own = (x for x in self._viewer.layers if x in self._keys and self._keys[x] == self._wanted)
        return [layer for layer in own if layer not in replaceable]

    def _is_on_show(self) -> bool:
        return any(layer in self._viewer.layers for layer in self._on_show)

    def _arrived(self) -> None:
        if self._is_to_keep:
            self.preview.keep()
            self._tell("Its layers are kept.")
        self._take_next_request()

    def _make(self, key: Key, file: File) -> None:
        self._files = dict([*self._files.items()][1 - _OPEN_FILES :]) | {key.path: file}
        if key != (self._wanted or self._following):
            self._prepared(None)
            return
        parts = parts_of_acquisition(file, key.number)
        opening = Opening(file, self._viewer, parts, self.preview.replaceable())

        def make() -> _Ready:
            if not (layers := opening.of(parts)):
                raise ScopeioError("; ".join(opening.notices) or str(no_images_error(file)))
            return _Ready(key, opening, layers, [*concerns(file), *opening.notices])

        self._background.run(make, self._prepared, partial(self._failed, key))

    def _prepared(self, ready: _Ready | None) -> None:
        self._ahead, self._preparing = ready, None
        self._go_on()

    def _failed(self, key: Key, message: str) -> None:
        if key == self._following:
            self._following = None
        if key == self._wanted:
            # Clear the viewer, or the previous row's picture would seem to be this row's.
            self.preview.clear()
            self.shown, self.has_failed = None, True
            self._tell(message)
            self._take_next_request()
        self._prepared(None)


def _read(path: str, known: File | None) -> File:
    with located(Path(path)):
        file = with_tile_scans_fused(read_file(path)) if known is None else known
    _ = file.objects  # objects load on first use, which must not be on the GUI thread
    return file
