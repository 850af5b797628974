"""The true positions along an unevenly spaced axis, after a layer's data was sliced."""

import math
from dataclasses import replace

from ..._model import Axis
from ..._model.axis import NOTICEABLY_UNEVEN, is_uneven, with_positions
from ..._model.image import Image
from ..._model.internals import stored_of, with_stored
from ..._model.views import axis_named
from ..._storage.arrays.source import Source
from ..._storage.arrays.view import View
from ..layer_axes import LayerAxis
from ..provenance import Provenance, provenance_behind, remembered


def sliced_axis(
    source: Source, index: int, shown: LayerAxis, origin: Provenance | None
) -> Axis | None:
    """Axis `index` of a layer, with the positions and labels of the columns that it still has.

    None unless the layer's data is a slice along an axis that has such tables.
    """
    view = View.of(source)
    is_new_layer, origin = origin is None, origin or provenance_behind(view)
    if origin is None or origin.pixels is None or not isinstance(origin.item, Image):
        return None
    whole, stored_axis = origin.pixels, view.order[index]
    if view.base.token != whole.base.token or stored_axis not in whole.order[: len(origin.axes)]:
        return None
    given = origin.axes[whole.order.index(stored_axis)].in_model_units()
    axis, picks = axis_named(origin.item, given.name), view.picks[stored_axis]
    is_whole = picks == range(axis.size) and not is_new_layer
    if not picks or is_whole or not (is_uneven(axis) or axis.labels):
        return None
    labels = axis.labels and tuple(axis.labels[pick] for pick in picks)
    cut = Axis(shown.name, len(picks), shown.scale, shown.translate, shown.unit, labels=labels)
    if stored := stored_of(axis):
        cut = with_stored(cut, replace(stored, length=None, offset=None))
    # The user may have adjusted the layer's scale to the slice. Any other scale is a new one.
    steps = (given.scale, given.scale * picks.step)
    is_same_scale = any(math.isclose(shown.scale, step) for step in steps)
    if not (axis.positions and is_same_scale and shown.unit in (given.unit, None)):
        return cut
    starts = (given.translate, given.translate + picks[0] * given.scale)
    is_in_place = any(
        math.isclose(shown.translate, start, abs_tol=abs(given.scale) * 1e-9) for start in starts
    )
    shift = 0.0 if is_in_place else shown.translate - axis.positions[picks[0]]
    positions = [axis.positions[pick] + shift for pick in picks]
    return with_positions(replace(cut, unit=axis.unit), positions)


def uneven_model(shown: LayerAxis) -> Axis | None:
    """Find the unevenly spaced axis of an open file whose mean step this layer has copied."""
    axes = (
        axis
        for origin in remembered()
        if isinstance(origin.item, Image)
        for axis in origin.item.axes
    )
    for axis in axes:
        is_alike = axis.name == shown.name and math.isclose(axis.scale or 0, shown.scale)
        if is_alike and axis.unit == shown.unit and is_uneven(axis, NOTICEABLY_UNEVEN):
            return axis
    return None
