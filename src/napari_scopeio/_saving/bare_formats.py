"""What the formats that hold little more than pixels, ARF and DBL, have in common."""

from collections.abc import Sequence

from .._errors import PartError
from .._model import Axis, Display, Image
from .._model.axis import is_uneven, order_key
from .._text import quoted
from .job import Job

_LONGEST_AXIS = 65_535


def axes_to_store(image: Image, format_name: str, most: int) -> list[Axis]:
    """The image's axes in standard order, or a refusal if the format cannot hold them."""
    name = quoted(image.name)
    if image.dtype.kind == "c" or any(axis.name == "S" for axis in image.axes):
        kind = "complex" if image.dtype.kind == "c" else "RGB"
        raise PartError(f"{format_name} cannot hold the {kind} values of {name}; OBF can")
    axes = [axis for axis in image.axes if axis.size > 1 or axis.name in ("Y", "X")]
    if len(axes) > most:
        raise PartError(f"{format_name} holds {most} axes, but {name} has {len(axes)}; OBF can")
    if any(axis.size > _LONGEST_AXIS for axis in axes):
        raise PartError(
            f"{format_name} holds {_LONGEST_AXIS} pixels along an axis, but {name} has more; "
            "OBF and IMS can"
        )
    return sorted(axes, key=lambda axis: order_key(axis.name))


def note_losses(
    job: Job, image: Image, format_name: str, axes: Sequence[Axis], slots: str, lost: list[str]
) -> None:
    """Name what the format drops. `slots` are the names it gives the axes, fastest first."""
    for axis, slot in zip(reversed(axes), slots, strict=False):
        if axis.name != slot:
            job.note(f"axis {quoted(axis.name)} is saved as {slot}")
    # An origin of 0 or half a pixel is the default, so losing it needs no notice.
    if any(axis.origin not in (None, 0, (axis.scale or 0) / 2) for axis in axes):
        lost.append("position")
    if any(is_uneven(axis) or axis.labels for axis in axes):
        lost.append("column positions and labels")
    if image.unit:
        lost.append("unit of the values")
    if image.display != Display():
        lost.append("display settings")
    if image.metadata.keys() & {"tags", "info"}:
        lost.append("metadata")
    if lost:
        job.note(f"{format_name} does not keep the name, {', '.join(lost)}; OBF does")
