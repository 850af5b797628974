"""The pages of a TIFF file. tifffile parses and decodes them; we fetch their bytes."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import tifffile

from .... import _limits
from ...._decoding import decode_document_or_text
from ...._errors import PartError, ScopeioError
from ...._storage.arrays.regions import Shape, grid_shape
from ...._storage.arrays.source import Array
from ...._storage.cache import CACHE
from ...._storage.streams import codecs
from ...._storage.streams.files import FileRef, Handle, HandleStream
from ...._text import one_line, shorten, size_text
from .series import SAMPLES

# Turn off tifffile's handling of these TIFF kinds. It would open other files that a TIFF names or
# lies beside, and it counts ImageJ's planes differently from ImageJ.
_READ_BY_US = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False, "is_imagej": False}
_BROKEN_CHAIN = re.compile("invalid page offset|corrupted|circular|truncated", re.IGNORECASE)
_MOST_COMPLAINTS = 100
_DEFLATE = (8, 32946)
_BYTES_PER_PAGE = 2000

KnownBy: TypeAlias = Literal["number", "header", "pixels"]
"""How a page is identified: by its number, its header's offset, or its pixels' offset."""


class PageRef(NamedTuple):
    file: FileRef
    position: int
    """The page's number in the series, or else in the file; or an offset, see `known_by`."""
    level: int = 0
    series: int | None = None
    """Without a series, levels are the SubIFDs of the page."""
    known_by: KnownBy = "number"


