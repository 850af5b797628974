"""Stacks of a MATRIX detector, which has a picture for each of its elements."""

from dataclasses import replace

from .axis import ELEMENT
from .display import Display
from .image import Image
from .lifetime.pictures import lifetime_axis, lifetime_sum
from .lifetime.sources import Summed
from .views import arranged, as_edited


def has_elements(image: Image) -> bool:
    return ELEMENT in image.sizes and image.ndim > 2 and image.dtype.kind != "c"


def element_sum(image: Image) -> Image:
    """Sum over all detector elements and any lifetime bins, as a single detector would count."""
    axes = tuple(axis for axis in image.axes if axis.name != ELEMENT)
    pixels = arranged(as_edited(image), [ELEMENT, *(axis.name for axis in axes)])
    look = image.display
    display = Display(look.color, look.color_table, None, look.gamma, look.opacity)
    total = replace(image, axes=axes, display=display, _sources=(Summed(pixels),), _fused_from=None)
    return lifetime_sum(total) if lifetime_axis(total) else replace(total, name=f"{image.name} sum")


def sum_to_show(image: Image) -> Image | None:
    """The sum over detector elements or lifetime bins, whose single planes are too dim to show.

    Return None for labels, and for an image with neither axis.
    """
    if image._is_labels:
        return None
    if has_elements(image):
        return element_sum(image)
    return lifetime_sum(image) if lifetime_axis(image) else None
