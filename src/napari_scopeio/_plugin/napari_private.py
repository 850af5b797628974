"""The private and undocumented parts of napari that we use, apart from those in `callers`.

If a release changes a part, the function that needs it logs one warning and falls back to napari's
own behaviour. Then `tests/plugin/test_napari_private.py` fails, or a test of the feature.
"""

import logging
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import napari
import numpy as np
from numpy.typing import NDArray

_LOG = logging.getLogger(__name__)
_reported_parts: set[str] = set()


@dataclass
class PrivatePart:
    """Wraps the use of a private part. If napari has changed it, the block ends without an error.

    The first failure of each part is logged, with the feature that is lost.
    """

    name: str
    feature: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, AttributeError | ImportError | TypeError):
            return False
        if self.name not in _reported_parts:
            _reported_parts.add(self.name)
            _LOG.warning(
                "napari %s has changed %s (%s), so napari-scopeio loses this feature: %s",
                napari.__version__,
                self.name,
                str(error),
                self.feature,
            )
        return True


def _has_open_window(viewer: Any) -> bool:
    """Ask through napari's public API, so that a missing window is not taken for a changed part."""
    try:
        viewer.window.geometry()
    except (AttributeError, RuntimeError):
        return False
    return True


def awaits_limits(layer: Any) -> bool:
    """Whether napari will take an image layer's contrast limits from the next slice it reads."""
    with PrivatePart("Image._should_calc_clims", "telling placeholder contrast limits from real"):
        return bool(layer._should_calc_clims)
    return not (layer.visible and layer.loaded)


def pixels_on_screen(layer: Any) -> NDArray[Any] | None:
    """The slice that an image layer shows, or None if it shows none."""
    with PrivatePart("Image._slice", "fitting the contrast slider to the plane on screen"):
        return None if layer._slice.empty else np.asarray(layer._slice.image.raw)
    return None


def coloring_values(layer: Any) -> NDArray[np.float64]:
    """The values of the feature by which the faces of points are coloured."""
    with PrivatePart("Points._face", "colouring points by a feature with missing values"):
        if (feature := layer._face.color_properties) is not None:
            return np.asarray(feature.values, np.float64)
    return np.empty(0)


def longest_texture_side(viewer: Any) -> int | None:
    """The longest side of a 3D texture that the GPU takes. None for a viewer without a window."""
    if _has_open_window(viewer):
        with PrivatePart("the canvas's max_texture_sizes", "fitting the level in 3D to the GPU"):
            return int(viewer.window._qt_viewer.canvas.max_texture_sizes[1])
    return None


def show_progress_bars(visible: bool) -> None:
    """Open or close napari's activity panel, which holds the progress bars and starts closed."""
    if _has_open_window(viewer := napari.current_viewer()):
        with PrivatePart("Window._status_bar", "showing progress bars without a click"):
            viewer.window._status_bar._toggle_activity_dock(visible)


@contextmanager
def refreshing_once(layer: Any) -> Iterator[None]:
    """Redraw a layer once at the end, and not after each change to its data or its transform."""
    with ExitStack() as stack:
        with PrivatePart("Layer._block_refresh", "drawing a layer only once for several changes"):
            stack.enter_context(layer._block_refresh())
        yield
    layer.refresh()


@contextmanager
def rebuilding_scene_once(layers: Any) -> Iterator[None]:
    """Make napari rebuild its scene only once for all layers added in this block.

    napari would rebuild its scene after each new layer, which takes minutes for hundreds.
    """
    with ExitStack() as stack:
        with PrivatePart("LayerList.batched_update", "adding many layers quickly"):
            stack.enter_context(layers.batched_update())
        yield


def free_layer_name(name: str, taken: Container[str]) -> str:
    """The name that napari would give a new layer if other layers have the `taken` names."""
    if name in taken:
        with PrivatePart("utils.naming.inc_name_count", "saving namesakes under their own names"):
            from napari.utils.naming import inc_name_count

            while name in taken:
                name = inc_name_count(name)
    return name


