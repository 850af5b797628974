"""Names for new layers."""

from collections.abc import Sequence
from typing import Any

from napari.utils.naming import inc_name_count

from ..._places import Place, absolute, place_of
from ..._text import escape_markup, shorten
from ..provenance import provenance_in


class LayerNames:
    """Gives each name as napari will keep it, so that saving can tell whether a user changed it."""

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
        text = escape_markup(text)
        while text in self._taken:
            text = inc_name_count(text)
        self._taken.add(text)
        return text


def _file_of(layer: Any) -> Place | None:
    if provenance := provenance_in(layer.metadata):
        return provenance.file.path
    return absolute(place_of(layer.source.path)) if layer.source.path else None
