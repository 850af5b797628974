"""Making a coarse level show the plane that contains the slider's full-resolution plane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..napari_private import pick_slabs_with


def show_own_slab(layer: Any) -> None:
    if not getattr(layer, "multiscale", False):
        return
    is_binned = (layer.level_shapes[-1] < layer.level_shapes[0])[: layer.ndim - 2].any()
    if pick_slabs_with(layer, _slab_of) and is_binned:
        layer.refresh(extent=False)


def _slab_of(
    point: NDArray[np.float64], finest: NDArray[np.int64], shape: NDArray[np.int64]
) -> NDArray[np.float64]:
    ratio = finest / shape
    # Halving drops or pads an odd last plane, so the ratio of sizes is not quite the factor.
    halved = 2 ** np.floor(np.log2(ratio))
    factor = np.where(finest // halved == shape, halved, ratio)
    factor = np.where(
        (factor != halved) & (np.ceil(finest / (2 * halved)) == shape), 2 * halved, factor
    )
    slab = np.where(ratio > 1, np.floor((point + 0.5) / factor), point)
    return np.asarray(np.clip(slab, 0, shape - 1))
