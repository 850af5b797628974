"""Reading back the settings that our own writers store in OME-XML's map annotations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...._metadata import Deferred
from ...._model.settings import ObfTexts, Section, Settings, with_sections
from ...._saving.ome_xml import annotations as kinds
from ...._saving.own_record import OwnRecord
from .series import ChannelFacts


def completed(facts: ChannelFacts, maps: Mapping[str, Section]) -> ChannelFacts:
    """Add our saved settings to a channel. `maps` has its map annotations, by kind."""
    if not maps:
        return facts
    record = OwnRecord.from_text(maps.get(kinds.RECORD, {}).get("json"))
    look = {key: getattr(record, key) for key in ("limits", "gamma", "opacity")}
    return replace(
        facts,
        display=replace(facts.display, **{k: v for k, v in look.items() if v is not None}),
        acquisition=record.acquisition or facts.acquisition,
        carried=Deferred(partial(_settings, maps)),
        is_labels=record.labels is True,
    )


def _settings(maps: Mapping[str, Section]) -> Settings:
    info: dict[str, Section] = {}
    for path, text in maps.get(kinds.IMS_SECTIONS, {}).items():
        name, _, key = path.partition("/")
        info.setdefault(name, {})[key] = text
    settings = Settings(
        comment=maps.get(kinds.COMMENT, {}).get("comment", ""),
        obf_stack=ObfTexts.from_section(maps.get(kinds.OBF_STACK, {})),
        obf_file=ObfTexts.from_section(maps.get(kinds.OBF_FILE, {})),
        ims_channel={
            k.partition("/")[2]: text for k, text in maps.get(kinds.IMS_CHANNEL, {}).items()
        },
    )
    return with_sections(settings, info, None)
