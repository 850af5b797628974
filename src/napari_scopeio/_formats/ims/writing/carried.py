"""The source files' settings that go into a new IMS file, each for the channels that had it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...._decoding import decode_document_or_text
from ...._saving.channels import Volume

Section = dict[str, str]

_REBUILT = re.compile(r"Channel \d+|TimeInfo|ImarisDataSet")
_FOR_ONE_CHANNEL = re.compile(r"(OBF stack |.* of channel )(\d{1,9})", re.DOTALL)
_GEOMETRY = re.compile(r"[XYZ]|Ext(Min|Max)\d|ResampleDimension.|Unit|Noc")
# A channel's section has its own meaning for these.
_RENAMED = {"Name": "ImageName", "Description": "ImageDescription"}


class Carried(NamedTuple):
    sections: dict[str, Section]
    channels: dict[int, Section]
    """For each channel, those settings of the section Image on which the sources differ."""


def carry_over(volume: Volume) -> Carried:
    carried = Carried({}, {})
    sources: dict[int, dict[str, Section]] = {}
    for index, channel in enumerate(volume.channels):
        metadata = channel.image.metadata
        # A mask or another array made in Python has no settings that could differ.
        if metadata.keys() & {"info", "tags", "file"}:
            sources[index] = _sort_sections(metadata, index, carried.sections)
    for name in dict.fromkeys(name for source in sources.values() for name in source):
        versions = {index: source.get(name, {}) for index, source in sources.items()}
        first, *others = versions.values()
        if all(other == first for other in others):
            carried.sections[name] = first
        elif name == "Image":
            _split_image_section(versions, carried)
        else:
            own = {f"{name} of channel {index}": keys for index, keys in versions.items() if keys}
            carried.sections.update(own)
    return carried


def _sort_sections(
    metadata: Mapping[str, Any], index: int, own: dict[str, Section]
) -> dict[str, Section]:
    """Put a channel's own sections into `own`, and return those about its whole source."""
    general = {}
    for name, section in metadata.get("info", {}).items():
        if match := _FOR_ONE_CHANNEL.fullmatch(name):
            if int(match[2]) == metadata.get("channel_index"):
                own[f"{match[1]}{index}"] = _flattened(section)
        elif not _REBUILT.fullmatch(name):
            general[name] = _flattened(section)
    if "tags" in metadata:
        texts = {"Description": metadata["stored"]["description"], **metadata["tags"].raw}
        own[f"OBF stack {index}"] = {k: decode_document_or_text(raw) for k, raw in texts.items()}
    return general


def _split_image_section(versions: Mapping[int, Section], carried: Carried) -> None:
    first, *others = versions.values()
    shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    carried.sections["Image"] = shared
    for index, section in versions.items():
        carried.channels[index] = {
            _RENAMED.get(key, key): value
            for key, value in section.items()
            if key not in shared and not _GEOMETRY.fullmatch(key)
        }


def _flattened(section: Mapping[str, object]) -> Section:
    flat: Section = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": text for inner, text in _flattened(value).items()}
        else:
            flat[key] = str(value)
    return flat
