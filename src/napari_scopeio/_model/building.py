"""Making an image from the arrays and axes that a reader found."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._storage.arrays.source import Source
from .._storage.arrays.view import View
from .._units import describe_unit
from .axis import Axis, order_key
from .image import Image


def from_stored(
    name: str,
    axes: Sequence[Axis],
    levels: Sequence[Source],
    *,
    keep_plane: bool = True,
    **fields: Any,
) -> Image:
    """An image from a file's arrays: axes in standard order, those of length 1 dropped.

    `keep_plane` keeps Y and X where the image would otherwise be a line or a point.
    """
    kept = {index for index, axis in enumerate(axes) if axis.size > 1}
    if keep_plane and sum(axes[index].name != "S" for index in kept) < 2:
        kept |= {index for index, axis in enumerate(axes) if axis.name in ("Y", "X")}
    order = sorted(kept, key=lambda index: (order_key(axes[index].name), index))
    return Image(
        _sources=tuple(View.of(level).arranged(order) for level in levels),
        name=name,
        axes=tuple(axes[index] for index in order),
        _dropped_axes=tuple(axis for index, axis in enumerate(axes) if index not in kept),
        **fields,
    )


def describe_stored(axes: Iterable[Axis]) -> list[dict[str, Any]]:
    """Describe the axes as the file stores them, for the metadata."""
    rows: list[dict[str, Any]] = []
    for axis in axes:
        if (stored := axis._stored) is not None:
            rows.append(
                {
                    "name": axis.name,
                    "label": stored.label,
                    "index": stored.index,
                    "size": axis.size,
                    "length": stored.length,
                    "offset": stored.offset,
                    **describe_unit(stored.unit),
                }
            )
    return rows
