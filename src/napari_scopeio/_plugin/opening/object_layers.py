"""Imaris objects as layers, in the coordinates of their image."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ScopeioError
from ..._model import Filaments, File, Image, MeasurementPoints, SceneObject, Spots, Surface, Tracks
from ..._model.display import WHITE
from ..._model.objects import Features, meshing_of, no_value
from ..._model.views import arranged
from ..._storage.arrays.lazy import LazyArray
from ..._text import escape_markup, quoted
from ..colormaps import solid_colormap
from ..layer_axes import LayerAxis, pixel_coordinates, placement
from ..provenance import KEY, LayerData, Provenance
from ..viewing.object_looks import SPOT_LOOKS
from .naming import LayerNames

# napari needs a surface's features repeated for each vertex. Above this total, only IDs are kept.
_MOST_FEATURE_VALUES = 2**24


def _is_slow(item: SceneObject) -> bool:
    meshing = meshing_of(item)
    return meshing is not None and not meshing.is_quick


def _columns(features: Features, rows: Any = slice(None)) -> dict[str, NDArray[Any]]:
    columns = {}
    for name, values in features.items():
        shown = (
            np.array([*map(escape_markup, values)], object) if values.dtype.kind == "O" else values
        )
        columns[escape_markup(name)] = shown[rows]
    return columns


def _label_columns(features: Features) -> dict[str, NDArray[Any]]:
    """Feature columns for a labels layer, with an empty row 0 for the background.

    napari's table takes row n for label n.
    """
    columns = {name: np.insert(x, 0, no_value(x.dtype)) for name, x in _columns(features).items()}
    return columns | {"index": np.arange(len(features["ID"]) + 1)}


class ObjectLayers:
    """Makes layers on the axes of the image that the objects lie in."""

    def __init__(
        self,
        file: File,
        image: Image,
        axes: Sequence[LayerAxis],
        names: LayerNames,
        notices: list[str],
        is_3d: bool,
    ) -> None:
        self._file, self._axes, self._names, self._notices = file, tuple(axes), names, notices
        self._image, self._is_3d = image, is_3d

    def of(
        self, item: Spots | Tracks | Surface | Filaments | MeasurementPoints
    ) -> Iterator[LayerData]:
        if isinstance(item, Surface):
            if item.labels is not None:
                yield self._labels(item, item.labels)
            yield from self._surface(item)
        elif isinstance(item, Filaments):
            yield from [self._filaments(item)] if len(item.edges) else []
        elif isinstance(item, Tracks):
            # napari takes the first axis of a track for its time.
            yield from [self._tracks(item)] if self._axes[0].name == "T" and self._axes[2:] else []
        elif len(item.positions):
            yield self._points(item)

    def _arguments(
        self, item: SceneObject | Image, is_visible: bool, **more: Any
    ) -> dict[str, Any]:
        name = self._names.new(item.name)
        provenance = Provenance(self._file, item, name, self._axes, **more)
        metadata = {KEY: provenance}
        return placement(self._axes) | {"name": name, "metadata": metadata, "visible": is_visible}

    def _coordinates(self, points: NDArray[np.float64], times: NDArray[np.int64]) -> NDArray[Any]:
        return pixel_coordinates(self._image, self._axes, points, times)

    def _points(self, item: Spots | MeasurementPoints) -> LayerData:
        has_depth = "Z" in (axis.name for axis in self._axes)
        color = item.color or WHITE
        arguments: dict[str, Any] = self._arguments(item, item.is_visible)
        arguments |= {
            "features": _columns(item.features),
            "size": 2 * np.abs(item.radii / self._axes[-1].scale),
            "face_color": np.array([(*color, 1.0)]),
            "border_color": np.array([(*color, 1.0)]),
            "border_width": 0,
            "shading": "spherical",
            "projection_mode": "rescale_spherical" if has_depth else "all",
        }
        if isinstance(item, MeasurementPoints):
            offset = [0.0] * (len(self._axes) - 1) + [float(arguments["size"][0])]
            text = {"string": "Name", "color": "white", "translation": offset}
            # Draw measurement points on top: they lie inside objects, which would hide them.
            on_top = {"blending": "translucent_no_depth"}
            arguments |= on_top | {"text": text | on_top}
        else:
            arguments |= SPOT_LOOKS[3 if self._is_3d else 2]
        return self._coordinates(item.positions, item.time_indices), arguments, "points"

    def _tracks(self, item: Tracks) -> LayerData:
        arguments = self._arguments(item, item.is_visible) | {
            "features": _columns(item.features),
            "graph": dict(item.parents),
            "colormap": solid_colormap(item.color or WHITE),
        }
        coordinates = self._coordinates(item.positions, item.time_indices)
        return np.column_stack([item.branch_ids, coordinates]), arguments, "tracks"

    def _filaments(self, item: Filaments) -> LayerData:
        data, content = self._segments(item)
        radius = float(np.median(content["features"]["Radius"]))
        arguments = self._arguments(item, item.is_visible, remake=partial(self._segments, item))
        look = {
            "edge_color": np.array([(*(item.color or WHITE), 1.0)]),
            "edge_width": max(1.0, radius / abs(self._axes[-1].scale)),
            "vector_style": "line",
            "projection_mode": "all",
        }
        return data, arguments | content | look, "vectors"

    def _segments(self, item: Filaments) -> tuple[Any, dict[str, Any]]:
        first, second = self._coordinates(item.vertices, item.time_indices)[item.edges.T]
        features = _columns(item.features, item.filament_indices[item.edges[:, 0]])
        features["Radius"] = item.radii[item.edges].mean(axis=1)
        return np.stack([first, second - first], axis=1), {"features": features}

    def _labels(self, item: Surface, labels: Image) -> LayerData:
        names = [axis.name for axis in self._axes]
        levels = [arranged(labels, names, level) for level in range(len(labels._sources))]
        arrays = [LazyArray.of(level) for level in levels]
        is_visible = item.is_visible and not _is_slow(item) and not self._is_3d
        arguments = self._arguments(labels, is_visible, pixels=levels[0]) | {
            "features": _label_columns(item.features),
            "multiscale": len(arrays) > 1,
            "opacity": 0.5,
            "cache": False,
        }
        return arrays if len(arrays) > 1 else arrays[0], arguments, "labels"

    def _surface(self, item: Surface) -> Iterator[LayerData]:
        look = {"colormap": solid_colormap(item.color or WHITE), "shading": "smooth"}
        make = partial(self._mesh, item)
        if _is_slow(item):
            self._notices.append(f"{quoted(item.name)} is large, so it is drawn when you show it")
            # napari refuses a mesh without vertices, so a tiny triangle is the placeholder.
            speck = np.eye(3, len(self._axes), len(self._axes) - 2) / 100, np.array([[0, 1, 2]])
            arguments = self._arguments(item, False, starts_empty=True, remake=make)
            yield speck, arguments | look, "surface"
            return
        try:
            data, content = make()
        except ScopeioError as error:
            self._notices.append(f"left out {str(error).removeprefix(f'{self._file.path}: ')}")
            return
        if len(item.faces):
            is_visible = item.is_visible and (self._is_3d or item.labels is None)
            arguments = self._arguments(item, is_visible, remake=make) | content
            yield data, arguments | look, "surface"

    def _mesh(self, item: Surface) -> tuple[Any, dict[str, Any]]:
        features = item.features
        if len(features) * len(item.vertices) > _MOST_FEATURE_VALUES:
            features = {"ID": features["ID"]}
        coordinates = self._coordinates(item.vertices, item.time_indices)
        return (coordinates, item.faces), {"features": _columns(features, item.surface_indices)}
