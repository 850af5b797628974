"""The viewer's dimensions, and which axes may share one.

napari matches the axes of layers from the last one backwards. Each dimension gets the range of all
its layers and the smallest of their steps, and all units are dropped if any two disagree.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from ..._model.axis import standard_name
from ..._units import MICROMETRE, SECOND
from ..layer_axes import NANOSECOND, LayerAxis, axes_on_screen
from ..provenance import provenance_in

# A slider with more steps is unusable. Z gets more, since stacks lie at their true depths.
_MOST_STEPS = {"Z": 100_000}
_MOST_STEPS_OTHERWISE = 10_000
_LIFETIME = "\0lifetime"
_KIND_BY_UNIT = {MICROMETRE: "Z", SECOND: "T"}


def kind_of(axis: LayerAxis) -> str:
    """Axes of one kind share a slider. All lifetime axes are one kind, whatever their names."""
    return _LIFETIME if axis.unit == NANOSECOND else axis.name


@dataclass(frozen=True)
class ViewerAxis:
    """One dimension of the viewer. `kind` is empty while only unnamed axes in pixels lie on it."""

    kind: str = ""
    label: str = ""
    unit: str | None = None
    low: float = math.inf
    high: float = -math.inf
    step: float = math.inf
    longest: int = 0

    def joined(self, axis: LayerAxis) -> Self:
        named = replace(
            self,
            kind=self.kind or kind_of(axis),
            label=self.label or (axis.label if axis.name else ""),
            unit=self.unit or axis.unit,
        )
        if not axis.size:
            return named
        ends = (axis.translate, axis.translate + axis.scale * (axis.size - 1))
        return replace(
            named,
            low=min(self.low, *ends),
            high=max(self.high, *ends),
            step=min(self.step, abs(axis.scale)),
            longest=max(self.longest, axis.size),
        )

    def has_room_for(self, axis: LayerAxis) -> bool:
        """Whether `axis` can join: the units agree, and the slider would not get too many steps."""
        if self.unit and axis.unit and self.unit != axis.unit:
            return False
        both = self.joined(axis)
        most = max(_MOST_STEPS.get(both.kind, _MOST_STEPS_OTHERWISE), 4 * both.longest)
        if self.longest:  # a slider that is too long already may stay so
            most = max(most, math.ceil((self.high - self.low) / self.step) + 1)
        return (both.high - both.low) / both.step <= most

    def filler(self, name: str) -> LayerAxis:
        """An axis of length 1 that is wide enough to be seen wherever the slider stands."""
        if not self.longest:
            return LayerAxis(name, self.label or name, 1, 1.0, 0.0, self.unit)
        width, middle = self.high - self.low + self.step, (self.low + self.high) / 2
        return LayerAxis(name, self.label or name, 1, width, middle, self.unit)


def viewer_axes_of(layers: Iterable[Any]) -> list[ViewerAxis]:
    """The dimensions that these layers take up, the last one first. There are at least two."""
    viewer_axes = [ViewerAxis(), ViewerAxis()]
    for layer in layers:
        provenance = provenance_in(layer.metadata)
        ours = {axis.label: axis.name for axis in reversed(provenance.axes)} if provenance else {}
        viewer_axes += [ViewerAxis()] * (layer.ndim - len(viewer_axes))
        for place, shown in enumerate(reversed(axes_on_screen(layer))):
            axis = shown.in_viewer_units()
            name = ours.get(axis.label) or standard_name(axis.name)
            viewer_axes[place] = viewer_axes[place].joined(axis._replace(name=name))
    return [replace(s, kind=s.kind or _KIND_BY_UNIT.get(s.unit or "", "")) for s in viewer_axes]
