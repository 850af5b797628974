"""A file: its images, its objects, and what had to be left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._forking import cached_property
from .._places import Place
from .._text import quoted
from .image import Image
from .objects import SceneObject


@dataclass(frozen=True)
class Skipped:
    """A part of a file that is neither among its images nor among its objects."""

    name: str
    reason: str
    curve: Image | None = field(default=None, repr=False)
    """The data of a stack with a single axis, such as a decay curve."""
    is_damaged: bool = False
    _archive: Image | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{quoted(self.name)}: {self.reason}"


class Scene(NamedTuple):
    objects: tuple[SceneObject, ...] = ()
    skipped: tuple[Skipped, ...] = ()


@dataclass(frozen=True)
class FileDetails:
    """What the package needs to know about a file, and users do not."""

    skipped_images: tuple[Skipped, ...] = ()
    """The part of `File.skipped` that is known without reading the objects."""
    load_scene: Callable[[], Scene] = Scene
    is_interrupted: bool = False
    """Whether whole volumes that were planned are not there."""
    holds_objects: bool = False
    """Whether it is known to hold some, so that it is worth opening without an image."""
    stacked_paths: tuple[Place, ...] = ()
    """The files that were joined into this one, which has the metadata of the first."""
    member_paths: tuple[Place, ...] = ()
    """Other files that hold parts of its images, and that each would open as the same images."""


@dataclass(frozen=True, eq=False, kw_only=True)
class File:
    """What `read` found. It holds nothing open."""

    path: Place
    """A `Path`; for a remote file, the URL as a string without its login and query."""
    format: str
    """Such as "OBF", which an MSR file is too, or "IMS"."""
    images: tuple[Image, ...]
    metadata: Mapping[str, Any] = field(repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    """What a user should know about the images, such as a measurement that ended early."""
    _details: FileDetails = field(default=FileDetails(), repr=False)

    @cached_property
    def _scene(self) -> Scene:
        return self._details.load_scene()

    @property
    def objects(self) -> tuple[SceneObject, ...]:
        """Imaris objects and MINFLUX localisations, read on first use."""
        return self._scene.objects

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        """What is neither an image nor an object, or could not be read."""
        return self._details.skipped_images + self._scene.skipped
