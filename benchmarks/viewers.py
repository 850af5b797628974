"""Layers in a viewer without a window."""

import time
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.utils import resize_dask_cache
from timing import timed


def new_viewer():
    resize_dask_cache(0)
    resize_dask_cache(2**32)  # napari's own cache, emptied, for the peers that use dask
    return ViewerModel()


def open_ours(path, viewer):
    return viewer.open(path, plugin="napari-scopeio")[0]


def add_array(make, viewer):
    return viewer.add_image(make(), contrast_limits=(0, 200))


def scroll(add_layer, steps, pause=0.0):
    """The time of each step along the first axis, and the last plane shown."""
    viewer = new_viewer()
    layer = add_layer(viewer)
    times = []
    for step in steps:
        times.append(timed(partial(viewer.dims.set_current_step, 0, step))[0])
        time.sleep(max(0.0, pause - times[-1]))
    return times, np.asarray(layer._slice.image.raw)


def reduced(reduce, *arguments):
    times, plane = scroll(*arguments)
    return reduce(times), plane
