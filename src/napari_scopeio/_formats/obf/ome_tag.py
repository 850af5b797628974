"""The file tag `ome_xml`: read for Imspector's dates only, written for Bio-Formats' axes."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ..._decoding import decode_document
from ..._errors import PartError
from ..._model import Axis, Image
from ..._saving.channels import letter_for
from ..._saving.ome_xml import elements
from ..._saving.ome_xml.annotations import Annotations
from ..._xml import local_name, parse_xml
from .lightbox.session import Session

NAME = "ome_xml"
_LIGHTBOX = "Lightbox"


class OmeFacts(NamedTuple):
    software: str | None = None
    dates: tuple[datetime | None, ...] = ()
    """Each stack's acquisition date, in file order."""
    lightbox: Session | None = None
    lightbox_fault: str | None = None
    """Why XML that seems to be Lightbox's cannot be read."""


def read_facts(raw: bytes | None) -> OmeFacts:
    try:
        root = parse_xml(decode_document(raw or b""))
    except PartError as error:
        is_lightbox = _LIGHTBOX.encode() in (raw or b"")[:2000]
        return OmeFacts(lightbox_fault=str(error) if is_lightbox else None)
    dates = []
    for image in root:
        if local_name(image.tag) == "Image":
            texts = {local_name(child.tag): child.text or "" for child in image}
            date = None
            with suppress(ValueError):
                date = datetime.fromisoformat(texts.get("AcquisitionDate", "").strip())
            dates.append(date)
    creator = root.get("Creator")
    is_lightbox = _LIGHTBOX.casefold() in (creator or "").casefold()
    session = Session(root, f"{zlib.crc32(raw or b''):08x}") if is_lightbox else None
    return OmeFacts(None if creator == elements.CREATOR else creator, tuple(dates), session)


def describe(
    images: Sequence[Image], orders: Sequence[Sequence[Axis]], types: Sequence[np.dtype[Any] | None]
) -> bytes | None:
    """Describe stacks with their axes in file order. Give None if OME lacks one of the types."""
    root = elements.new_document()
    annotations = Annotations(root)
    for number, (image, axes, dtype) in enumerate(zip(images, orders, types, strict=True)):
        type_name = None if dtype is None else elements.type_name(dtype)
        placed = _by_ome_letter(axes)
        if type_name is None or placed is None:
            return None
        element = elements.add_image(root, number, image.name, image.start_time)
        order = "".join(dict.fromkeys([*"XY", *placed, *"ZCT"]))
        further = {k: axis for k, axis in placed.items() if k not in (*"XY", axis.name)}
        sizes = {letter: axis.size for letter, axis in placed.items()}
        steps = {letter: axis for letter, axis in placed.items() if letter not in further}
        pixels = elements.add_pixels(element, order, type_name, sizes, steps)
        if "C" in placed:
            names = placed["C"].labels or [None] * sizes["C"]
            elements.add_channels(pixels, names, [None] * sizes["C"])
        else:
            elements.add_channels(pixels, [image.name], [image.display.color])
        elements.add(pixels, "MetadataOnly")
        annotations.add_modulo(element, further)
    return elements.serialised(root)


def _by_ome_letter(axes: Sequence[Axis]) -> dict[str, Axis] | None:
    """Give each axis an OME letter: X and Y to the first two, and free letters to the rest."""
    stored = axes[0]._stored
    if stored is not None and stored.label.startswith("SPCM") and len(axes) == 3:
        return dict(zip("ZXY", axes, strict=True))  # the one layout that Bio-Formats transposes
    placed = dict(zip("XY", axes, strict=False))
    others = [axis for axis in axes[2:] if axis.size > 1 or axis.name == "Z"]
    taken = {axis.name for axis in others}
    for axis in others:
        letter = axis.name if axis.name in (*"ZCT",) else letter_for(axis, {*taken, *placed})
        if letter is None:
            return None
        placed[letter] = axis
    return placed
