"""Which of a file's images an object lies on. Imaris has no field for that, so we add one."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ...._model import Axis, Image
from ...._model.axis import edge_of
from ...._model.views import axis_named
from .. import info

KEY = "ScopeioImage"
"""The attribute that names an object's image. It also marks a scene with such objects."""
_GRID_NUMBERS = 7
_EPOCH = datetime(1970, 1, 1)


def _numbers(axes: Sequence[Axis]) -> list[float]:
    return [*(axis.size for axis in axes), *map(edge_of, axes[1:])]


def _seconds(start: datetime | None, time: Axis) -> float:
    """The first frame's time on the file's clock, which has no time zone."""
    return ((start or _EPOCH).replace(tzinfo=None) - _EPOCH).total_seconds() + (time.origin or 0)


def text_for(axes: Sequence[Axis], start: datetime | None) -> str:
    """Identify an image by size, position and start time, which survive reordering the images."""
    grid = " ".join(f"{number:.12g}" for number in _numbers(axes))
    return f"{grid} {_seconds(start, axes[0]):.6f}"


def image_named(text: str | None, images: Sequence[Image]) -> Image | None:
    """The image that a `text_for` text names, or else the first. Older texts have no time."""
    wanted = info.numbers(text)
    grid, time = wanted[:_GRID_NUMBERS], wanted[_GRID_NUMBERS:]

    def fits(image: Image) -> bool:
        own = _numbers([axis_named(image, name) for name in "TZYX"])
        return len(own) == len(grid) and np.allclose(own, grid, rtol=1e-9)

    def delay(image: Image) -> float:
        return abs(_seconds(image.start_time, axis_named(image, "T")) - time[0]) if time else 0.0

    first = next((image for image in images if not image._acquisition), None)
    return min(filter(fits, images), key=delay, default=first) if grid else first
