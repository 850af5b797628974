"""The objects of a layer as they are now, as the columns of a table."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari import layers
from numpy.typing import NDArray

from ...._formats.tables.csv_tables import Table, length_unit, table_of, track_ids
from ...._model import Filaments, Localisations, MeasurementPoints, Spots, Surface, Tracks
from ...._model.acquisitions import image_under
from ...._model.axis import SPATIAL, edge_of
from ...._model.localisations import trace_columns
from ...._model.objects import SAME_PLACE, of_rows
from ...._model.statistics import MOVED, RESIZED, RETIMED, Edit, without_untrue
from ...._model.views import axis_named
from ...._text import escape_markup
from ...layer_axes import pixel_coordinates
from ...provenance import KEY, Provenance, lazy_view, provenance_in


def has_table(layer: Any) -> bool:
    """Whether a layer shows objects from a file, and we can still tell which."""
    provenance = provenance_in(layer.metadata)
    if provenance is None or layer.ndim != len(provenance.axes):
        return False
    item = provenance.subject
    if isinstance(item, Surface):
        is_mesh = isinstance(layer, layers.Surface)
        is_painted = not is_mesh and (lazy_view(layer) is None or not provenance.is_shown_by(layer))
        return (
            item._centres is not None
            and isinstance(layer, layers.Surface | layers.Labels)
            and not is_painted
        )
    if isinstance(item, Tracks):
        return isinstance(layer, layers.Tracks) and len(layer.data) == len(item.positions)
    if isinstance(item, Filaments):
        return isinstance(layer, layers.Vectors) and len(layer.data) == len(item.edges)
    if isinstance(item, Localisations):
        return isinstance(layer, layers.Points) and "tid" in layer.features
    return isinstance(item, Spots | MeasurementPoints) and isinstance(layer, layers.Points)


def columns_of(layer: Any) -> Table:
    provenance: Provenance = layer.metadata[KEY]
    item: Any = provenance.subject
    unit, derived = length_unit(provenance.file, item), {}
    if isinstance(item, Localisations):
        features = {str(name): np.asarray(values) for name, values in layer.features.items()}
        item = replace(item, positions=localisation_positions(layer), features=features)
        derived = trace_columns(item.positions, features["tid"])
    elif isinstance(item, Spots | MeasurementPoints):
        item = _edited_spots(layer, provenance, item)
    elif isinstance(item, Tracks):
        is_moved = _differs(layer.data[:, 1:], stored_coordinates(provenance, item)).any(axis=1)
        item = without_untrue(item, [Edit(MOVED, np.asarray(is_moved))], [])
    return table_of(item, provenance.file.objects, unit) | derived


def localisation_positions(layer: Any) -> NDArray[np.float64]:
    """Z, Y and X in µm, which is the unit of the layer's data."""
    provenance: Provenance = layer.metadata[KEY]
    stored = getattr(provenance.item, "positions")  # noqa: B009
    positions = stored.copy() if len(stored) == len(layer.data) else np.zeros((len(layer.data), 3))
    for axis, values in zip(provenance.axes, layer.data.T, strict=True):
        if axis.name in SPATIAL and axis.size > 1:
            positions[:, SPATIAL.index(axis.name)] = values
    return np.asarray(positions)


def stored_coordinates(provenance: Provenance, item: Any, rows: Any = slice(None)) -> NDArray[Any]:
    """Where the file has these positions, in the layer's data coordinates."""
    image = image_under(provenance.file, item)
    return pixel_coordinates(image, provenance.axes, item.positions[rows], item.time_indices[rows])


def _differs(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.abs(first - second) > SAME_PLACE)


def rows_with_ids(ids: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.int64]:
    """For each wanted ID, its row in `ids`, or -1."""
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    rows = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


