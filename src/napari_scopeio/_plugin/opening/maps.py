"""Which stacks of a Lightbox session start visible, so that together they are a map."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._model import Image
from ..._model.placing import centre_of
from ..._model.views import all_axes, axis_named

# A stack whose name ends like this marks where the scan saved light, and shows no specimen.
_NO_PICTURE = "_rescue_info"
_COVERED = 0.9
_MUCH_SMALLER = 0.5


def images_on_map(acquisitions: Sequence[Sequence[Image]]) -> set[Image]:
    """Choose the images of a Lightbox session that start visible.

    A repeated scan replaces the earlier one. An overview that would cover an earlier, much smaller
    scan stays hidden.
    """
    shown: list[tuple[NDArray[np.float64], Sequence[Image]]] = []
    for images in acquisitions:
        box = _box(images[0])
        covered = [_shared(box, other) > _COVERED * _area(other) for other, _ in shown]
        areas = (_area(other) for (other, _), flag in zip(shown, covered, strict=True) if flag)
        is_rerun = [area > _MUCH_SMALLER * _area(box) for area in areas]
        if all(is_rerun):
            shown = [pair for pair, flag in zip(shown, covered, strict=True) if not flag]
            shown.append((box, images))
    return {image for _, images in shown for image in _one_for_each_dye(images)}


def _box(image: Image) -> NDArray[np.float64]:
    """The lowest and the highest Y and X, ignoring the image's rotation."""
    axes = (axis_named(image, name) for name in "YX")
    reach = np.array([abs(axis.scale or 1.0) * axis.size / 2 for axis in axes])
    return np.asarray(centre_of(all_axes(image)) + np.outer((-1, 1), reach))


def _area(box: NDArray[np.float64]) -> float:
    return float((box[1] - box[0]).prod())


def _shared(first: NDArray[np.float64], second: NDArray[np.float64]) -> float:
    return float((np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])).clip(0).prod())


def _one_for_each_dye(images: Sequence[Image]) -> list[Image]:
    """Show a STED channel without its confocal twin, which in the same colour would blur it."""

    def rank(image: Image) -> tuple[bool, bool]:
        is_sted = image.metadata.get("acquisition", {}).get("microscope_mode") == "STED"
        return not image.name.endswith(_NO_PICTURE), is_sted

    by_dye: dict[object, list[Image]] = {}
    for image in images:
        dye = image.metadata.get("acquisition", {}).get("dye")
        by_dye.setdefault(dye or image, []).append(image)
    return [max(reversed(alike), key=rank) for alike in by_dye.values()]
