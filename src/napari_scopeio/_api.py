"""The public functions."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._errors import ScopeioError, ScopeioWarning
from ._formats import output_format, read_file, write_file
from ._model import Acquisition, File, Image, SceneObject
from ._model.labelled import channels_in
from ._model.views import at_level
from ._places import Place, Url, place_of
from ._saving.checks import check_objects
from ._saving.job import Job, Progress
from ._storage.arrays.foreign import is_data_array
from ._storage.arrays.source import Array
from ._text import every_kind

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
    return at_level(file[image], level)._sources[0].read_all()


def write(
    path: str | os.PathLike[str],
    images: "Image | Acquisition | DataArray | Iterable[Image | Acquisition | DataArray]",
    *,
    compression: str | None = None,
    progress: Progress | None = None,
    objects: Iterable[SceneObject] = (),
    keep_scene: bool = True,
    ngff_version: str | None = None,
) -> None:
    """Save images in the format that the extension names. An existing file is replaced.

    An `Acquisition` stands for its channels and objects, and a `File` for its images.
    An xarray `DataArray` counts as an image, as `Image.from_array` describes it.
    `progress(done, total)` is called on this thread and may raise to cancel, which leaves
    the target as it was. What the format cannot hold is named in one `ScopeioWarning`.
    `objects` are saved too, if the format can hold them. From IMS to IMS, the source file's
    objects are kept even if `objects` does not list them, unless `keep_scene` is false. An edited
    object replaces its original.
    `ngff_version` is "0.5", the default, or "0.4" for an OME-Zarr that older viewers open.
    """
    job = Job(local_target(path), compression, progress, keeps_scene=keep_scene)
    job.ngff_version = ngff_version
    is_single = isinstance(images, Image | Acquisition) or is_data_array(images)
    given: Any = [images] if is_single else images
    chosen: list[Image] = []
    listed = list(objects)
    brought: list[SceneObject] = []
    for each in given:
        if isinstance(each, Acquisition):
            chosen += each._images
            brought += objects_to_save(each, job) if keep_scene else []
        else:
            chosen += map(Image.from_array, channels_in(each)) if is_data_array(each) else [each]
    if not all(isinstance(image, Image) for image in chosen):
        raise TypeError("write() takes Image objects; make one with Image.from_array()")
    check_objects(listed)
    # An edited copy in `objects` replaces the acquisition's original object.
    edited = {(item._key, type(item)) for item in listed if item._key}
    job.objects = [
        *listed,
        *(x for x in brought if x not in listed and (x._key, type(x)) not in edited),
    ]
    write_file(job, chosen)
    _warn(job.target, job.notes)


def objects_to_save(acquisition: Acquisition, job: Job) -> Sequence[SceneObject]:
    """Return the objects to save. If the format holds spots, report those lost by cropping."""
    objects, notices = acquisition._contents
    for notice in notices if output_format(job.target).holds_spots else ():
        job.note(notice)
    return objects


def local_target(path: str | os.PathLike[str]) -> Path:
    if isinstance(target := place_of(path), Url):
        raise ScopeioError(f"{target}: URLs are only read; save to a disk, then upload the file")
    return target


def concerns(file: File) -> list[str]:
    """List the notices that a user must be shown when a file is opened."""
    damaged = [f"left out {part}" for part in file._details.skipped_images if part.is_damaged]
    return [*file.notices, *damaged]


def _warn(path: Place, notes: Sequence[str]) -> None:
    if notes:
        warnings.warn(f"{path}: {every_kind(notes)}", ScopeioWarning, stacklevel=3)
