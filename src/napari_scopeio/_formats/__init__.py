"""The table of formats, and the steps that reading and writing any of them share."""

import importlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from .._decoding import guessed_encodings
from .._errors import PartError, ScopeioError, located
from .._metadata import dig
from .._model import File, Image
from .._model.fusing import with_tiles_apart
from .._model.views import as_edited, ended_early
from .._places import Place, Url, absolute, place_of
from .._saving.account import Account
from .._saving.checks import check_images, check_objects, check_target
from .._saving.drafts import replacing
from .._saving.job import Job
from .._saving.own_record import RECORD_KEY, OwnRecord
from .._storage.cache import CACHE
from .._storage.streams.files import Handle
from .._storage.streams.opening import file_at, file_if_there, place_below
from .._text import quoted, summary
from . import signatures


@dataclass(frozen=True)
class Format:
    """One file format. Its modules are given by name, and imported only when used."""

    name: str
    extensions: tuple[str, ...]
    writer: str
    """A module with ``write(path, images, job)``."""
    compressions: tuple[str, ...]
    """The first compression is the default."""
    reader: str
    """A module with ``read(file, path)``, or for a folder with ``read(path)``."""
    magic: bytes | tuple[bytes, ...] = ()
    """The files' first bytes. Without them, the reader needs ``recognises(head, size)``."""
    read_only_extensions: tuple[str, ...] = ()
    holds_one_image: bool = False
    is_folder: bool = False
    holds_spots: bool = False
    is_ours: bool = True
    """False for the formats that napari and bioio already have readers for."""


_IMS_COMPRESSIONS = ("gzip", "shuffle-gzip", "lz4", "shuffle-lz4", "none")
OME_TIFF_EXTENSIONS = (".ome.tif", ".ome.tiff")

FORMATS = [
    Format(
        "OBF",
        (".obf",),
        "obf.writer",
        ("zlib", "none"),
        "obf.reader",
        signatures.OBF_MAGIC,
        read_only_extensions=(".msr",),
    ),
    Format(
        "IMS",
        (".ims",),
        "ims.writing.writer",
        _IMS_COMPRESSIONS,
        "ims.reading.reader",
        signatures.HDF5_MAGIC,
        holds_spots=True,
    ),
    Format("ARF", (".arf",), "arf", ("none",), "arf", signatures.ARF_MAGICS, holds_one_image=True),
    Format("DBL", (".dbl",), "dbl", ("none",), "dbl", holds_one_image=True),
    Format(
        "OME-TIFF",
        (*OME_TIFF_EXTENSIONS, ".tif", ".tiff"),
        "ome.tiff",
        ("zlib", "none"),
        "ome.reading.tiff",
        signatures.TIFF_MAGICS,
        read_only_extensions=(".ome.btf", ".btf", ".ome.tf8", ".tf8", ".ome.tf2", ".tf2", ".lsm"),
        is_ours=False,
    ),
    Format(
        "OME-Zarr",
        (".ome.zarr", ".zarr"),
        "ome.zarr",
        ("shuffle-zstd", "zstd", "gzip", "none"),
        "ome.reading.zarr",
        is_folder=True,
        is_ours=False,
    ),
]
(_ZARR,) = (row for row in FORMATS if row.name == "OME-Zarr")
NGFF_VERSIONS = ("0.4", "0.5")
_ZARR_MARKS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_COMPRESSION_SYNONYMS = {"gzip": "zlib", "zlib": "gzip", "raw": "none"}


def readable_extensions(*, ours: bool = True) -> list[str]:
    readable = (row for row in FORMATS if row.is_ours == ours)
    return [each for row in readable for each in (*row.extensions, *row.read_only_extensions)]


def readable_names() -> str:
    """The formats with `is_ours`, as words for a message: ``OBF, MSR or IMS``."""
    *others, last = (extension[1:].upper() for extension in readable_extensions())
    return f"{', '.join(others)} or {last}"


def format_by_extension(path: Place) -> Format | None:
    return next((row for row in FORMATS if path.name.lower().endswith(row.extensions)), None)


def output_format(path: Path) -> Format:
    chosen = format_by_extension(path)
    if chosen is None:
        known = ", ".join(row.extensions[0] for row in FORMATS)
        hint = "; only Imspector can write MSR" if path.suffix.lower() == ".msr" else ""
        raise ScopeioError(f"{path}: the name must end in one of {known}{hint}")
    return chosen


def bare_name(path: Place) -> str:
    """The name without its extension, which may have two parts."""
    known = (each for each in readable_extensions(ours=False) if path.name.lower().endswith(each))
    return path.name[: -len(extension)] if (extension := next(known, "")) else path.stem


def is_zarr(path: Place) -> bool:
    """Whether this names a Zarr store, or a folder inside one."""
    if isinstance(path, Url):
        is_file = path.name.lower().endswith((*readable_extensions(), ".tif", ".tiff"))
        return not is_file and ".zarr/" in f"{path.lower()}/"
    is_named = path.name.lower().endswith(_ZARR.extensions[0]) and os.path.isdir(path)
    return is_named or any(os.path.isfile(path / mark) for mark in _ZARR_MARKS)