def _stored_rows(layer: Any, item: Spots | MeasurementPoints) -> NDArray[np.int64]:
    """For each point, its row in the file, or -1 for a new one."""
    count, ids = len(layer.data), item.features.get("ID")
    if ids is None or "ID" not in layer.features:
        return np.arange(count) if count == len(item.positions) else np.full(count, -1)
    own = np.asarray(layer.features["ID"])
    return np.arange(count) if np.array_equal(own, ids) else rows_with_ids(ids, own)


def _edited_spots(layer: Any, provenance: Provenance, item: Spots | MeasurementPoints) -> Any:
    """The layer's points, without the statistics that moving or resizing has made untrue."""
    rows, image = _stored_rows(layer, item), image_under(provenance.file, item)
    has_changed = (
        _differs(layer.data, stored_coordinates(provenance, item, rows)) | (rows < 0)[:, None]
    )
    positions, times = item.positions[rows], item.time_indices[rows]
    is_moved, is_retimed = np.zeros((2, len(rows)), bool)
    for axis, values, is_new in zip(provenance.axes, layer.data.T, has_changed.T, strict=True):
        own = axis_named(image, axis.name)
        if axis.name in SPATIAL:
            place = edge_of(own) + (values[is_new] + 0.5) * (own.scale or 1.0)
            positions[is_new, SPATIAL.index(axis.name)] = place
            is_moved |= is_new
        elif axis.size > 1:
            times[is_new] = values[is_new].round()
            is_retimed |= is_new
    step = abs(axis_named(image, "X").scale or 1.0)
    is_resized = _differs(layer.size, 2 * np.abs(item.radii[rows]) / step)
    radii = np.where(is_resized, layer.size * step / 2, item.radii[rows])
    fields: dict[str, Any] = {"positions": positions, "time_indices": times, "radii": radii}
    shown = {str(name): np.asarray(values) for name, values in layer.features.items()}
    features = {}
    for name, stored in item.features.items():
        values = shown.pop(escape_markup(name), None)
        # Take text columns from the file, since the layer holds them with HTML escaped.
        features[name] = (
            of_rows(stored, rows) if values is None or stored.dtype.kind == "O" else values
        )
    if isinstance(item, MeasurementPoints):
        return replace(item, names=tuple(layer.features.get("Name", features["Name"])), **fields)
    edits = [Edit(MOVED, is_moved), Edit(RETIMED, is_retimed), Edit(RESIZED, is_resized)]
    return without_untrue(replace(item, features=features | shown, **fields), edits, [])


def rows_of_parts(layer: Any) -> NDArray[np.int64] | None:
    """The row of each vertex, track position or segment; None while a mesh is not yet made."""
    provenance: Provenance = layer.metadata[KEY]
    item = provenance.subject
    if isinstance(item, Tracks):
        return np.unique(track_ids(item), return_inverse=True)[1]
    if isinstance(item, Filaments):
        return item.filament_indices[item.edges[:, 0]]
    assert isinstance(item, Surface)
    is_stand_in = provenance.starts_empty and len(layer.vertices) == 3
    return (
        None if is_stand_in or len(layer.vertices) != len(item.vertices) else item.surface_indices
    )


def place_of(layer: Any, row: int) -> NDArray[np.float64]:
    """Where to look for an object, in the layer's data coordinates."""
    provenance: Provenance = layer.metadata[KEY]
    item = provenance.subject
    if isinstance(item, Surface):
        return np.asarray(stored_coordinates(provenance, item._centres, [row])[0])
    if isinstance(layer, layers.Points):
        return np.asarray(layer.data[row])
    parts = layer.data[rows_of_parts(layer) == row]
    if isinstance(item, Tracks):  # napari draws a track up to the time on the slider
        return np.asarray(parts[parts[:, 1].argmax(), 1:])
    assert isinstance(item, Filaments)
    root = item.roots[[row]]
    image = image_under(provenance.file, item)
    return np.asarray(
        pixel_coordinates(image, provenance.axes, item.vertices[root], item.time_indices[root])[0]
    )
