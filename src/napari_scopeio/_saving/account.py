"""A checklist of everything given to a save. What the writer does not tick off becomes a notice."""

from collections.abc import Iterator, Sequence
from enum import StrEnum

from .._model import Display, Image, SceneObject
from .._model.axis import is_uneven
from .._model.settings import Settings, settings_of
from .._text import quoted, summary


class Part(StrEnum):
    """What an image may have besides its pixels, in the words of a notice."""

    NAME = "name"
    PIXEL_SIZE = "pixel size"
    POSITION = "position"
    ROTATION = "rotation"
    TILES = "places of the tiles"
    COLUMNS = "column positions and labels"
    VALUE_UNIT = "unit of the values"
    DISPLAY = "display settings"
    COLOR_TABLE = "colour table"
    DATE = "date"
    LABELS = "mark as labels"
    SETTINGS = "metadata"
    XY_TABLES = "xy position tables"


def _parts_of(image: Image, settings: Settings) -> set[Part]:
    axes = (*image.axes, *image._dropped_axes)
    has = {
        Part.NAME: True,
        Part.PIXEL_SIZE: any(axis.unit or axis.scale not in (None, 1) for axis in image.axes),
        # An origin of 0 or half a pixel is the default.
        Part.POSITION: any(axis.origin not in (None, 0, (axis.scale or 0) / 2) for axis in axes),
        Part.ROTATION: image.rotation,
        Part.TILES: any(axis._tiles for axis in image.axes),
        Part.COLUMNS: any(is_uneven(axis) or axis.labels for axis in image.axes),
        Part.VALUE_UNIT: image.unit,
        Part.DISPLAY: image.display != Display(),
        Part.COLOR_TABLE: image.display.color_table,
        Part.DATE: image.start_time,
        Part.LABELS: image._is_labels,
        Part.SETTINGS: settings,
        Part.XY_TABLES: "xy_positions" in image.metadata,
    }
    return {part for part, is_there in has.items() if is_there}


class Account:
    def __init__(self, images: Sequence[Image] = (), objects: Sequence[SceneObject] = ()) -> None:
        self.settings = {image: settings_of(image) for image in images}
        self._parts = {image: _parts_of(image, self.settings[image]) for image in images}
        self._objects = dict.fromkeys(objects)

    def tick(self, image: Image, *parts: Part) -> None:
        """Mark these parts as saved, or as already covered by a notice from the writer."""
        self._parts[image].difference_update(parts)

    def tick_objects(self, *objects: SceneObject) -> None:
        for item in objects:
            self._objects.pop(item, None)

    def notices(self, format_name: str) -> Iterator[str]:
        if self._objects:
            yield f"{format_name} cannot hold {_names(list(self._objects))}"
        losers: dict[tuple[Part, ...], list[Image]] = {}
        for image, left in self._parts.items():
            # A lost name alone gets no notice, since the file's name stands in for it.
            if left - {Part.NAME}:
                losers.setdefault(tuple(part for part in Part if part in left), []).append(image)
        for parts, images in losers.items():
            whose = f" of {_names(images)}" if len(self._parts) > 1 else ""
            advice = "" if format_name == "OBF" or Part.XY_TABLES in parts else "; OBF does"
            yield f"{format_name} does not keep the {', '.join(parts)}{whose}{advice}"
        yield from (notice for image in self._parts for notice in image._losses())


def _names(named: Sequence[Image | SceneObject]) -> str:
    return summary([quoted(each.name) for each in named], separator=", ")
