"""The private attributes and functions of napari that we use. `callers` reads its variables.

Each function falls back to napari's own behaviour if a release changes the part that it needs.
Then `tests/plugin/test_napari_private.py` fails, or a test of the feature.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import napari
import numpy as np
from numpy.typing import NDArray


def awaits_limits(layer: Any) -> bool:
    """Whether napari will take an image layer's contrast limits from the next slice it reads."""
    return bool(getattr(layer, "_should_calc_clims", not (layer.visible and layer.loaded)))


def pixels_on_screen(layer: Any) -> NDArray[Any] | None:
    """The slice that an image layer shows, or None if it shows none."""
    with suppress(AttributeError):
        return None if layer._slice.empty else np.asarray(layer._slice.image.raw)
    return None


def coloring_values(layer: Any) -> NDArray[np.float64]:
    """The feature by which the faces of points are coloured."""
    with suppress(AttributeError):
        return np.asarray(layer._face.color_properties.values, np.float64)
    return np.empty(0)


def longest_texture_side(viewer: Any) -> int | None:
    """The GPU's limit for 3D. A viewer without a window has no GPU to ask."""
    with suppress(AttributeError, TypeError):
        return int(viewer.window._qt_viewer.canvas.max_texture_sizes[1])
    return None


def show_progress_bars(visible: bool) -> None:
    """napari keeps its progress bars folded away."""
    with suppress(AttributeError):
        napari.current_viewer().window._status_bar._toggle_activity_dock(visible)


@contextmanager
def refreshing_once(layer: Any) -> Iterator[None]:
    """napari would read and draw a layer anew after each change to its data or its transform."""
    with getattr(layer, "_block_refresh", nullcontext)():
        yield
    layer.refresh()


def make_canvas_current(viewer: Any) -> None:
    """After a histogram was drawn, napari frees a removed layer in its GL context, and crashes."""
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()


def aim_pointer(viewer: Any) -> None:
    """In 3D, napari fails to look up a label's features under a pointer that has not yet moved."""
    dims = viewer.dims
    with suppress(AttributeError):
        if dims.ndisplay == 3 <= dims.ndim and np.size(viewer.cursor._view_direction) != dims.ndim:
            camera = viewer.scene.camera
            direction = camera.calculate_nd_view_direction(dims.ndim, dims.displayed)
            viewer.cursor._view_direction = direction


def measure_contrast_with(layer: Any, measure: Callable[[Any], tuple[float, float] | None]) -> None:
    """Let `measure(pixels)` give the limits for the auto-contrast buttons."""
    usual = getattr(type(layer), "_calc_data_range", None)

    def data_range(mode: str = "data") -> Any:
        pixels = pixels_on_screen(layer) if mode == "slice" else None
        return (pixels is not None and measure(pixels)) or (usual and usual(layer, mode))

    if usual is not None:
        layer._calc_data_range = data_range


def activate_on_insert(layers: Any, is_wanted: bool) -> None:
    """Whether the layer that is being added becomes the active one."""
    if hasattr(layers, "_activate_on_insert"):
        layers._activate_on_insert = is_wanted


class Slab(NamedTuple):
    """Where the sliders stand, in a layer's data coordinates. Without thickness, low is high."""

    axes: list[int]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


PointsInView: TypeAlias = tuple[NDArray[np.intp], NDArray[np.float64]]
"""The rows that are drawn, and their sizes."""


@dataclass(frozen=True)
class _AnsweredRequest:
    id: int
    response: Any

    def __call__(self) -> Any:
        return self.response


def slice_points_with(layer: Any, choose: Callable[[Any, Slab], PointsInView | None]) -> None:
    """Let `choose` say which points a slice shows. It returns None to leave that to napari.

    The public way, a thick slice, would also average the planes of every image in the viewer.
    """
    state: Any = getattr(layer, "_slicing_state", None)
    if not hasattr(state, "make_slice_request_internal"):
        return
    usual = partial(type(state).make_slice_request_internal, state)

    def make_request(*arguments: Any, **options: Any) -> Any:
        request = usual(*arguments, **options)
        with suppress(AttributeError, TypeError):
            axes = list(request.slice_input.not_displayed)
            point, left, right = request.data_slice.as_array()[:, axes].astype(float)
            if axes and (chosen := choose(layer, Slab(axes, point - left, point + right))):
                empty = replace(request, data=request.data[:0])()
                response = replace(empty, indices=chosen[0], size=chosen[1])
                return _AnsweredRequest(request.id, response)
        return request

    state.make_slice_request_internal = make_request
    layer.refresh(extent=False)


def pick_slabs_with(layer: Any, place_in_level: Callable[[Any, Any, Any], Any]) -> bool:
    """Let `place_in_level(point, finest_shape, shape)` say where a coarse level is sliced.

    napari divides the point by the factor and rounds, which can give the next slab.
    """
    state: Any = getattr(layer, "_slicing_state", None)
    usual: Any = getattr(type(state), "_slice_request_class", None)
    if not hasattr(usual, "_thick_slice_at_level"):
        return False
    state._slice_request_class = _request_class(usual, place_in_level)
    return True


@cache
def _request_class(usual: Any, place_in_level: Callable[[Any, Any, Any], Any]) -> type:
    def slice_at_level(request: Any, level: int) -> Any:
        theirs = usual._thick_slice_at_level(request, level)
        with suppress(AttributeError, TypeError):
            shapes = request.level_shapes
            point = place_in_level(np.array(request.data_slice.point), shapes[0], shapes[level])
            return theirs.copy_with(point=tuple(point))
        return theirs

    return type(usual.__name__, (usual,), {"_thick_slice_at_level": slice_at_level})


def steer_saving(
    order: Callable[[Sequence[Any], list[Any]], list[Any]],
    choose: Callable[[str, Sequence[Any], Any], Any],
    plugin: str | None = None,
) -> None:
    """Get a say in File > Save, which ranks writers only by how many layer types they take.

    `order(layers, writers)` gives the writers that the dialog lists, the proposed one first.
    `choose(path, layers, writer)` gives the writer that saves; None means by extension.
    It is not asked if the caller names a plugin other than `plugin`.
    """
    with suppress(ImportError, AttributeError):
        from napari.plugins import _npe2

        list_writers, write_layers = _npe2.file_extensions_string_for_layers, _npe2.write_layers
        if getattr(write_layers, "is_steered", False):
            return

        def steered_list(layers: Sequence[Any]) -> tuple[str | None, list[Any]]:
            text, writers = list_writers(layers)
            ordered = order(list(layers), list(writers))
            if ordered == writers:
                return text, writers
            filters = dict(zip(writers, (text or "").split(";;"), strict=False))
            return ";;".join(filters.get(each) or _filter_of(each) for each in ordered), ordered

        def steered_write(
            path: Any, layers: Sequence[Any], plugin_name: str | None = None, writer: Any = None
        ) -> Any:
            if plugin_name in (None, plugin):
                writer = choose(str(path), layers, writer)
            return write_layers(path, layers, plugin_name, writer)

        vars(steered_write)["is_steered"] = True
        _npe2.file_extensions_string_for_layers, _npe2.write_layers = steered_list, steered_write


def _filter_of(writer: Any) -> str:
    from npe2 import plugin_manager

    plugin = plugin_manager.get_manifest(writer.command).display_name
    patterns = " ".join(f"*{extension}" for extension in writer.filename_extensions)
    return f"{plugin} {writer.display_name} ({patterns})"
