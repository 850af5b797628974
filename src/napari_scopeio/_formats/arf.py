"""Axon Raw Format: a 12-byte header, a count (version 2), a comment block, then frames."""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._decoding import decode_text
from .._errors import PartError
from .._metadata import Metadata
from .._model import Axis, File, FileDetails, Image, Skipped, StoredAxis
from .._model.building import describe_stored, from_stored
from .._model.settings import Settings
from .._model.views import arranged
from .._places import Place
from .._saving import bare_formats
from .._saving.account import Part
from .._saving.conversion import InexactError, convert_exactly
from .._saving.job import Job
from .._saving.output import OutputFile
from .._saving.slabs import slabs
from .._storage.arrays.linear import LinearSource
from .._storage.streams.codecs import bytes_of
from .._storage.streams.files import FileRef, Handle
from .._storage.streams.stream import RawStream
from .._text import encode_text, quoted

_HEADER = "H2s4H"
_HEADER_BYTES = 12
_COUNT_BYTES = 2
_COMMENT_BYTES = 512


class _Layout(NamedTuple):
    start: int
    itemsize: int


def read(file: FileRef, path: Place) -> File:
    with file.open() as handle:
        header = handle.read(0, _HEADER_BYTES + _COUNT_BYTES, "the header")
        order = "<" if header[0] else ">"
        _, _, version, width, height, bits, count = struct.unpack(f"{order}{_HEADER}H", header)
        count = count if version == 2 else 1
        if not (width and height and count and 1 <= bits <= 32):
            raise PartError(
                f"its header is damaged: {count} images of {width} × {height} with {bits} bits"
            )
        layout = _choose_layout(handle, version, bits, width * height, count)
        comment_start = _HEADER_BYTES + (_COUNT_BYTES if version == 2 else 0)
        comment = handle.read(comment_start, layout.start - comment_start, "the comment block")

    frame_bytes = width * height * layout.itemsize
    present = min(count, (file.size - layout.start) // frame_bytes)
    if not present:
        raise PartError("it is cut off within its first image; copy it again")
    surplus = file.size - layout.start - count * frame_bytes
    notice = f"it is {surplus} bytes longer than its header says, so it may be misread"
    missing = Skipped(f"frames {present} to {count - 1}", "the file is cut off", is_damaged=True)

    shape = (present, height, width)
    stream = RawStream.at(layout.start, present * frame_bytes)
    source = LinearSource(file, stream, shape, f"{order}u{layout.itemsize}", str(path))
    axes = [
        replace(Axis(name, size), _stored=StoredAxis("", index))
        for name, size, index in zip("TYX", shape, (2, 1, 0), strict=True)
    ]
    file_metadata = Metadata({"path": str(path), "format": "ARF", "version": version})
    metadata = {
        "file": file_metadata,
        "compression": "none",
        "bits_per_pixel": bits,
        "byte_order": "little" if order == "<" else "big",
        "comment": decode_text(comment),
        "comment_block": comment,
        "axes": describe_stored(axes),
    }
    return File(
        _details=FileDetails((missing,) if present < count else ()),
        path=path,
        format="ARF",
        images=(from_stored(path.stem, axes, [source], metadata=Metadata(metadata)),),
        metadata=file_metadata,
        notices=(notice,) if surplus > 0 else (),
    )


def _choose_layout(handle: Handle, version: int, bits: int, pixels: int, count: int) -> _Layout:
    """Pick the layout that fits the file's size, since the format's description allows several."""
    first = _HEADER_BYTES + _COMMENT_BYTES
    starts = (first + _COUNT_BYTES, first) if version == 2 else (first,)
    itemsizes = (1,) if bits <= 8 else (2,) if bits < 16 else (2, 4) if bits == 16 else (4,)
    layouts = [_Layout(start, itemsize) for itemsize in itemsizes for start in starts]
    for layout in layouts:
        if handle.size == layout.start + count * pixels * layout.itemsize:
            return layout
    # No layout has the file's size. Bytes after the comment are pixels unless they are blank.
    has_early_pixels = handle.read(first, _COUNT_BYTES, "the first image").strip(b"\0 ")
    return _Layout(first, itemsizes[0]) if has_early_pixels else layouts[0]


def write(path: Path, images: Sequence[Image], job: Job) -> None:
    (image,) = images
    axes = bare_formats.axes_to_store(image, "ARF", most=3)
    count, height, width = ([1, 1, 1] + [axis.size for axis in axes])[-3:]
    version = 1 if count == 1 else 2
    if version == 2:
        job.note(
            "Bio-Formats, and so Fiji, starts an ARF series two bytes earlier than the format's "
            "description, and shows its pixels shifted; for Fiji, save as OME-TIFF"
        )
    bare_formats.note_new_names(job, axes, "XYT")
    dtype = np.dtype(f"<u{min(image.dtype.itemsize, 4)}")
    settings = job.account.settings[image]
    comment = image.metadata.get("comment_block") or encode_text(settings.comment)
    if len(comment) <= _COMMENT_BYTES and settings == Settings(comment=settings.comment):
        job.account.tick(image, Part.SETTINGS)
    comment = comment[:_COMMENT_BYTES].ljust(_COMMENT_BYTES, b"\0")

    job.start(math.prod(image.shape))
    highest = 0
    with OutputFile(path) as file:
        file.seek(_HEADER_BYTES)
        file.write((struct.pack("<H", count) if version == 2 else b"") + comment)
        for slab in slabs(arranged(image, [axis.name for axis in axes]), job):
            try:
                converted = convert_exactly(slab, dtype)
            except InexactError:
                raise PartError(
                    f"ARF holds whole numbers from 0 to 2³² - 1, but {quoted(image.name)} has "
                    "other values; OBF and DBL can hold them"
                ) from None
            highest = max(highest, int(converted.max()))
            file.write(bytes_of(converted))
        file.seek(0)
        bits = _bits(image, dtype.itemsize, highest)
        file.write(struct.pack(f"<{_HEADER}", 1, b"AR", version, width, height, bits))


def _bits(image: Image, itemsize: int, highest: int) -> int:
    """The image's bit depth, if it fits the values and implies `itemsize`; else all bits."""
    bits: int = image.metadata.get("bits_per_pixel", 0)
    fewest = max(highest.bit_length(), 1 if itemsize == 1 else 4 * itemsize + 1)
    return bits if fewest <= bits <= 8 * itemsize else 8 * itemsize
