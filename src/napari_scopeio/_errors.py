"""Errors and warnings."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ._text import inert

# A folder's name may hold ": " too, so a path is taken to end with an extension, if any has one.
_PATH_AND_CAUSE = [
    re.compile(rf"(?:\w+:)?[\\/]{pattern}: (?P<cause>.+)", re.DOTALL)
    for pattern in (r"(?:[^']*?[\\/])??(?P<name>[^\\/]+?\.\w+)", r"(?:[^:]*[\\/])?(?P<name>[^:]+)")
]


def cause_first(text: str) -> str:
    """Turn ``/long/path/a.msr: cause; advice`` into ``cause (a.msr); advice``.

    napari's pop-up shows only the start of a message.
    """
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATH_AND_CAUSE)), None)
    if match is not None:
        cause, separator, advice = match["cause"].partition("; ")
        text = f"{cause} ({match['name']}){separator}{advice}"
    return inert(text)


# This must not be a ValueError, because napari hides those when a writer raises one.
class ScopeioError(Exception):
    """A file cannot be read or written. The message names the file and the cause."""

    @property
    def message(self) -> str:
        """The text of napari's pop-up, which looks for this attribute."""
        return cause_first(str(self))


class ScopeioWarning(UserWarning):
    """The work was done, but something was left out, guessed or converted."""

    @property
    def message(self) -> str:
        """The text of napari's pop-up, which looks for this attribute."""
        return cause_first(str(self))


class PartError(ScopeioError):
    """A cause raised by code that does not know the file; `located` adds the place."""


@contextmanager
def located(place: str | os.PathLike[str]) -> Iterator[None]:
    """Prefix any `PartError` with the place where it happened."""
    try:
        yield
    except PartError as error:
        raise ScopeioError(f"{os.fspath(place)}: {error}") from error
