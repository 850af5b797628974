"""Where an image or labels layer lies: its acquisition, and its axes in µm and seconds.

The layer's own transform comes first. What a transform cannot express comes from the slicing of the
layer's lazy data, then from its provenance, then from the layers that it lies on in its viewer.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..._model import Axis, Image, StoredAxis
from ..._model.axis import NOTICEABLY_UNEVEN, is_uneven, same_geometry, with_positions
from ..._model.cutting import cut_axis
from ..._model.views import axis_named
from ..._storage.arrays.foreign import as_source
from ..._storage.arrays.view import View
from ..._text import quoted
from ..layer_axes import NO_LABEL, LayerAxis, unturned
from ..provenance import LayerData, Provenance, provenance_in
from ..viewing.viewer_listener import closed_source_of
from .shown import Shown


class Surroundings:
    """The layers around those being saved: all in their viewer, or else just the saved layers."""

    def __init__(self, saved: Sequence[LayerData], open_layers: Sequence[Any]) -> None:
        # Layers can share their data, but each has its own dictionary of metadata.
        self._live = {id(layer.metadata): layer for layer in open_layers}
        provenances = [provenance_in(state.get("metadata") or {}) for _, state, _ in saved]
        provenances += (provenance_in(x.metadata) or closed_source_of(x) for x in open_layers)
        self._by_pixels = {x.pixels.base.token: x for x in provenances[::-1] if x and x.pixels}
        self.angles = {getattr(x.item, "rotation", 0.0) for x in provenances if x} - {0.0}
        """The rotation angles, in degrees, that the layers' files record."""
        self.pictures = [Picture(layer, self) for layer in saved if layer[2] in ("image", "labels")]

    def live_layer(self, state: Any) -> Any:
        return self._live.get(id(state.get("metadata")))

    def source_of(self, view: View) -> Provenance | None:
        return self._by_pixels.get(view.base.token)

    @cached_property
    def from_files(self) -> list["Picture"]:
        """The image and labels layers that came from our files, whether or not they are saved."""
        saved = {id(picture.state.get("metadata")) for picture in self.pictures}
        others = (
            Picture(layer.as_layer_data_tuple(), self)
            for key, layer in self._live.items()
            if key not in saved
            and (provenance := provenance_in(layer.metadata))
            and provenance.pixels
        )
        return [picture for picture in (*self.pictures, *others) if picture.image]

    @cached_property
    def best_known_first(self) -> list["Picture"]:
        results = (picture for picture in self.pictures if not picture.image)
        return [*self.from_files, *sorted(results, key=lambda picture: -picture.detail)]


