"""Which of a file's images an object lies on. Imaris has no field for that, so we add one."""

from collections.abc import Sequence

import numpy as np

from ...._model import Axis, Image
from ...._model.axis import edge_of
from ...._model.views import axis_named
from .. import info

KEY = "ScopeioImage"
"""An attribute of such an object, and of a scene that has any."""


def _numbers(axes: Sequence[Axis]) -> list[float]:
    return [*(axis.size for axis in axes), *map(edge_of, axes[1:])]


def text_for(axes: Sequence[Axis]) -> str:
    """Name an image by its T, Z, Y and X, which stay true when the file's images are reordered."""
    return " ".join(f"{number:.12g}" for number in _numbers(axes))


def image_named(text: str | None, images: Sequence[Image]) -> Image | None:
    """The first image is meant wherever the text names no other."""
    wanted = info.numbers(text)
    for image in images if wanted else ():
        own = _numbers([axis_named(image, name) for name in "TZYX"])
        if len(own) == len(wanted) and np.allclose(own, wanted, rtol=1e-9):
            return image
    return next((image for image in images if not image._acquisition), None)
