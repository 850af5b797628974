"""Layers that match on screen, such as a mask and the image that it was drawn over."""

from collections.abc import Sequence

from ..layer_axes import NO_LABEL, LayerAxis


def lies_over(axes: Sequence[LayerAxis], model: Sequence[LayerAxis]) -> bool:
    """Whether a layer has the model's pixels, and no unit or label that says otherwise.

    Axes of length 1 do not count, as a result may well lack those that only line layers up.
    """
    own, others = spanning(axes), spanning(model)
    return len(own) == len(others) and all(map(_agrees, own, others))


def spanning(axes: Sequence[LayerAxis]) -> list[LayerAxis]:
    return [axis for axis in axes[:-2] if axis.size > 1] + list(axes[-2:])


def _agrees(axis: LayerAxis, model: LayerAxis) -> bool:
    if not NO_LABEL.fullmatch(axis.label) and axis.label.lower() != model.label.lower():
        return False
    if axis.unit is None:
        return axis.lies_on(model)
    axis, model = axis.in_model_units(), model.in_model_units()
    return axis.unit == model.unit and axis.lies_on(model)


def knowledge(axes: Sequence[LayerAxis]) -> int:
    """How much a layer says about its axes."""
    return sum((axis.unit is not None) + (not NO_LABEL.fullmatch(axis.label)) for axis in axes)
