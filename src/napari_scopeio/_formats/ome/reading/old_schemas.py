"""Rewriting what OME-XML of before 2012 says, in the elements of today's schema."""

from xml.etree.ElementTree import Element

from ...._xml import child, children, local_name

_RENAMED = {
    "CreationDate": "AcquisitionDate",
    "AcquiredDate": "AcquisitionDate",
    "ObjectiveRef": "ObjectiveSettings",
}
_CHANNEL_KEYS = {"ExWave": "ExcitationWavelength", "EmWave": "EmissionWavelength"}


def upgrade(root: Element) -> None:
    for instrument in children(root, "Instrument"):
        for objective in children(instrument, "Objective"):
            for part in objective:
                objective.attrib.setdefault(local_name(part.tag), (part.text or "").strip())
    for image in children(root, "Image"):
        for part in image:
            part.tag = _RENAMED.get(local_name(part.tag), part.tag)
        if (pixels := child(image, "Pixels")) is None:
            continue
        if child(pixels, "Channel") is None:
            pixels.extend(_channels(image))
        for plane in children(pixels, "Plane"):
            for part in plane:
                if local_name(part.tag) in ("PlaneTiming", "StagePosition"):
                    plane.attrib = part.attrib | plane.attrib


def _channels(image: Element) -> list[Element]:
    """Channel elements from the old ones, which stood beside Pixels and gave their index."""
    logical = children(image, "LogicalChannel") + children(image, "ChannelInfo")
    by_index: dict[int, Element] = {}
    for position, channel in enumerate(logical):
        texts = (part.get("Index", "") for part in children(channel, "ChannelComponent"))
        indices = [int(text) for text in texts if text.isdecimal() and len(text) < 6]
        attributes = {_CHANNEL_KEYS.get(key, key): text for key, text in channel.attrib.items()}
        for index in indices or [position]:
            by_index.setdefault(
                position if index in by_index else index, Element("Channel", attributes)
            )
    return [by_index.get(n, Element("Channel")) for n in range(max(by_index, default=-1) + 1)]
