"""napari's Split Stack keeps the steps of a layer, and drops their units."""

from typing import Any

from napari.components import ViewerModel

from ..layer_axes import unit_name
from ..provenance import provenance_in


def restore_units(viewer: ViewerModel, layer: Any) -> None:
    """Give back the units that the scale bar needs, before the layer is added.

    Those are the picture's, and any that the other layers have: napari drops all if two disagree.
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
