"""The DataSetInfo sections of a file that we write."""

import itertools
from collections.abc import Sequence
from datetime import datetime, timedelta
from importlib.metadata import version

import numpy as np

from ...._errors import PartError
from ...._model import Axis, Color
from ...._model.axis import coordinates, edge_of
from ...._model.settings import Section
from ...._saving.channels import Channel, Volume
from ...._saving.job import Job
from ...._saving.own_record import RECORD_KEY, OwnRecord
from .. import info
from ..times import UNDATED
from .carried import carry_over

_REBUILT_KEYS = ("Color", "ColorTable", "ColorTableLength", info.LABELS_KEY, RECORD_KEY)
_NANOSECONDS = 10**9


def number_text(value: float) -> str:
    """Write a number with three decimals, as Imaris does, or with more if it needs them."""
    text = f"{value:.3f}"
    return text if float(text) == value else np.format_float_positional(value)


def build_sections(
    volume: Volume, ranges: Sequence[tuple[float, float]], stamps: Sequence[str], image_count: int
) -> dict[str, Section]:
    sections, own_settings = carry_over(volume)
    sections["Image"] = _image(volume, sections.get("Image", {}), stamps[0])
    for index, parts in enumerate(zip(volume.channels, volume.colors, ranges, strict=True)):
        section = own_settings.get(index, {}) | _channel(*parts)
        sections[f"Channel {index}"] = section | _own_record(parts[0], volume, section, sections)
    sections["TimeInfo"] = {
        "DatasetTimePoints": str(len(stamps)),
        "FileTimePoints": str(len(stamps)),
    } | {f"TimePoint{index}": stamp for index, stamp in enumerate(stamps, 1)}
    sections["ImarisDataSet"] = {
        "Creator": "napari-scopeio",
        "NumberOfImages": str(image_count),
        "Version": version("napari-scopeio"),
    }
    sections.setdefault("Imaris", {"Version": "5.5"})
    sections.setdefault("Log", {"Entries": "0"})
    return sections


def _image(volume: Volume, source: Section, first_stamp: str) -> Section:
    section = {"Name": info.UNNAMED, "Description": "", "RecordingDate": first_stamp} | source
    for index, axis in enumerate(reversed(volume.axes[1:])):
        low = edge_of(axis)
        section[axis.name] = str(axis.size)
        section[f"ExtMin{index}"] = number_text(low)
        section[f"ExtMax{index}"] = number_text(low + axis.size * (axis.scale or 1.0))
        section[f"ResampleDimension{axis.name}"] = "true"
    if "Noc" in section:
        section["Noc"] = str(len(volume.channels))
    section.pop("Unit", None)
    return section | ({"Unit": "um"} if any(axis.unit for axis in volume.axes[1:]) else {})


def _channel(channel: Channel, color: Color, limits: tuple[float, float]) -> Section:
    display, settings = channel.display, channel.settings
    source = {k: v for k, v in settings.ims_channel.items() if k not in _REBUILT_KEYS}
    section = {"Description": settings.comment} | source
    section |= {
        "Name": channel.name,
        "ColorRange": " ".join(map(number_text, limits)),
        "ColorOpacity": f"{display.opacity:.3f}",
        "GammaCorrection": number_text(round(1 / display.gamma, 9)),
    }
    if channel.image._is_labels:
        section[info.LABELS_KEY] = "true"
    if display.color_table is None:
        return section | {"ColorMode": "BaseColor", "Color": " ".join(f"{c:.3f}" for c in color)}
    return section | {
        "ColorMode": "TableColor",
        "ColorTable": "".join(f"{part:.3f} " for entry in display.color_table for part in entry),
        "ColorTableLength": str(len(display.color_table)),
    }


def _own_record(
    channel: Channel, volume: Volume, section: Section, sections: dict[str, Section]
) -> Section:
    """Our own key for a channel, with only the settings that Imaris's keys cannot hold."""
    stage = info.stage_position(sections.get("CustomData", {}).get, sections["Image"])
    record = OwnRecord.of(channel.settings)
    if record.acquisition == info.acquisition(sections["Image"], section, stage):
        record = OwnRecord()
    if volume.start_time and (offset := volume.start_time.utcoffset()) is not None:
        record = record._replace(utc_offset_s=offset.total_seconds())
    return {RECORD_KEY: text} if (text := record.to_text()) else {}


def note_calibration(volume: Volume, job: Job) -> None:
    space = [axis for axis in volume.axes[1:] if axis.size > 1]
    unknown = [axis.name for axis in space if not (axis.unit and axis.scale)]
    if unknown and any(axis.unit for axis in volume.axes[1:]):
        job.note(f"IMS has one unit for all axes, so uncalibrated {', '.join(unknown)} reads as µm")


def time_stamps(axis: Axis, start: datetime | None, job: Job) -> list[str]:
    """Strictly increasing stamps, with nine decimals where three would not do."""
    if axis.size > 1 and not (axis.unit and axis.scale):
        job.note("IMS needs a time for each frame, so uncalibrated steps read as seconds")
    start = (start or UNDATED).replace(tzinfo=None)
    try:
        # Rounding the time since the first frame keeps equal steps equal.
        times = coordinates(axis).tolist()
        first = start.microsecond * 1000 + round(times[0] * _NANOSECONDS)
        ticks = [first + round((seconds - times[0]) * _NANOSECONDS) for seconds in times]
        if not _are_faithful(ticks, axis):
            job.note(
                "IMS times must increase by whole nanoseconds, so the frames are saved one "
                "second apart; OBF keeps their times"
            )
            ticks = [index * _NANOSECONDS for index in range(axis.size)]
        decimals = 3 if all(tick % 10**6 == 0 for tick in ticks) else 9
        zero = start.replace(microsecond=0)
        return [
            (zero + timedelta(seconds=seconds)).isoformat(" ") + f".{rest:09}"[: decimals + 1]
            for seconds, rest in (divmod(tick, _NANOSECONDS) for tick in ticks)
        ]
    except OverflowError:
        raise PartError("its times lie beyond the calendar; OBF can hold them") from None


def _are_faithful(ticks: Sequence[int], axis: Axis) -> bool:
    if not all(a < b for a, b in itertools.pairwise(ticks)):
        return False
    errors = np.abs(np.diff(np.array(ticks, float)) / np.diff(coordinates(axis)) / _NANOSECONDS - 1)
    return bool((errors < 0.01).all())
