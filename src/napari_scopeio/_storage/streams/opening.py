"""Opening a path or URL as a file, and finding the files beside it or named in it."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..._errors import DeniedError, PartError
from ..._places import Place, Url
from ..._text import quoted
from .files import FileRef
from .local import LocalFile


def file_at(place: Place) -> FileRef:
    if isinstance(place, Url):
        from .remote.file import RemoteFile  # imported late: local files need no network code

        return RemoteFile.of(place)
    return LocalFile.of(place)


def file_if_there(place: Place) -> FileRef | None:
    """The file, or None if it is absent. Any other failure raises."""
    try:
        return file_at(place)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except DeniedError:
        if denies_what_it_lacks(place.parent):
            return None
        raise


def denies_what_it_lacks(folder: Place) -> bool:
    """Whether the server says "forbidden" for absent files, as an unlistable bucket does."""
    try:
        file_at(place_below(folder, "scopeio-no-such-file"))
    except (FileNotFoundError, DeniedError) as error:
        return isinstance(error, DeniedError)
    return False


def files_beside(place: Place, extensions: tuple[str, ...]) -> list[Place]:
    """The other files in `place`'s folder with one of these extensions; none for a URL."""
    if isinstance(place, Url):
        return []
    try:
        names = sorted(os.listdir(place.parent))
    except OSError:
        return []
    # A name with a dot in front is a draft, or macOS's companion to a file.
    others = (name for name in names if name != place.name and not name.startswith("."))
    return [place.parent / name for name in others if name.lower().endswith(extensions)]


def place_below(folder: Place, text: str) -> Place:
    """Resolve a relative name that a file gives. Raise if it would leave the folder."""
    names = [name for name in text.replace("\\", "/").split("/") if name != "."]
    place = folder.below(names) if isinstance(folder, Url) else _path_below(folder, names)
    if place is None:
        raise PartError(f"it names {quoted(text)}, which is not inside its own folder")
    return place


def _path_below(folder: Path, names: Sequence[str]) -> Path | None:
    # On Windows a colon would name a drive.
    forbidden = {"\0", ":"} if os.name == "nt" else {"\0"}
    if any(name in ("", "..") or forbidden & set(name) for name in names):
        return None
    return folder.joinpath(*names)
