"""Showing one acquisition in place of another."""

import weakref
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from ..._model import File
from ..._model.acquisitions import LARGEST_OVERLAP
from ..provenance import provenance_in
from .camera import bring_into_view
from .viewer_listener import listener_of
from .world import box_of

Acquisition: TypeAlias = tuple[File, int | None]

_put_aside: weakref.WeakSet[Any] = weakref.WeakSet()
"""Layers that we hid to show another acquisition. They reappear with their own acquisition."""


def _layers_by_acquisition(viewer: ViewerModel) -> dict[Acquisition, list[Any]]:
    found: dict[Acquisition, list[Any]] = {}
    for layer in viewer.layers:
        if provenance := provenance_in(layer.metadata):
            found.setdefault(provenance.acquisition, []).append(layer)
    return found


def _is_shown_picture(layer: Any) -> bool:
    return isinstance(layer, Image | Labels) and layer.visible


def acquisitions_to_compare(viewer: ViewerModel, inspected: File) -> list[Acquisition]:
    """All acquisitions of the inspected file, and those of other files that have open layers."""
    present = [key for key in _layers_by_acquisition(viewer) if key[1] is not None]
    own = [(inspected, image._acquisition) for image in inspected.images]
    files = list(dict.fromkeys([*(file for file, _ in present), inspected]))
    return sorted({*present, *own}, key=lambda key: (files.index(key[0]), key[1] or 0))


def acquisition_on_top(viewer: ViewerModel) -> Acquisition | None:
    provenances = (provenance_in(x.metadata) for x in viewer.layers[::-1] if _is_shown_picture(x))
    return next((provenance.acquisition for provenance in provenances if provenance), None)


def show_only(viewer: ViewerModel, wanted: Acquisition) -> None:
    """Show one acquisition and hide the others. The MINFLUX layers of its file are not hidden."""
    by_acquisition = _layers_by_acquisition(viewer)
    own = by_acquisition.pop(wanted, [])
    localisations = by_acquisition.pop((wanted[0], None), [])
    for layers in by_acquisition.values():
        _put_away(layers)
    again = [layer for layer in own if layer.visible or layer in _put_aside]
    if not any(isinstance(layer, Image | Labels) for layer in again):
        again += [layer for layer in own if _is_channel(layer)] or own[:1]
    show(viewer, again + [layer for layer in localisations if layer in _put_aside])
    if shown := [layer for layer in own if layer.visible]:
        viewer.layers.selection.active = shown[0]
        bring_into_view(viewer, shown)


def show(viewer: ViewerModel, layers: Sequence[Any]) -> None:
    """Make layers visible, and hide other acquisitions that lie at the same place or cover them."""
    shown = [listener_of(viewer).object_looks.usual_layer(layer) for layer in layers]
    pictures = [layer for layer in shown if isinstance(layer, Image)]
    for others in _layers_by_acquisition(viewer).values() if pictures else ():
        other = next(filter(_is_shown_picture, others), None)
        if other and pictures[0] not in others and _is_in_the_way(viewer, other, pictures[0]):
            _put_away(others)
    for layer in shown:
        _put_aside.discard(layer)
        if not layer.visible:
            layer.visible = True


def _put_away(layers: Sequence[Any]) -> None:
    for layer in layers:
        if layer.visible:
            _put_aside.add(layer)
            layer.visible = False


def _is_channel(layer: Any) -> bool:
    """Whether a layer would start visible, had its acquisition been the file's first."""
    provenance = provenance_in(layer.metadata)
    if provenance is None or provenance.part == "phase" or not provenance.is_shown_by(layer):
        return False
    return (
        provenance.is_sum_on_show(layer)
        if provenance.stack
        else provenance.item in provenance.file.images
    )


def _is_in_the_way(viewer: ViewerModel, other: Any, layer: Any) -> bool:
    """Whether `other` lies at the same place as `layer`, or covers it from above.

    An overview under a detail is not in the way, and nor is a detail on its overview.
    """
    boxes = [box_of(viewer, each) for each in (layer, other)]
    lows = np.array([(box.first - box.step / 2)[-2:] for box in boxes])
    highs = np.array([(box.last + box.step / 2)[-2:] for box in boxes])
    shared = (highs.min(axis=0) - lows.max(axis=0)).clip(0).prod()
    # An image counts as covered if the overlap is larger than that of neighbouring tiles.
    is_covered, covers = shared > LARGEST_OVERLAP * (highs - lows).prod(axis=1)
    return bool(is_covered and (covers or viewer.layers.index(other) > viewer.layers.index(layer)))
