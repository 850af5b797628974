"""A coarse level shows the slab that holds the slider's plane."""

import h5py
import numpy as np
import pytest
from build_other import add_channel, write_ims

from napari_scopeio._plugin.napari_private import pixels_on_screen


@pytest.mark.parametrize(
    ("depth", "factor", "slabs"), [(16, 2, 8), (16, 8, 2), (21, 2, 10), (21, 4, 6), (15, 4, 3)]
)
def test_zoomed_out(tmp_path, model, depth, factor, slabs):
    path = write_ims(tmp_path / "a.ims", np.zeros((1, 1, depth, 8, 8), "u1"))
    with h5py.File(path, "a") as file:
        coarse = np.arange(slabs, dtype="u1")[:, None, None] * np.ones((4, 4), "u1")
        add_channel(file, "DataSet/ResolutionLevel 1/TimePoint 0/Channel 0", coarse)
    (layer,) = model.open(path, plugin="napari-scopeio")
    layer.locked_data_level = 1
    shown = []
    for plane in range(depth):
        model.dims.set_current_step(0, plane)
        shown.append(pixels_on_screen(layer)[0, 0])
    assert shown == [min(plane // factor, slabs - 1) for plane in range(depth)]