@dataclass(frozen=True)
class Page:
    """One page. Its axes are tifffile's: sample planes, depth, Y, X, and samples per pixel."""

    shape: Shape
    dtype: np.dtype[Any]
    """The pixel type, in the file's byte order."""
    segment: Shape
    """The shape of a strip or a tile."""
    offsets: tuple[int, ...]
    counts: tuple[int, ...]
    raw_offset: int | None
    """Where the pixels start, if they lie in one piece and need no decoding."""
    model: Any
    jpeg_tables: bytes | None

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_PAGE + 80 * len(self.offsets)

    def decode(self, index: int, stored: bytes) -> Array:
        """A segment, without its axis for planes of samples. It may lack rows beyond the image."""
        model = self.model
        if model.compression in _DEFLATE and model.predictor == 1 and _is_plain(model):
            rows = self.segment[2]
            if not model.is_tiled:
                rows = min(rows, self.shape[2] - index % -(-self.shape[2] // rows) * rows)
            shape = (self.segment[1], rows, *self.segment[3:])
            try:
                data = codecs.zlib_decode(stored, math.prod(shape) * self.dtype.itemsize)
                return np.frombuffer(data, self.dtype).reshape(shape)
            except PartError:
                pass  # writers pad the last strip or tile differently; tifffile copes
        with tiff_errors():
            options = {"jpegtables": self.jpeg_tables, "jpegheader": model.jpegheader}
            return np.asarray(model.decode(stored, index, **options)[0])


def page_axes(model: Any) -> list[str]:
    """Names for the five axes of a page. Unused axes get placeholder names."""
    planes, depth, _, _, samples = model.shaped
    is_rgb = model.photometric in (2, 6) and planes * samples in (3, 4)
    name = "S" if is_rgb else SAMPLES
    return [
        name if planes > 1 else "planes",
        "Z" if depth > 1 else "depth",
        *"YX",
        name if samples > 1 else "values",
    ]


def compression_of(model: Any) -> str:
    name = getattr(model.compression, "name", str(model.compression))
    return "zlib" if model.compression in _DEFLATE else name.lower()


def _is_plain(model: Any) -> bool:
    has_whole_items = model.bitspersample == 8 * model.dtype.itemsize and model.sampleformat != 5
    return bool(has_whole_items and model.fillorder == 1 and not model.is_subsampled)


@contextmanager
def tiff_errors() -> Iterator[None]:
    try:
        yield
    except ScopeioError:
        raise
    except Exception as error:  # tifffile and its codecs raise many unrelated types
        cause = shorten(one_line(str(error)), 200) or type(error).__name__
        if "imagecodecs" in cause and "require" in cause:
            raise PartError(
                "its compression needs the extra 'tiff' of napari-scopeio: pip install imagecodecs"
            ) from error
        raise PartError(f"it cannot be read as TIFF ({cause})") from error


def is_about_broken_chain(complaint: str) -> bool:
    return _BROKEN_CHAIN.search(complaint) is not None


class _Complaints(logging.Filter):
    """Collects tifffile's log warnings during our own calls. It logs damage without raising."""

    def __init__(self) -> None:
        super().__init__()
        self.local = threading.local()

    def filter(self, record: logging.LogRecord) -> bool:
        lines = getattr(self.local, "lines", None)
        if lines is not None and record.levelno >= logging.WARNING:
            line = shorten(one_line(record.getMessage()), 200)
            if len(lines) < _MOST_COMPLAINTS or is_about_broken_chain(line):
                lines[line] = None
        return lines is None


_COMPLAINTS = _Complaints()
logging.getLogger("tifffile").addFilter(_COMPLAINTS)


class _Parsed:
    """A cached `TiffFile`. It outlives file handles, and is given an open one for each use."""

    def __init__(self, file: FileRef) -> None:
        self.lock = threading.RLock()
        self.stream: HandleStream | None = None
        self.tiff: Any = None
        self.complaints: dict[str, None] = {}
        self.nbytes = min(file.size, 4 * _limits.MIB)


@contextmanager
def parsed(file: FileRef, complaints: list[str] | None = None) -> Iterator[Any]:
    """A `TiffFile`, for this thread alone. What it has parsed is kept for the next use.

    `complaints` gets all that tifffile has logged about the file, in any use.
    """
    state = CACHE.get((file.cache_key, "tiff"), lambda: _Parsed(file))
    outer = getattr(_COMPLAINTS.local, "lines", None)
    with state.lock, file.open() as handle, tiff_errors():
        _COMPLAINTS.local.lines = state.complaints
        stream = state.stream = state.stream or HandleStream(handle)
        before, stream.handle = stream.handle, handle
        try:
            if state.tiff is None:
                opened: Any = tifffile.TiffFile
                state.tiff = opened(stream, name=file.path.name, offset=0, **_READ_BY_US)
            yield state.tiff
            if complaints is not None:
                complaints += state.complaints
        except BaseException:
            state.tiff = None  # tifffile may have taken a failed read for the file's end
            raise
        finally:
            stream.handle, _COMPLAINTS.local.lines = before, outer


def series_in(tiff: Any) -> Any:
    """tifffile's series. If its guess that all pages are alike fails, retry without the guess."""
    len(tiff.pages)  # counting the pages makes tifffile notice a circular chain
    try:
        return tiff.series
    except RuntimeError:
        tiff.is_uniform = False
        return tiff.series


def descriptions_of(tiff: Any) -> list[str]:
    texts = []
    # tifffile guesses the encoding; XML declares it.
    for tag in (tiff.pages.first.tags.getall("ImageDescription") or ())[:4]:
        tiff.filehandle.seek(tag.valueoffset)
        raw = tiff.filehandle.read(min(tag.count, _limits.TEXT_BYTES))
        texts.append(decode_document_or_text(raw))
    return texts


def page_at(ref: PageRef) -> Page:
    def load() -> Page:
        if ref.known_by == "pixels":
            first = page_at(PageRef(ref.file, 0))
            if first.raw_offset is None:
                raise PartError("its index lists raw pixels, but they are compressed")
            return replace(first, raw_offset=ref.position)
        with parsed(ref.file) as tiff:
            return _described(_find(tiff, ref), tiff.byteorder)

    return CACHE.get((ref.file.cache_key, *ref[1:]), load)


def page_with_header_at(tiff: Any, offset: int) -> Any:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=1)


def _find(tiff: Any, ref: PageRef) -> Any:
    try:
        if ref.known_by == "header":
            page = page_with_header_at(tiff, ref.position)
        elif ref.series is not None:
            page = series_in(tiff)[ref.series].levels[ref.level][ref.position]
        elif tiff.is_scanimage and not ref.level:
            page = tiff.pages[ref.position]  # old ScanImage files lack valid headers past 2 GB
        else:
            page = tiff.pages.get(ref.position, aspage=True)
            page = page.pages.get(ref.level - 1, aspage=True) if ref.level else page
    except (IndexError, AttributeError):
        page = None
    if page is None:
        raise PartError(f"page {ref.position} is missing: the file is cut off or damaged")
    return page


def _described(page: Any, byte_order: str) -> Page:
    model = page.keyframe
    if model.dtype is None:
        raise PartError(f"its samples of {model.bitspersample} bits have no type in NumPy")
    if model.photometric == tifffile.PHOTOMETRIC.YCBCR and model.compression not in (6, 7, 33005):
        raise PartError("its colours are YCbCr, which is read only in JPEG compression")
    shape, dtype = tuple(map(int, model.shaped)), model.dtype.newbyteorder(byte_order)
    _limits.check_image_size(shape, dtype.itemsize)
    segment: Shape
    if model.is_tiled:
        segment = (1, model.tiledepth, model.tilelength, model.tilewidth, shape[4])
    else:
        segment = (1, 1, min(model.rowsperstrip or shape[2], shape[2]), *shape[3:])
    segment = tuple(map(int, segment))
    offsets, counts = tuple(page.dataoffsets), tuple(page.databytecounts)
    if not all(isinstance(x, int | np.integer) and x >= 0 for x in (*offsets, *counts)):
        raise PartError("the places of its strips or tiles are not whole numbers")
    is_whole = all(counts) and sum(counts) >= math.prod(shape) * dtype.itemsize
    bits = math.prod(shape) * int(np.min(model.bitspersample))
    if model.compression == 1 and all(counts) and bits > 8 * page.parent.filehandle.size:
        raise PartError("a page is larger than the whole file: it is cut off or damaged")
    follow = all(at + n == then for at, n, then in zip(offsets, counts, offsets[1:], strict=False))
    is_raw = model.is_final and _is_plain(model) and is_whole and follow
    if not is_raw:
        if not 0 < math.prod(segment) * dtype.itemsize <= _limits.BLOCK_BYTES:
            raise PartError(f"its strips or tiles are larger than {size_text(_limits.BLOCK_BYTES)}")
        if min(len(offsets), len(counts)) < math.prod(grid_shape(shape, segment)):
            raise PartError("it lists too few strips or tiles")
        _ = model.decode  # build the decoder while the file is open, as that may read it
    _ = model.colormap  # tifffile reads long tags on first use, when the file would be closed
    raw_offset = offsets[0] if is_raw else None
    return Page(shape, dtype, segment, offsets, counts, raw_offset, model, page.jpegtables)


def read_segment(page: Page, handle: Handle, index: int) -> Array | None:
    """Read and decode one strip or tile of a page; None if it was never written."""
    offset, count = page.offsets[index], page.counts[index]
    if not offset or not count:
        return None
    return page.decode(index, handle.read(offset, count, "a strip or tile"))