def read_file(
    path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> File:
    """Read the headers of a file in whichever format its content shows."""
    place = place_of(path, storage_options)
    shown = absolute(place)
    with located(shown):
        with guessed_encodings() as guesses:
            result = _read_any(place, shown)
        damaged = [part for part in result._details.skipped_images if part.is_damaged]
        has_more = result.images or result._details.holds_objects
        if damaged and not has_more and len(damaged) == len(result._details.skipped_images):
            raise PartError(f"nothing in it can be read: {summary(damaged)}")
    return replace(result, notices=(*result.notices, *guesses))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")


def _read_any(place: Place, shown: Place) -> File:
    if not is_zarr(shown):
        try:
            return _read_one(place, shown)
        except FileNotFoundError:
            if not _is_unnamed_store(shown):
                raise
        except ScopeioError:
            is_store = False
            with suppress(ScopeioError):  # report the error of reading it as a file, not this one
                is_store = _is_unnamed_store(shown)
            if not is_store:
                raise
    store: File = _module(_ZARR.reader).read(shown)
    return store


def _is_unnamed_store(place: Place) -> bool:
    """Whether a URL that could not be read as a file is a Zarr folder. Servers do not say."""
    named = (*readable_extensions(), *readable_extensions(ours=False), *_ZARR_MARKS)
    if isinstance(place, Url) and not place.name.lower().endswith(named):
        for file in filter(None, (file_if_there(place_below(place, x)) for x in _ZARR_MARKS)):
            with file.open() as handle:  # some servers answer any name with a web page
                return not handle.read(0, min(file.size, 64)).lstrip().startswith(b"<")
    return False


def _read_one(place: Place, shown: Place) -> File:
    file = file_at(place)
    with file.open() as handle:
        head = handle.read(0, min(file.size, signatures.HEAD_BYTES))
        if shown.suffix.lower() == ".ims" and _has_user_block(handle, head):
            head = signatures.HDF5_MAGIC
    found: File = _module(_detect(head, file.size, shown).reader).read(file, shown)
    return replace(found, images=tuple(map(_with_carried_summary, found.images)))


def _has_user_block(handle: Handle, head: bytes) -> bool:
    """Whether HDF5's signature follows a user block: any 512 bytes, or 1024, 2048 and so on."""
    magic = signatures.HDF5_MAGIC
    starts = (2**power for power in range(9, (handle.size - len(magic)).bit_length()))
    return not head.startswith(magic) and any(handle.read(at, len(magic)) == magic for at in starts)


def _with_carried_summary(image: Image) -> Image:
    """Add the settings from Imspector's tags, if an IMS file carries them.

    Only the OBF reader understands those tags.
    """
    record = OwnRecord.from_text(dig(image.metadata, "channel", RECORD_KEY))
    if record.stack_name is None:
        return image
    completed: Image = _module("obf.acquisition").with_carried_summary(image, record)
    return completed


def _detect(head: bytes, size: int, path: Place) -> Format:
    # A TIFF named .obf, .msr, .ims and so on is another vendor's format, or a mistake.
    is_named_as_ours = path.suffix.lower() in readable_extensions()
    for row in FORMATS:
        if head.startswith(row.magic) and (row.is_ours or not is_named_as_ours):
            return row
    unmarked = [row for row in FORMATS if not (row.magic or row.is_folder)]
    for row in unmarked:
        if _module(row.reader).recognises(head, size):
            return row
    if path.name in _ZARR_MARKS:
        raise PartError("this only describes a Zarr store; name the folder that it is in")
    if explanation := signatures.explain_lookalike(head, path.suffix.lower()):
        raise PartError(explanation)
    # A damaged file without a signature is known only by its name. Its reader says what is wrong.
    if (named := format_by_extension(path)) in unmarked:
        return named
    if path.suffix.lower() in readable_extensions(ours=False):
        raise PartError("this is neither a TIFF file nor a Zarr folder, or its start is damaged")
    raise PartError(f"this is not an {readable_names()} file, or its start is damaged")


def write_file(job: Job, images: Sequence[Image]) -> None:
    """Save images to the job's target: whole, or not at all."""
    chosen = output_format(job.target)
    images = [as_edited(image) for image in images]
    with located(job.target), guessed_encodings() as guesses:
        job.compression = compression_named(chosen, job.compression)
        check_ngff_version(chosen, job.ngff_version)
        check_objects(job.objects)
        if chosen.name == "OBF":  # OBF stores a MINFLUX data set as one more stack
            images += dict.fromkeys(item._archive for item in job.objects if item._archive)
        elif not chosen.holds_one_image:
            images = with_tiles_apart(images)
        check_images(images, chosen.name, holds_one=chosen.holds_one_image)
        job.account = Account(images, job.objects)
        for image in filter(ended_early, images):
            job.note(f"the pixels of {quoted(image.name)} that were never measured are saved as 0")
        try:
            # A save may read from the file it replaces if that file is kept under a new name,
            # since the file's images follow it there.
            readers = () if job.keep_old_as and not job.keeps_old_only_after_loss else images
            check_target(job.target, readers, is_folder=chosen.is_folder)
            writer = _module(chosen.writer)
            drafting = replacing(job.target, job.name_for_old, job.note, job.may_replace)
            with CACHE.streaming(), drafting as draft:
                writer.write(draft, images, job)
                for notice in job.account.notices(chosen.name):
                    job.note(notice)
        except OSError as error:
            if error is job.interruption:
                raise
            raise PartError(f"not saved: {error.strerror or error}") from error
    job.notes += guesses


def check_ngff_version(chosen: Format, version: str | None) -> None:
    if version is not None and chosen is not _ZARR:
        raise PartError(f"only OME-Zarr has a version of NGFF, and this is {chosen.name}")
    if version not in (None, *NGFF_VERSIONS):
        raise PartError(f"NGFF {version!r} is not written; choose '0.4' or '0.5'")


def compression_named(chosen: Format, wanted: str | None) -> str:
    if wanted is None:
        return chosen.compressions[0]
    for name in (wanted, _COMPRESSION_SYNONYMS.get(wanted)):
        if name in chosen.compressions:
            return name
    options = ", ".join(chosen.compressions)
    raise PartError(f"{chosen.name} has no compression {wanted!r}; choose from {options}")
