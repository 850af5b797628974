"""Errors and warnings."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ._text import escape_markup

# A folder name may contain ": " too, so first try a path that ends with a file extension.
_PATHS = (r"(?:[^']*?[\\/])??(?P<name>[^\\/]+?\.\w+)", r"(?:[^:]*[\\/])?(?P<name>[^:]+)")
_PART = r"(?:(?P<part>(?:stack|channel|surfaces|image) (?:'.*?'|\d+)(?:, [\w ]+)*): )?"
_LOCATED = [re.compile(rf"(?:\w+:)?[\\/]{path}: {_PART}(?P<cause>.+)", re.S) for path in _PATHS]


def cause_first(text: str) -> str:
    """Turn ``/long/path/a.msr: stack 'x': cause; advice`` into the text for napari's pop-up."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _LOCATED)), None)
    if match is None:
        return escape_markup(text)
    return with_place(match["cause"], ", ".join(filter(None, match.group("name", "part"))))


def with_place(message: str, place: str) -> str:
    """Return ``cause (place); advice``. napari's pop-up shows only about the first 40 letters."""
    cause, separator, advice = message.partition("; ")
    return escape_markup(f"{cause} ({place}){separator}{advice}")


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


class DeniedError(ScopeioError):
    """A server denied access. Some servers also answer this way when the file does not exist."""


class NotInFileError(ScopeioError, KeyError, IndexError):
    """A file lacks this name or index. `KeyError` and `IndexError` catch this error too."""

    __str__ = ScopeioError.__str__


class PartError(ScopeioError):
    """An error from code that does not know the file's path; `located` adds the path."""


@contextmanager
def located(place: str | os.PathLike[str]) -> Iterator[None]:
    """Prefix any `PartError` with the place where it happened."""
    try:
        yield
    except PartError as error:
        raise ScopeioError(f"{os.fspath(place)}: {error}") from error
