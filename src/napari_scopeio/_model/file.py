"""A file: its images, its objects, and what had to be left out."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self, overload

from .._errors import NotInFileError, ScopeioError
from .._forking import cached_property
from .._places import Place
from .._text import counted, quoted, shorten, summary
from .acquisition import Acquisition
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
    """Facts about a file that are for internal use."""

    skipped_images: tuple[Skipped, ...] = ()
    """The part of `File.skipped` that is known without reading the objects."""
    load_scene: Callable[[], Scene] = Scene
    is_interrupted: bool = False
    """Whether whole volumes of the planned acquisition are missing."""
    holds_objects: bool = False
    """Whether the file is known to hold objects, so that it is worth opening without images."""
    stacked_paths: tuple[Place, ...] = ()
    """The files that were joined to make this `File`. Its metadata is that of the first file."""
    member_paths: tuple[Place, ...] = ()
    """The other files of a multi-file set. Opening any of them gives the same images."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class File:
    """The result of `read`. Iterate over it for its images, or index it by number or name.

    It holds nothing open, so `with` is allowed but not needed.
    """

    path: Place
    """A `Path`; for a remote file, the URL as a string without its login and query."""
    format: str
    """The format's name, such as "OBF" (also for MSR files) or "IMS"."""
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
        """The parts of the file that are neither images nor objects, or that could not be read."""
        return self._details.skipped_images + self._scene.skipped

    @cached_property
    def acquisitions(self) -> tuple[Acquisition, ...]:
        """The images that were taken together, each group as one array with C first."""
        return acquisitions_of(self, self.images)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.images)

    def __iter__(self) -> Iterator[Image]:
        return iter(self.images)

    def __contains__(self, wanted: object) -> bool:
        if isinstance(wanted, str):
            return any(image.name == wanted for image in self.images)
        return any(image is wanted for image in self.images)

    @overload
    def __getitem__(self, key: int | str) -> Image: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Image, ...]: ...
    def __getitem__(self, key: int | str | slice) -> Image | tuple[Image, ...]:
        if isinstance(key, slice):
            return self.images[key]
        if not self.images:
            raise no_images_error(self)
        if isinstance(key, str):
            if found := next((image for image in self.images if image.name == key), None):
                return found
        elif -len(self) <= operator.index(key) < len(self):
            return self.images[key]
        raise no_such_image_error(self, key)

    def __repr__(self) -> str:
        names = summary([repr(shorten(image.name, 40)) for image in self.images], 3, ", ")
        images = f"{counted(len(self), 'image')}{': ' * bool(names)}{names}"
        return f"<File {self.path.name!r} {self.format}, {images}>"

    def _repr_html_(self) -> str:
        from .notebook import file_html

        return file_html(self)


def no_such_image_error(file: File, choice: object) -> ScopeioError:
    names = [f"{index} {quoted(image.name)}" for index, image in enumerate(file.images)]
    return NotInFileError(f"{file.path}: there is no image {choice!r}; it has {summary(names, 40)}")


def no_images_error(file: File) -> ScopeioError:
    others = [*(quoted(item.name) for item in file.objects), *file.skipped]
    if not others:
        return NotInFileError(
            f"{file.path}: the file is valid but holds no images; "
            "a measurement that was saved before it ran looks like this"
        )
    return NotInFileError(f"{file.path}: the file holds no images, only {summary(others)}")


def acquisitions_of(file: File, images: Sequence[Image]) -> tuple[Acquisition, ...]:
    """Group `images` into acquisitions with the file's objects. Any resolution level will do."""
    groups: dict[object, list[Image]] = {}
    for image in images:
        sizes = (pair for pair in image.sizes.items() if pair[0] != "C")
        groups.setdefault((image._acquisition, *sizes), []).append(image)
    firsts = {group[0]._acquisition: group for group in reversed(groups.values())}
    numbers = {id(group): number for number, group in firsts.items()}
    return tuple(
        Acquisition(tuple(group), partial(_objects, file, numbers.get(id(group))))
        for group in groups.values()
    )


def _objects(file: File, number: int | None) -> tuple[list[SceneObject], tuple[()]]:
    """The objects of acquisition `number`. MINFLUX data has no image, and belongs to number 0."""
    return [x for x in file.objects if (x._image._acquisition if x._image else 0) == number], ()
