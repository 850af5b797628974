"""Names for new layers."""

from collections.abc import Sequence
from typing import Any

from ..._places import Place, absolute, place_of
from ..._text import escape_markup, shorten
from ..napari_private import free_layer_name
from ..provenance import provenance_in


class LayerNames:
    """Makes unique names that napari will not alter, so saving can detect a user's renaming."""

    def __init__(self, path: Place, open_layers: Sequence[Any] = ()) -> None:
        self._taken = {layer.name for layer in open_layers}
        others = set(filter(None, map(_file_of, open_layers))) - {path}
        self._stem = path.stem
        self._file = path.name if others else ""
        if any(other.name == path.name for other in others):
            self._stem, self._file = "", f"{path.name} in {path.parent.name}"

    def new(self, name: str, part: str = "") -> str:
        text = " ".join(filter(None, (shorten(name, 200), part)))
        if self._file and name != self._stem:
            text += f" ({self._file})"
        text = free_layer_name(escape_markup(text), self._taken)
        self._taken.add(text)
        return text


def _file_of(layer: Any) -> Place | None:
    if provenance := provenance_in(layer.metadata):
        return provenance.file.path
    return absolute(place_of(layer.source.path)) if layer.source.path else None