class Picture:
    """An image or labels layer."""

    def __init__(self, layer: LayerData, surroundings: Surroundings) -> None:
        data, self.state, self.kind = layer
        self.name: str = self.state.get("name") or "Image"
        self._surroundings = surroundings
        # As an array, multiscale data would give its coarsest level.
        finest = data[0] if self.state.get("multiscale") else data
        self.source = as_source(finest, f"layer {quoted(self.name)}")
        view = View.of(self.source)
        provenance = provenance_in(self.state.get("metadata") or {}) or surroundings.source_of(view)
        self.image = provenance.item if provenance and isinstance(provenance.item, Image) else None
        """The image that the layer was made from, if it came from one of our files."""
        self.provenance = provenance if self.image else None
        shape = self.source.shape[: -1 if self.state.get("rgb") else None]
        self._picks: dict[str, range] = {}
        """For each axis name, the indices of the file's image that the layer's data covers."""
        sliced_from: list[LayerAxis | None] = []
        whole = self.provenance and self.provenance.pixels
        if self.provenance and whole and whole.base.token == view.base.token:
            ours = dict(zip(whole.order, self.provenance.axes, strict=False))
            sliced_from = [ours.get(axis) for axis in view.order[: len(shape)]]
            self._picks = _picks_within(view, whole, ours)
        self.rotation, straight = self._rotation(shape)
        """The rotation to save, in degrees. Any other rotation of the layer is lost."""
        given = self.provenance.axes if self.provenance else ()
        self.shown = Shown(self.state, shape, given, sliced_from, straight)

    def _rotation(self, shape: Sequence[int]) -> tuple[float, dict[str, Any]]:
        """The angle to save, and the layer's placement without it.

        Only a scan recorded with a rotation, or a result that lies on such a scan, keeps an angle.
        """
        degrees, straight = unturned(self.state, shape)
        recorded = (
            x for x in self._surroundings.angles if abs(math.remainder(x - degrees, 360)) < 1e-9
        )
        own = self.image.rotation if self.image else 0.0
        if not degrees:
            # napari cannot show the rotation of an XZ scan, so that scan keeps its recorded angle.
            is_shown = self.provenance is not None and "rotate" in self.provenance.placement
            return 0.0 if is_shown else own, {}
        angle = next(recorded, degrees if own else 0.0)
        return angle, straight if angle else {}

    @property
    def part(self) -> str | None:
        """The provenance's `part`, such as "phase", if the layer still has its original pixels."""
        is_as_given = (
            self.provenance is not None and self.provenance.pixel_token == self.source.token
        )
        return self.provenance.part if self.provenance and is_as_given else None

    @property
    def detail(self) -> int:
        """The number of units and axis labels that the layer has."""
        return sum(
            bool(axis.unit) + (not NO_LABEL.fullmatch(axis.label)) for axis in self.shown.raw
        )

    @cached_property
    def model(self) -> "Picture":
        """The layer to take axes from: this one, or a better described one under it."""
        if self.image:
            return self
        candidates = self._surroundings.best_known_first
        model = next(each for each in candidates if _lies_on(self.shown.raw, each.shown.raw))
        return model if model.image or model.detail > self.detail else self

    def picks(self, name: str) -> range | None:
        """The indices of the file's image that the layer covers along an axis, if known."""
        return self.model._picks.get(name)

    @property
    def frames(self) -> range | None:
        """The frames of its file that the layer has, if it is known to lack or reorder any."""
        model, picks = self.model, self.picks("T")
        is_whole = not model.image or picks == range(axis_named(model.image, "T").size)
        return None if is_whole else picks

    @cached_property
    def axes(self) -> list[Axis | None]:
        """The axis to save for each layer axis. None for a filler that only lines layers up."""
        if self.model is not self:
            own = [axis for axis in self.model.axes if axis is not None]
            spanning = iter([axis for axis in own[:-2] if axis.size > 1] + own[-2:])
            return [next(spanning) if a.size > 1 else None for a in self.shown.raw[:-2]] + [
                *spanning
            ]
        axes = map(self._axis, self.shown.axes, self.shown.givens)
        return [
            axis if axis is None or self.image else self._with_known_times(axis) for axis in axes
        ]

    @cached_property
    def dropped_axes(self) -> tuple[Axis, ...]:
        """Where a single plane or frame lies along the axes that the layer lacks."""
        if self.model is not self:
            singles = (a for a in filter(None, self.model.axes[:-2]) if a.size == 1)
            return (*self.model.dropped_axes, *singles)
        if self.image is None:
            return ()
        names = {axis.name for axis in self.axes if axis}
        planes = (
            cut_axis(axis, self._picks[axis.name])
            for axis in self.image.axes
            if axis.unit and len(self._picks.get(axis.name, ())) == 1
        )
        dropped = (*map(self._moved_plane, self.image._dropped_axes), *planes)
        return tuple(axis for axis in dropped if axis.name not in names)

    def _moved_plane(self, axis: Axis) -> Axis:
        for shown, given in zip(self.shown.axes, self.shown.givens, strict=True):
            is_placed = given and (given.translate, given.unit) == (axis.origin, axis.unit)
            if is_placed and (shown.name, shown.size, shown.unit) == (axis.name, 1, axis.unit):
                return replace(axis, origin=shown.translate)
        return axis

    def _axis(self, shown: LayerAxis, given: LayerAxis | None) -> Axis | None:
        original = axis_named(self.image, shown.name) if self.image else Axis(shown.name, 1)
        is_own = self.image is not None and original in self.image.axes
        if given and not is_own and shown.size == 1:
            return None
        picks = self._picks.get(shown.name) if given and is_own else None
        picks = picks if picks is not None and len(picks) == shown.size else None
        if picks is None and is_own and shown.size == original.size:
            picks = range(original.size)
        cut = cut_axis(original, picks) if picks else Axis(shown.name, shown.size)
        if given and is_own and shown.unit in (given.unit, None):
            if picks and (true := _as_recorded(shown, given, original, picks)):
                return true
            if shown.unit == given.unit != original.unit:
                shown = _in_own_unit(shown, given, original)
        stored = original._stored and replace(original._stored, length=None, offset=None)
        if shown.label.lower() != shown.name.lower() and not NO_LABEL.fullmatch(shown.label):
            stored = stored or StoredAxis(shown.label)
        made = Axis(shown.name, shown.size, labels=cut.labels, _stored=stored)
        if (shown.unit, shown.scale, shown.translate) == (None, 1, 0):
            return made
        return replace(made, scale=shown.scale, origin=shown.translate, unit=shown.unit)

    def _uneven_model(self, axis: Axis) -> Axis | None:
        """The file's unevenly spaced axis that `axis` stands for, if there is one."""
        if self.image:
            own = axis_named(self.image, axis.name)
            return own if is_uneven(own, NOTICEABLY_UNEVEN) else None
        others = (x.image.axes for x in self._surroundings.from_files if x.image)
        for other in (other for axes in others for other in axes):
            is_alike = (other.name, other.unit) == (axis.name, axis.unit)
            has_its_step = is_alike and math.isclose(other.scale or 0, axis.scale or 1)
            if has_its_step and is_uneven(other, NOTICEABLY_UNEVEN):
                return other
        return None

    def _with_known_times(self, axis: Axis) -> Axis:
        """Give a result, such as a projection, the uneven frame times of its movie."""
        model = self._uneven_model(axis)
        return model if model and same_geometry(axis, model) else axis

    def _is_slice_misplaced(self, shown: LayerAxis, given: LayerAxis, original: Axis) -> bool:
        """Whether saving a slice with its unadjusted transform gives wrong steps or times."""
        picks = self._picks.get(shown.name)
        if not (picks and original.unit) or is_uneven(original) or not shown.has_step_of(given):
            return False
        is_late = shown.name == "T" and picks.start > 0 and shown.translate == given.translate
        return len(picks) == shown.size and (is_late or (picks.step != 1 and len(picks) > 1))

    def notices(self) -> Iterator[str]:
        name, axes = quoted(self.name), [axis for axis in self.axes if axis]
        if self.shown.lost:
            yield f"{name} is saved without its {' and '.join(self.shown.lost)}"
        for axis in (axis for axis in axes if not axis.positions and self._uneven_model(axis)):
            yield (
                f"axis {quoted(axis.name)} of {name} was unevenly spaced; since the edit "
                "its true positions are unknown, and it is saved with the layer's even step"
            )
        if self.image is None:
            return
        for shown, given in zip(self.shown.axes, self.shown.givens, strict=True):
            if given and self._is_slice_misplaced(shown, given, axis_named(self.image, shown.name)):
                yield (
                    f"{name} is sliced along {quoted(shown.name)}, but has its old scale and "
                    "translation, and is saved with those"
                )
        olds = {axis: axis_named(self.image, axis.name) for axis in axes}
        if lost := [quoted(a.name) for a, old in olds.items() if old.unit and not a.unit]:
            yield (
                f"{name} has lost its units along {', '.join(lost)}, and is saved without; "
                "Layers > Metadata > Copy calibration brings them back"
            )
        if lost := [quoted(a.name) for a, old in olds.items() if old.labels and not a.labels]:
            yield f"{name} has lost its column labels along {', '.join(lost)} in the edit"


