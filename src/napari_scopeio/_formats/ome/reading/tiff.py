"""Reading TIFF files: by their OME-XML, by a program's own conventions, or as plain pages."""

import re
from collections.abc import Sequence

from ...._errors import PartError
from ...._model import File, Skipped
from ...._places import Place
from ...._storage.streams.files import FileRef
from . import ome_tiff
from .dialects import imagej, lsm, micro_manager, scanimage
from .ome_xml import Described, FaultyXmlError
from .series import Series, as_file
from .tiff_pages import descriptions_of, is_about_broken_chain, parsed
from .tiff_series import OpenTiff, plain_series

_OME = re.compile(r"<(\w+:)?OME[\s>]")
_MOST_NOTICES = 20
# Micro-Manager also writes a description for ImageJ, which knows nothing of positions.
_DIALECTS = (micro_manager, lsm, imagej, scanimage)


def read(file: FileRef, path: Place) -> File:
    with parsed(file) as tiff:
        if not tiff.pages:
            raise PartError("this TIFF file has no page: it is cut off or damaged")
        descriptions = descriptions_of(tiff)
    xml = next((text for text in descriptions if _OME.search(text[:65536])), None)
    if xml is None:
        return _read_pages(file, path, descriptions, None)
    try:
        return ome_tiff.read(file, path, xml)
    except FaultyXmlError as fault:
        return _read_pages(file, path, descriptions, fault)


def _read_pages(
    file: FileRef, path: Place, descriptions: Sequence[str], fault: FaultyXmlError | None
) -> File:
    complaints: list[str] = []
    with parsed(file, complaints) as tiff:
        opened = OpenTiff(tiff, file, path, descriptions)
        if fault is not None:
            opened.notices.append(f"its pages are read without their OME-XML: {fault}")
        found = next(filter(None, (dialect.read(opened) for dialect in _DIALECTS)), None)
        found = found or plain_series(opened)
    if fault is not None and fault.image is not None:
        for series in found:
            _take_pixel_size(series, fault.image)
    for complaint in complaints:
        if is_about_broken_chain(complaint):
            reason = f"the file is cut off or damaged (tifffile: {complaint})"
            opened.skipped.append(Skipped("the later pages", reason, is_damaged=True))
        else:
            opened.notices.append(f"tifffile reports: {complaint}")
    entries = {"format": "TIFF", "description": next(iter(descriptions), "")} | opened.entries
    notices = list(dict.fromkeys(opened.notices))[:_MOST_NOTICES]
    return as_file(
        path, entries, found, opened.skipped, notices, opened.members, opened.is_interrupted
    )


def _take_pixel_size(series: Series, image: Described) -> None:
    """Use the pixel size from faulty OME-XML, if its SizeX and SizeY match the pages."""
    plane = series.plane
    if all(axis.scale is None and image.states_size(axis.name, axis.size) for axis in plane):
        series.calibrate(*(image.even_axis(axis.name, axis.size) for axis in plane))
