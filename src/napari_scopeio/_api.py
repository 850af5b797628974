"""The public functions."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._errors import ScopeioError, ScopeioWarning
from ._formats import read_file, write_file
from ._model import File, Image, SceneObject
from ._model.views import at_level
from ._places import Place, Url, place_of
from ._saving.job import Job, Progress
from ._storage.arrays.foreign import is_data_array
from ._storage.arrays.source import Array
from ._text import every_kind, quoted, summary

if TYPE_CHECKING:
    from xarray import DataArray


def read(path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> File:
    """Read a file's headers. Pixels are read when the arrays are used; nothing needs closing.

    `path` may be a URL such as `https://…` or `s3://…`, and `storage_options` go to fsspec.
    """
    file = read_file(path, storage_options)
    _warn(file.path, concerns(file))
    return file


def imread(
    path: str | os.PathLike[str],
    image: int | str = 0,
    level: int = 0,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> Array:
    """Read one image, chosen by index or name, into a NumPy array. Level 0 is the finest."""
    file = read_file(path, storage_options)
    _warn(file.path, concerns(file))
    return at_level(choose_image(file, image), level)._sources[0].read_all()


def write(
    path: str | os.PathLike[str],
    images: "Image | DataArray | Iterable[Image | DataArray]",
    *,
    compression: str | None = None,
    progress: Progress | None = None,
    objects: Iterable[SceneObject] = (),
    keep_scene: bool = True,
) -> None:
    """Save images in the format that the extension names. An existing file is replaced.

    An xarray `DataArray` counts as an image, as `Image.from_array` describes it.
    `progress(done, total)` is called on this thread and may raise to cancel, which leaves
    the target as it was. What the format cannot hold is named in one `ScopeioWarning`.
    `objects` are saved too, if the format can hold them. From IMS to IMS, the source's objects
    are kept even unlisted, unless `keep_scene` is false; an edited one replaces its original.
    """
    target = local_target(path)
    job = Job(target, compression, progress, objects=list(objects), keeps_scene=keep_scene)
    given: Any = [images] if isinstance(images, Image) or is_data_array(images) else images
    chosen = [Image.from_array(each) if is_data_array(each) else each for each in given]
    if not all(isinstance(image, Image) for image in chosen):
        raise TypeError("write() takes Image objects; make one with Image.from_array()")
    write_file(job, chosen)
    _warn(job.target, job.notes)


def local_target(path: str | os.PathLike[str]) -> Path:
    if isinstance(target := place_of(path), Url):
        raise ScopeioError(f"{target}: URLs are only read; save to a disk, then upload the file")
    return target


def concerns(file: File) -> list[str]:
    """List the notices that a user must be shown when a file is opened."""
    damaged = [f"left out {part}" for part in file._details.skipped_images if part.is_damaged]
    return [*file.notices, *damaged]


def choose_image(file: File, choice: int | str) -> Image:
    """An image by index or by name."""
    if not file.images:
        raise no_images_error(file)
    if isinstance(choice, str):
        for image in file.images:
            if image.name == choice:
                return image
    elif -len(file.images) <= choice < len(file.images):
        return file.images[choice]
    names = [f"{index} {quoted(image.name)}" for index, image in enumerate(file.images)]
    raise ScopeioError(f"{file.path}: there is no image {choice!r}; it has {summary(names, 8)}")


def no_images_error(file: File) -> ScopeioError:
    others = [*(quoted(item.name) for item in file.objects), *file.skipped]
    if not others:
        return ScopeioError(
            f"{file.path}: the file is valid but holds no images; "
            "a measurement that was saved before it ran looks like this"
        )
    return ScopeioError(f"{file.path}: the file holds no images, only {summary(others)}")


def _warn(path: Place, notes: Sequence[str]) -> None:
    if notes:
        warnings.warn(f"{path}: {every_kind(notes)}", ScopeioWarning, stacklevel=3)