def _picks_within(view: View, whole: View, ours: dict[int, LayerAxis]) -> dict[str, range]:
    return {
        axis.name: view.picks[index]
        for index, axis in ours.items()
        if index < len(view.picks) and whole.picks[index] == range(axis.size)
    }


def _as_recorded(shown: LayerAxis, given: LayerAxis, original: Axis, picks: range) -> Axis | None:
    """The file's own positions for these pixels, unless the layer has a calibration of its own."""
    cut = cut_axis(original, picks)
    start = given.translate + picks[0] * given.scale
    adjusted = given._replace(size=len(picks), scale=given.scale * picks.step, translate=start)
    # An uncalibrated axis has no origin, so it cannot record where a crop starts.
    if (
        shown.unit == given.unit
        and shown.lies_on(adjusted)
        and (cut.scale or picks == range(len(picks)))
    ):
        return cut
    if not (cut.positions and is_uneven(original)):
        return None
    # napari shows only a mean step. A slice keeps its true positions even if the user has not
    # adjusted the layer's scale to the slice.
    if not (shown.has_step_of(given) or shown.has_step_of(adjusted)):
        return None
    is_in_place = any(
        math.isclose(shown.translate, at, abs_tol=abs(given.scale) * 1e-9)
        for at in (given.translate, start)
    )
    shift = 0.0 if is_in_place else shown.translate - start
    return with_positions(cut, [at + shift for at in cut.positions])


def _in_own_unit(shown: LayerAxis, given: LayerAxis, original: Axis) -> LayerAxis:
    """Convert an edited axis from the unit it shares with other layers to its file's unit."""
    stride = round(shown.scale / given.scale)
    is_slice = shown.has_step_of(given._replace(scale=given.scale * stride))
    is_slice = is_slice and (abs(stride) == 1 or (shown.size - 1) * abs(stride) < given.size)
    if original.unit is None and not is_slice:
        return shown  # the user has calibrated an axis that had no unit in the file
    factor = (original.scale or 1.0) / given.scale
    start = (original.origin or 0.0) + (shown.translate - given.translate) * factor
    return shown._replace(scale=shown.scale * factor, translate=start, unit=original.unit)


def _lies_on(axes: Sequence[LayerAxis], model: Sequence[LayerAxis]) -> bool:
    """Whether `axes` have the same pixel grid as `model`, and no conflicting unit or label.

    Slider axes of length 1 do not count, since a result may lack those that only line layers up.
    """
    own, others = ([a for a in each[:-2] if a.size > 1] + [*each[-2:]] for each in (axes, model))
    return len(own) == len(others) and all(map(_agrees, own, others))


def _agrees(axis: LayerAxis, model: LayerAxis) -> bool:
    if not NO_LABEL.fullmatch(axis.label) and axis.label.lower() != model.label.lower():
        return False
    if axis.unit is None:
        return axis.lies_on(model)
    axis, model = axis.in_model_units(), model.in_model_units()
    return axis.unit == model.unit and axis.lies_on(model)
