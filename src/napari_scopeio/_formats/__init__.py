"""The table of formats, and the steps that reading and writing any of them share."""

import importlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._decoding import guessed_encodings
from .._errors import PartError, ScopeioError, located
from .._model import File, Image
from .._model.image import as_edited, ended_early
from .._storage.atomic import replacing
from .._storage.cache import CACHE
from .._storage.files import FileRef, lies_in
from .._text import quoted, summary
from . import signatures
from .job import Job


@dataclass(frozen=True)
class Format:
    """A row of the table. Modules are named, not imported, so that only those in use load."""

    name: str
    extensions: tuple[str, ...]
    writer: str
    """A module with ``write(path, images, job)``."""
    compressions: tuple[str, ...]
    """The first is the default."""
    reader: str | None = None
    """A module with ``read(file, path)``."""
    sniff: Callable[[bytes, int], bool] | None = None
    """Takes the first bytes and the size of a file."""
    holds_one_image: bool = False
    is_folder: bool = False


_IMS_COMPRESSIONS = ("gzip", "shuffle-gzip", "lz4", "shuffle-lz4", "none")

FORMATS = (
    Format("OBF", (".obf",), "obf.writer", ("zlib", "none"), "obf.reader", signatures.is_obf),
    Format("IMS", (".ims",), "ims.writer", _IMS_COMPRESSIONS, "ims.reader", signatures.is_hdf5),
    Format("ARF", (".arf",), "arf", ("none",), "arf", signatures.is_arf, holds_one_image=True),
    Format("DBL", (".dbl",), "dbl", ("none",), "dbl", signatures.is_dbl, holds_one_image=True),
    Format("OME-TIFF", (".ome.tif", ".ome.tiff"), "ome_tiff", ("zlib", "none")),
    Format("OME-Zarr", (".ome.zarr",), "ome_zarr", ("zstd", "gzip", "none"), is_folder=True),
)
_COMPRESSION_SYNONYMS = {"gzip": "zlib", "zlib": "gzip", "raw": "none"}


def format_by_extension(path: Path) -> Format | None:
    return next((row for row in FORMATS if path.name.lower().endswith(row.extensions)), None)


def output_format(path: Path) -> Format:
    chosen = format_by_extension(path)
    if chosen is None:
        known = ", ".join(row.extensions[0] for row in FORMATS)
        hint = "; only Imspector can write MSR" if path.suffix.lower() == ".msr" else ""
        raise ScopeioError(f"{path}: the name must end in one of {known}{hint}")
    return chosen


def read_file(path: str | os.PathLike[str]) -> File:
    """Read the headers of a file in whichever format its content shows."""
    file, shown = FileRef.of(path), Path(path).absolute()
    with located(shown):
        with file.open() as handle:
            head = handle.read(0, min(file.size, signatures.HEAD_BYTES))
        reader = importlib.import_module(f"{__name__}.{_detect(head, file.size, shown).reader}")
        with guessed_encodings() as guesses:
            result: File = reader.read(file, shown)
        damaged = [part for part in result._skipped_images if part.is_damaged]
        if damaged and not result.images and len(damaged) == len(result._skipped_images):
            raise PartError(f"nothing in it can be read: {summary(damaged)}")
    return replace(result, notices=(*result.notices, *guesses))


def _detect(head: bytes, size: int, path: Path) -> Format:
    for row in FORMATS:
        if row.sniff is not None and row.sniff(head, size):
            return row
    if explanation := signatures.explain_lookalike(head, path.suffix.lower()):
        raise PartError(explanation)
    # DBL has no signature, so one of unexpected size is known only by its name.
    if path.suffix.lower() == ".dbl":
        return output_format(path)
    raise PartError("this is not an OBF, MSR, IMS, DBL or ARF file, or its start is damaged")


def write_file(job: Job, images: Sequence[Image]) -> None:
    """Save images to the job's target: whole, or not at all."""
    chosen = output_format(job.target)
    images = [as_edited(image) for image in images]
    with located(job.target), guessed_encodings() as guesses:
        job.compression = compression_named(chosen, job.compression)
        _check_images(chosen, images)
        for image in filter(ended_early, images):
            job.note(f"the pixels of {quoted(image.name)} that were never measured are saved as 0")
        try:
            _check_target(chosen, job.target, images)
            writer = importlib.import_module(f"{__name__}.{chosen.writer}")
            with CACHE.streaming(), replacing(job.target, job.keep_old_as) as draft:
                writer.write(draft, images, job)
        except OSError as error:
            if error is job.interruption:
                raise
            raise PartError(f"not saved: {error.strerror or error}") from error
    job.notes += guesses


def compression_named(chosen: Format, wanted: str | None) -> str:
    if wanted is None:
        return chosen.compressions[0]
    for name in (wanted, _COMPRESSION_SYNONYMS.get(wanted)):
        if name in chosen.compressions:
            return name
    options = ", ".join(chosen.compressions)
    raise PartError(f"{chosen.name} has no compression {wanted!r}; choose from {options}")


def _check_images(chosen: Format, images: Sequence[Image]) -> None:
    if not images:
        raise PartError("there is no image to save")
    if chosen.holds_one_image and len(images) > 1:
        raise PartError(
            f"{chosen.name} holds one image, not {len(images)}; "
            "save them one by one, or together as OBF or IMS"
        )
    for image in images:
        if 0 in image.shape:
            raise PartError(f"{quoted(image.name)} has no pixels")
        if image.dtype.kind not in "buifc":
            raise PartError(f"{quoted(image.name)} holds {image.dtype}, not numbers")
        if image.dtype.itemsize > (16 if image.dtype.kind == "c" else 8):
            raise PartError(f"no format holds the {image.dtype} of {quoted(image.name)}")


def _check_target(chosen: Format, target: Path, images: Sequence[Image]) -> None:
    # Path.resolve raises a RuntimeError for a loop of links.
    real = Path(os.path.realpath(target))
    if real.is_symlink():
        raise PartError("this is a link that leads back to itself")
    if not real.parent.is_dir():
        raise PartError("its folder does not exist")
    if not target.exists():
        return
    for image in images:
        if any(lies_in(source, target) for source in image._sources[0].files()):
            raise PartError(
                f"{quoted(image.name)} is being read from this file; save under another name"
            )
    if not chosen.is_folder and not target.is_file():
        raise PartError("this is not a file, and is left as it is")
    if chosen.is_folder and not signatures.is_zarr_folder(target):
        raise PartError("this is not a Zarr folder, and is left as it is")
    if not os.access(target, os.W_OK):
        raise PartError("the file is read-only; save under another name")
