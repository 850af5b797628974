"""Errors and warnings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


# This must not be a ValueError, because napari hides those when a writer raises one.
class ScopeioError(Exception):
    """A file cannot be read or written. The message names the file and the cause."""


class ScopeioWarning(UserWarning):
    """The work was done, but something was left out, guessed or converted."""


class PartError(ScopeioError):
    """A cause raised by code that does not know the file; `located` adds the place."""


@contextmanager
def located(place: str | os.PathLike[str]) -> Iterator[None]:
    """Prefix any `PartError` with the place where it happened."""
    try:
        yield
    except PartError as error:
        raise ScopeioError(f"{os.fspath(place)}: {error}") from error
