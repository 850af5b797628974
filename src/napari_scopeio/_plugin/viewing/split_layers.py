"""Restoring units after napari's Split Stack, which keeps a layer's scale but drops its units."""

from typing import Any

from napari.components import ViewerModel

from ..layer_axes import unit_name
from ..provenance import provenance_in


def restore_units(viewer: ViewerModel, layer: Any) -> None:
    """Give a split layer the units that the scale bar needs, before the layer is added.

    The last two axes get their units back, and so does any axis on which the other layers have a
    unit: napari drops all units if two layers disagree.
    """
    provenance = provenance_in(layer.metadata)
    if provenance is None or layer.ndim >= len(provenance.axes) or any(map(unit_name, layer.units)):
        return
    others = [unit_name(unit) for unit in viewer.layers.extent.units or ()] if viewer.layers else []
    units = []
    for place in range(-layer.ndim, 0):
        given = provenance.axes[place]
        is_needed = place >= -2 or (len(others) >= -place and others[place] is not None)
        units.append(given.unit if is_needed and layer.scale[place] == given.scale else None)
    layer.units = units
