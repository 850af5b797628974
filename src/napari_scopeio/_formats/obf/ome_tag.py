"""The little that we trust in the file tag `ome_xml`: dates and the software's name."""

from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from ..._decoding import decode_document
from ..._errors import PartError
from ..._xml import local_name, parse_xml

NAME = "ome_xml"


class OmeFacts(NamedTuple):
    software: str | None = None
    dates: tuple[datetime | None, ...] = ()
    """One for each stack, in file order."""


def read_facts(raw: bytes | None) -> OmeFacts:
    try:
        root = parse_xml(decode_document(raw or b""))
    except PartError:
        return OmeFacts()
    dates = []
    for image in root:
        if local_name(image.tag) == "Image":
            texts = {local_name(child.tag): child.text or "" for child in image}
            date = None
            with suppress(ValueError):
                date = datetime.fromisoformat(texts.get("AcquisitionDate", "").strip())
            dates.append(date)
    return OmeFacts(root.get("Creator"), tuple(dates))
