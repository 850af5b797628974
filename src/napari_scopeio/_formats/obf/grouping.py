"""Which stacks of a file were taken together."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..._model import Image
from ..._model.image import ACQUISITION_MARK

# More stacks than this, with nothing but their geometry in common, are a series of images.
_MOST_UNMARKED_CHANNELS = 8
# The slash in "STAR 580/594" or "BP 525/50" joins two wavelengths.
_FOLDER_SLASH = re.compile(r"(?<![3-8]\d\d)/|/(?!\d\d)")


def number_acquisitions(images: Sequence[Image]) -> tuple[Image, ...]:
    """Give the same acquisition number to stacks that were taken together.

    Such stacks share a data set, or else their geometry, ``{n}`` mark and folder.
    """
    alike: dict[tuple[str, object], list[Image]] = {}
    keys: dict[Image, object] = {
        x: x.metadata["dataset"] for x in images if "dataset" in x.metadata
    }
    for image in (image for image in images if image not in keys):
        mark = "".join(ACQUISITION_MARK.findall(image.name)[-1:])
        geometry = tuple(
            (axis.name, axis.size, f"{axis.scale or 0:.6g}", f"{axis.origin or 0:.6g}")
            for axis in image.axes
        )
        alike.setdefault((mark, geometry), []).append(image)
    for (mark, shared), group in alike.items():
        folders = _folders([image.name for image in group], is_marked=bool(mark))
        is_series = not mark and folders.count("") > _MOST_UNMARKED_CHANNELS
        for image, folder in zip(group, folders, strict=True):
            keys[image] = image if is_series and not folder else (mark, shared, folder)
    numbers: dict[object, int] = {}
    return tuple(
        replace(image, _acquisition=numbers.setdefault(keys[image], len(numbers)))
        for image in images
    )


def _folders(names: Sequence[str], is_marked: bool) -> list[str]:
    """The folder in each stack name: ``run 1`` in ``run 1/DAPI``, but none in ``GFP/YFP``.

    A slash ends a folder if the folder holds several stacks, or if the name after the slash also
    occurs in another folder.
    """
    parts = [_FOLDER_SLASH.split(name) for name in names]
    pairs = [("/".join(words[:-1]), words[-1]) for words in parts]
    sizes = Counter(path for path, _ in pairs)
    places = Counter(channel for _, channel in set(pairs))
    # Stacks with the same {n} mark belong together, unless their names clearly repeat by folder.
    if is_marked and ("" in sizes or max(places.values()) == 1 or max(sizes.values()) == 1):
        return [""] * len(names)
    folders = []
    for words, (path, channel) in zip(parts, pairs, strict=True):
        if sizes[path] == 1 and places[channel] == 1:
            outer = ("/".join(words[:count]) for count in reversed(range(len(words) - 1)))
            path = next((each for each in outer if each in sizes), "" if is_marked else path)
        folders.append(path)
    return folders