def make_canvas_current(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one, before a layer is removed.

    After drawing a histogram, napari would free the layer in the histogram's context, and crash.
    """
    if _has_open_window(viewer):
        part = PrivatePart("Window._qt_viewer.canvas", "avoiding a crash when a layer is removed")
        with part, suppress(RuntimeError):
            viewer.window._qt_viewer.canvas.native.makeCurrent()


def aim_pointer(viewer: Any) -> None:
    """Give the mouse pointer a view direction in 3D, which napari does only when the mouse moves.

    Without a direction, napari fails to look up the features of the label under the pointer.
    """
    dims = viewer.dims
    with PrivatePart("Cursor._view_direction", "the status of labels in 3D before the mouse moves"):
        if dims.ndisplay == 3 <= dims.ndim and np.size(viewer.cursor._view_direction) != dims.ndim:
            camera = viewer.scene.camera
            direction = camera.calculate_nd_view_direction(dims.ndim, dims.displayed)
            viewer.cursor._view_direction = direction


def measure_contrast_with(layer: Any, measure: Callable[[Any], tuple[float, float] | None]) -> None:
    """Let `measure(pixels)` give the limits for the auto-contrast buttons."""

    def data_range(mode: str = "data") -> Any:
        pixels = pixels_on_screen(layer) if mode == "slice" else None
        return (pixels is not None and measure(pixels)) or usual(layer, mode)

    with PrivatePart("Image._calc_data_range", "auto-contrast for 8-bit images"):
        usual = type(layer)._calc_data_range
        layer._calc_data_range = data_range


def activate_on_insert(layers: Any, is_wanted: bool) -> None:
    """Set whether napari makes the layer that is being added the active layer."""
    with PrivatePart("LayerList._activate_on_insert", "selecting a new file's first image"):
        if layers._activate_on_insert != is_wanted:
            layers._activate_on_insert = is_wanted


class Slab(NamedTuple):
    """The sliders' positions in a layer's data coordinates. In a thin slice, low equals high."""

    axes: list[int]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


PointsInView: TypeAlias = tuple[NDArray[np.intp], NDArray[np.float64]]
"""The indices of the points to draw, and the size of each."""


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
    part = PrivatePart("the slice request of Points", "showing points beyond their own plane")

    def make_request(*arguments: Any, **options: Any) -> Any:
        request = usual(*arguments, **options)
        with part:
            axes = list(request.slice_input.not_displayed)
            point, left, right = request.data_slice.as_array()[:, axes].astype(float)
            chosen = choose(layer, Slab(axes, point - left, point + right)) if axes else None
            if not axes and not layer.shown.all():  # without a slider, napari ignores `shown`
                chosen = np.flatnonzero(layer.shown), layer.size[layer.shown]
            if chosen:
                empty = replace(request, data=request.data[:0])()
                response = replace(empty, indices=chosen[0], size=chosen[1])
                return _AnsweredRequest(request.id, response)
        return request

    with part:
        state = layer._slicing_state
        usual = partial(type(state).make_slice_request_internal, state)
        state.make_slice_request_internal = make_request
        layer.refresh(extent=False)


_LEVEL_SLICING = PrivatePart("the slice request of images", "the exact plane of a coarse level")


def pick_slabs_with(layer: Any, place_in_level: Callable[[Any, Any, Any], Any]) -> bool:
    """Let `place_in_level(point, finest_shape, shape)` say where a coarse level is sliced.

    napari divides the point by the level's factor and rounds, which can give the next plane.
    Return whether the function could be installed.
    """
    with _LEVEL_SLICING:
        state = layer._slicing_state
        usual = type(state)._slice_request_class
        state._slice_request_class = _request_class(usual, place_in_level)
        return True
    return False


@cache
def _request_class(usual: Any, place_in_level: Callable[[Any, Any, Any], Any]) -> type:
    usual_slice = usual._thick_slice_at_level

    def slice_at_level(request: Any, level: int) -> Any:
        theirs = usual_slice(request, level)
        with _LEVEL_SLICING:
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
    """Change the writers of File > Save, which napari ranks only by their number of layer types.

    `order(layers, writers)` gives the writers that the dialog lists, the proposed one first.
    `choose(path, layers, writer)` gives the writer that saves; None means by extension.
    `choose` is skipped if the caller names a plugin other than `plugin`.
    """
    with PrivatePart("plugins._npe2", "choosing the file type in File > Save"):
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
