"""The source files' settings that are copied into a new IMS file."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...._model.settings import OBF_FILE, OBF_STACK, Section
from ...._saving.channels import Volume

_GEOMETRY = re.compile(r"[XYZ]|Ext(Min|Max)\d|ResampleDimension.|Unit|Noc")
# These keys of the Image section mean something else in a channel's section.
_RENAMED = {"Name": "ImageName", "Description": "ImageDescription"}


class Carried(NamedTuple):
    sections: dict[str, Section]
    channels: dict[int, Section]
    """For each channel, those settings of the section Image on which the sources differ."""


def carry_over(volume: Volume) -> Carried:
    carried = Carried({}, {})
    sources: dict[int, dict[str, Section]] = {}
    for index, channel in enumerate(volume.channels):
        settings = channel.settings
        if stack := settings.obf_stack:
            carried.sections[f"{OBF_STACK} {index}"] = stack.as_section("Description")
        # A mask or another array made in Python has no settings that could differ.
        if settings or "file" in channel.image.metadata:
            sources[index] = dict(settings.ims_sections)
    _add_obf_files(volume, carried.sections)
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


def _add_obf_files(volume: Volume, sections: dict[str, Section]) -> None:
    """Add the OBF files' texts. They may be long, so the first file's are stored only once."""
    files = {n: x.settings.obf_file for n, x in enumerate(volume.channels) if x.settings.obf_file}
    first = next(iter(files.values()), None)
    for index, file in files.items():
        name = OBF_FILE if file == first else f"{OBF_FILE} of channel {index}"
        if name not in sections:
            sections[name] = file.as_section("Description")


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
