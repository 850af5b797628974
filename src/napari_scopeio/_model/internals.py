"""What the package may know of the model beyond its public fields.

Users see `Image`, `Axis`, `Display` and `File`, so the fields that are not for them start with
an underscore. Only this module touches those fields from outside their class.
"""

# ruff: noqa: SLF001

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._storage.arrays.source import Source
from .axis import Axis, StoredAxis
from .display import Display, LayerStyle
from .file import File, FileDetails, Skipped
from .image import Image
from .objects import Localisations, SceneObject, Spots, Surface, Tracks

Archived = TypeVar("Archived", Skipped, Localisations)


def sources_of(image: Image) -> tuple[Source, ...]:
    """The pixels of each resolution level, finest first."""
    return image._sources


def with_sources(image: Image, *sources: Source, **changes: Any) -> Image:
    return replace(image, _sources=sources, **changes)


def new_image(*sources: Source, dropped: tuple[Axis, ...] = (), **fields: Any) -> Image:
    return Image(_sources=sources, _dropped_axes=dropped, **fields)


def dropped_axes(image: Image) -> tuple[Axis, ...]:
    """The file's axes of length 1, which the image leaves out and saving puts back."""
    return image._dropped_axes


def with_dropped_axes(image: Image, *axes: Axis) -> Image:
    return replace(image, _dropped_axes=axes)


LevelGrids: TypeAlias = Mapping[tuple[str, int, int], tuple[float, float]]
"""By an axis's name and its sizes at level 0 and a coarser one: the step and the centre of the
first pixel there, counted in pixels of level 0."""


def level_grids(image: Image) -> LevelGrids:
    """Where coarser levels lie, if the file says so."""
    return image._level_grids


def with_level_grids(image: Image, grids: LevelGrids) -> Image:
    return replace(image, _level_grids=grids)


def acquisition_of(image: Image) -> int:
    """Images of one file that have the same number were taken together."""
    return image._acquisition


def with_acquisition(image: Image, number: int) -> Image:
    return replace(image, _acquisition=number)


def stored_of(axis: Axis) -> StoredAxis | None:
    """How the file itself describes an axis."""
    return axis._stored


def with_stored(axis: Axis, stored: StoredAxis | None) -> Axis:
    return replace(axis, _stored=stored)


def style_of(display: Display) -> LayerStyle:
    return display._style


def with_style(display: Display, style: LayerStyle) -> Display:
    return replace(display, _style=style)


def archive_of(part: Skipped | SceneObject) -> Image | None:
    """The stack of bytes that a MINFLUX data set is stored in."""
    return part._archive if isinstance(part, Skipped | Localisations) else None


def with_archive(part: Archived, archive: Image) -> Archived:
    return replace(part, _archive=archive)


def scene_of(image: Image) -> object:
    """What a format needs to carry the objects that lie on this image into a new file."""
    return image._scene


def with_scene(image: Image, scene: object) -> Image:
    return replace(image, _scene=scene)


def key_of(item: SceneObject) -> str | None:
    """Names the object in its file. An edited copy keeps the key, and tracks share it."""
    return item._key


def member_ids(tracks: Tracks) -> NDArray[np.int64] | None:
    """The ID of the spot or surface at each position, or its row where the file has no IDs."""
    return tracks._member_ids


def centres_of(surface: Surface) -> Spots | None:
    """A spot for each surface, with its time and its statistics."""
    return surface._centres


def hidden_fields(**values: Any) -> dict[str, Any]:
    """Arguments that set an object's `key`, `member_ids` or `centres`."""
    return {f"_{name}": value for name, value in values.items()}


def details_of(file: File) -> FileDetails:
    return file._details


def new_file(details: FileDetails, **fields: Any) -> File:
    return File(_details=details, **fields)
