"""Finding what napari does not hand to a plugin, such as the viewer that is opening a file."""

import inspect
from collections.abc import Iterator, Mapping
from types import FrameType
from typing import Any, TypeVar

Found = TypeVar("Found")


def _napari_frames() -> Iterator[FrameType]:
    """The functions of napari that led to this call, the nearest first."""
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("napari."):
            yield frame
        frame = frame.f_back


def among_callers(kind: type[Found], variable: str = "self") -> Found | None:
    """The nearest such variable in the functions of napari that led to this call.

    `napari.current_viewer` would miss a viewer without a window, and may name another one.
    """
    values = (frame.f_locals.get(variable) for frame in _napari_frames())
    return next((value for value in values if isinstance(value, kind)), None)


def caller_variables(function: str) -> Mapping[str, Any]:
    """The variables of napari's function of that name. Empty unless it led to this call."""
    return next(variables_of_calls(function), {})


def variables_of_calls(function: str) -> Iterator[Mapping[str, Any]]:
    return (frame.f_locals for frame in _napari_frames() if frame.f_code.co_name == function)
