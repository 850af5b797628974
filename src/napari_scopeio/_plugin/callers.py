"""Reading the variables of the napari functions that called us.

napari does not hand a plugin all that it needs, such as the viewer that is opening a file.
"""

import inspect
import sys
from collections.abc import Iterator, Mapping
from operator import attrgetter
from types import FrameType
from typing import Any, NamedTuple, TypeVar

from napari.layers import Layer

from .napari_private import PrivatePart

Found = TypeVar("Found")


def _napari_frames() -> Iterator[FrameType]:
    """The functions of napari that led to this call, the nearest first."""
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("napari."):
            yield frame
        frame = frame.f_back


def among_callers(kind: type[Found], variable: str = "self") -> Found | None:
    """The nearest variable of this name and type in the napari functions that led to this call.

    `napari.current_viewer` would miss a viewer without a window, and may give the wrong viewer.
    """
    values = (frame.f_locals.get(variable) for frame in _napari_frames())
    return next((value for value in values if isinstance(value, kind)), None)


def layer_being_inserted() -> Layer | None:
    """The new layer during the layer list's `inserting` event, which does not carry the layer."""
    layer: Layer | None = among_callers(Layer, "value")
    return layer


class OpenCall(NamedTuple):
    """The arguments of a running call of `viewer.open`."""

    paths: object = None
    is_stack: bool = False


def open_calls() -> Iterator[OpenCall]:
    """The calls of `viewer.open` that led to this call, the nearest first."""
    for variables in _variables_of("open"):
        yield OpenCall(variables.get("path"), bool(variables.get("stack")))


def is_opened_in_window() -> bool:
    """Whether the user is opening files by a menu or by dropping them, and not from a script."""
    _check_function("napari._qt.qt_viewer", "QtViewer._qt_open", "short notices for bad files")
    return any(_variables_of("_qt_open"))


def is_reader_choice_remembered() -> bool:
    """Whether the user has ticked "Remember this choice" for the file that is being opened."""
    module, function = "napari._qt.dialogs.qt_reader_dialog", "open_with_dialog_choices"
    _check_function(module, function, "remembering our reader for OME-TIFF but not plain TIFF")
    return bool(next(_variables_of(function), {}).get("persist"))


def _check_function(module: str, function: str, feature: str) -> None:
    """Log a warning if napari has renamed a function. Without a window, no Qt module is loaded."""
    if module in sys.modules:
        with PrivatePart(function, feature):
            attrgetter(function)(sys.modules[module])


def _variables_of(function: str) -> Iterator[Mapping[str, Any]]:
    return (frame.f_locals for frame in _napari_frames() if frame.f_code.co_name == function)
