"""Finding what napari does not hand to a plugin, such as the viewer that is opening a file."""

import inspect
from typing import TypeVar

Found = TypeVar("Found")


def among_callers(kind: type[Found], variable: str = "self") -> Found | None:
    """The nearest such variable in the functions of napari that led to this call.

    `napari.current_viewer` would miss a viewer without a window, and may name another one.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("napari."):
            value = frame.f_locals.get(variable)
            if isinstance(value, kind):
                return value
        frame = frame.f_back
    return None
