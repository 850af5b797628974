"""Settings from the environment."""

import os
import warnings

from .._errors import ScopeioWarning


def is_set(variable: str) -> bool:
    return bool(os.environ.get(variable, "").strip())


def whole_number(variable: str, default: int) -> int:
    text = os.environ.get(variable, "").strip()
    if text.isdecimal():
        return int(text)
    if text:
        message = f"{variable}={text!r} is not a whole number; using {default}"
        warnings.warn(message, ScopeioWarning, stacklevel=2)
    return default
