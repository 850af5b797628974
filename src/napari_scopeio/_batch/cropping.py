"""The option `crop`: a region, given as Python's slices by the names of the axes."""

import operator
import re
from collections.abc import Mapping, Sequence

from .._model import Acquisition, File, Image
from .._model.acquisition import cut_acquisition
from .._model.axis import standard_name
from .._model.file import acquisitions_of
from .._model.slicing import Cut

_PART = re.compile(r"\s*(.+?)\s*=\s*(-?\d+)?\s*(?:(:)\s*(-?\d+)?\s*(?::\s*(-?\d+)?\s*)?)?")


def parse_crop(given: str | Mapping[str, int | slice]) -> Cut:
    pairs = list(map(_parsed, given.split(",")) if isinstance(given, str) else given.items())
    cut = {
        standard_name(name): part if isinstance(part, slice) else operator.index(part)
        for name, part in pairs
    }
    if len(cut) < len(pairs):
        raise ValueError("an axis is named twice")
    return cut


def _parsed(text: str) -> tuple[str, int | slice]:
    match = _PART.fullmatch(text)
    if not match or not (match[2] or match[3]):
        raise ValueError(f"{text!r} is not like Z=5:30, X=100:900:2 or C=0")
    start, stop, step = (None if each is None else int(each) for each in match.group(2, 4, 5))
    return match[1], slice(start, stop, step) if match[3] or start is None else start


def cropped(file: File, images: Sequence[Image], cut: Cut) -> list[Acquisition]:
    """Crop each acquisition. An index along C counts only the channels that are in `images`."""
    return [cut_acquisition(whole, cut) for whole in acquisitions_of(file, images)]
