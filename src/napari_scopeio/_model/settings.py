"""An image's acquisition settings from its source file, in one record for all writers.

Each format has its own fields. Settings that were embedded in a file of another format are
unwrapped here, so that repeated conversions never nest them.
"""

import base64
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

from .._decoding import decode_document_or_text
from .._metadata import Deferred, Metadata, dig
from .._text import encode_text, xml_safe
from .image import Image

Section: TypeAlias = dict[str, str]

CARRIED = "_settings"
"""The metadata key under which a reader puts the `Settings` embedded in its file."""
OWN_TAG = "napari_scopeio"
IMARIS_TAG = "imaris_info"
OBF_STACK = "OBF stack"
OBF_FILE = "OBF file"

_BASE64 = " (base64)"
_REBUILT = re.compile(r"Channel \d+|TimeInfo|ImarisDataSet")
_FOR_ONE_CHANNEL = re.compile(rf"(?:({OBF_STACK}) |(.*) of channel )(\d{{1,9}})", re.DOTALL)


class ObfTexts(NamedTuple):
    """The texts of an OBF stack or file, as bytes."""

    description: bytes = b""
    metadata_string: bytes = b""
    tags: Mapping[str, bytes] = {}

    def as_section(self, description_key: str = "(description)") -> Section:
        """The texts by name. Bytes that are not plain UTF-8 are also kept exactly, in base64."""
        own = {description_key: self.description, "(metadata_string)": self.metadata_string}
        section = {}
        for name, raw in ({k: raw for k, raw in own.items() if raw} | dict(self.tags)).items():
            text = decode_document_or_text(raw)
            if xml_safe(text) == text:
                section[name] = text
            if name not in section or encode_text(text) != raw.rstrip(b"\0"):
                section[name + _BASE64] = base64.b64encode(raw).decode()
        return section

    @classmethod
    def from_section(cls, section: Section, description_key: str = "(description)") -> Self:
        raw = {key: encode_text(text) for key, text in section.items()}
        for key in [key for key in raw if key.endswith(_BASE64)]:
            with suppress(ValueError):
                raw[key.removesuffix(_BASE64)] = base64.b64decode(raw[key], validate=True)
                del raw[key]
        return cls(raw.pop(description_key, b""), raw.pop("(metadata_string)", b""), raw)

    def __bool__(self) -> bool:
        return any(self)


@dataclass(frozen=True)
class TagSummary(Deferred):
    """The "acquisition" metadata, not yet parsed from an OBF stack's tags, since that is slow.

    A writer that saves the tags only has to add `stack_name` and `software` to rebuild it.
    """

    stack_name: str
    software: str | None


@dataclass(frozen=True)
class Settings:
    summary: Mapping[str, Any] | TagSummary = field(default_factory=dict)
    comment: str = ""
    obf_stack: ObfTexts = field(default=ObfTexts(), repr=False)
    obf_file: ObfTexts = field(default=ObfTexts(), repr=False)
    ims_sections: Mapping[str, Section] = field(default_factory=dict, repr=False)
    """The groups of DataSetInfo that describe the whole image."""
    ims_channel: Section = field(default_factory=dict, repr=False)

    @property
    def acquisition(self) -> Mapping[str, Any]:
        """The main settings, such as objective and lasers, parsed now if necessary."""
        summary = self.summary
        return dict(summary.make()) if isinstance(summary, TagSummary) else summary

    def __bool__(self) -> bool:
        return any(vars(self).values())


def settings_of(image: Image) -> Settings:
    """Collect the settings from `image.metadata`, which may be a mapping that a user built.

    This is the only place where writers read settings from the metadata.
    """
    metadata = image.metadata
    settings: Settings = metadata.get(CARRIED) or Settings()
    if "info" in metadata:
        settings = with_sections(settings, metadata["info"], metadata.get("channel_index"))
    if "tags" in metadata:
        settings = _with_stack(settings, _obf_texts(metadata), image.name)
    if dig(metadata, "file", "format") == "OBF":
        settings = replace(settings, obf_file=_obf_texts(metadata["file"]))
    summary = metadata.deferred("acquisition") if isinstance(metadata, Metadata) else None
    return replace(
        settings,
        summary=summary
        if isinstance(summary, TagSummary) and settings.obf_stack
        else metadata.get("acquisition", {}),
        comment=metadata.get("comment", settings.comment),
        obf_file=_without_own_xml(settings.obf_file),
        ims_channel=dict(metadata.get("channel", settings.ims_channel)),
    )


def _obf_texts(metadata: Mapping[str, Any]) -> ObfTexts:
    stored, tags = metadata.get("stored", {}), getattr(metadata.get("tags"), "raw", {})
    return ObfTexts(stored.get("description", b""), stored.get("metadata_string", b""), tags)


def _without_own_xml(file: ObfTexts) -> ObfTexts:
    """Drop an `ome_xml` tag that we wrote: it only repeats the headers of the old file."""
    if b'Creator="napari-scopeio"' not in file.tags.get("ome_xml", b"")[:500]:
        return file
    return file._replace(tags={key: raw for key, raw in file.tags.items() if key != "ome_xml"})


def with_sections(settings: Settings, info: Mapping[str, Any], channel: int | None) -> Settings:
    """Add an IMS DataSetInfo's general sections, and those of one channel, to `settings`."""
    sections, own = {}, {}
    for name, section in info.items():
        if match := _FOR_ONE_CHANNEL.fullmatch(name):
            if int(match[3]) == channel:
                own[match[1] or match[2]] = _flattened(section)
        elif not _REBUILT.fullmatch(name):
            sections[name] = _flattened(section)
    sections |= own
    stack, file = (
        ObfTexts.from_section(sections.pop(name, {}), "Description")
        for name in (OBF_STACK, OBF_FILE)
    )
    return replace(
        settings,
        obf_stack=_without_wrappers(stack or settings.obf_stack),
        obf_file=file or settings.obf_file,
        ims_sections=sections,
        ims_channel=_flattened(info.get(f"Channel {channel}", settings.ims_channel)),
    )


def _with_stack(settings: Settings, stack: ObfTexts, name: str) -> Settings:
    info = _sections_in(stack.tags.get(IMARIS_TAG, b""))
    numbers = [int(key[8:]) for key in info if re.fullmatch(r"Channel \d{1,9}", key, re.ASCII)]
    # Earlier releases stored the sections of all channels with each stack.
    named = (n for n in numbers if info.get(f"Channel {n}", {}).get("Name") == name)
    if info:
        settings = with_sections(
            settings, info, next(iter(named if numbers[1:] else numbers), None)
        )
    own = _without_wrappers(stack)
    return replace(settings, obf_stack=own if own.tags else settings.obf_stack or own)


def _sections_in(raw: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError, AttributeError):
        return {name: _flattened(section) for name, section in json.loads(raw).items()}
    return {}


def _without_wrappers(stack: ObfTexts) -> ObfTexts:
    tags = {key: raw for key, raw in stack.tags.items() if key not in (OWN_TAG, IMARIS_TAG)}
    return stack._replace(tags=tags)


def _flattened(section: Mapping[str, object]) -> Section:
    flat: Section = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": text for inner, text in _flattened(value).items()}
        else:
            flat[key] = str(value)
    return flat
