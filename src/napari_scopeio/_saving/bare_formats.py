"""What the formats that hold little more than pixels, ARF and DBL, have in common."""

from collections.abc import Sequence

from .._errors import PartError
from .._model import Axis, Image
from .._model.axis import order_key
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


def note_new_names(job: Job, axes: Sequence[Axis], slots: str) -> None:
    """Note each axis that the format renames. `slots` has the format's names, fastest first."""
    for axis, slot in zip(reversed(axes), slots, strict=False):
        if axis.name != slot:
            job.note(f"axis {quoted(axis.name)} is saved as {slot}")
