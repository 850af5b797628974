"""ScanImage's files. Pages count channels, then the frames of a slice, slices and volumes.

tifffile knows neither volumes nor the frames in which the focus flies back.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from ....._model import Axis
from ....._units import MICROMETRE, SECOND
from ..series import ChannelFacts, Series, at_depths, measured, number, stem_of
from ..tiff_series import OpenTiff, listed_series
from ..tiff_source import ListedPages

_PREFIX = re.compile(r"^(scanimage\.)?(SI\d?\.)?(state\.)?")
_LINE = re.compile(r"^([\w.]+) ?= ?(.*?)\s*$", re.MULTILINE)
_LONGEST_VALUE = 20_000


class _Settings:
    """ScanImage's settings. Keys changed between versions, so pass all keys, newest first."""

    def __init__(self, opened: OpenTiff) -> None:
        text = "\n".join((*opened.descriptions, opened.tiff.pages.first.software))
        lines = _LINE.findall(text.replace("\r", "\n"))
        self._texts = {_PREFIX.sub("", key): value for key, value in lines}
        header = (opened.tiff.scanimage_metadata or {}).get("FrameData")
        entries = header.items() if isinstance(header, Mapping) else ()
        self._values = {_PREFIX.sub("", key): value for key, value in entries}

    def get(self, *keys: str) -> Any:
        for key in keys:
            if key in self._values:
                return self._values[key]
            if text := self._texts.get(key):
                return tifffile.matlabstr2py(text[:_LONGEST_VALUE])
        return None

    def listed(self, *keys: str) -> list[Any]:
        value = self.get(*keys)
        rows = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return [item for row in rows for item in (row if isinstance(row, list) else [row])]

    def count(self, *keys: str) -> int | None:
        """A setting as a positive count, or None. Inf (until the user stops) also gives None."""
        value = number(self.get(*keys))
        return int(value) if value and value >= 1 else None


@dataclass(frozen=True)
class _Cycle:
    """The stored frames of one volume."""

    slices: int
    frames: int
    flyback: int

    @property
    def length(self) -> int:
        return self.slices * self.frames + self.flyback


def read(opened: OpenTiff) -> list[Series] | None:
    if not opened.tiff.is_scanimage:
        return None
    settings = _Settings(opened)
    channels = settings.listed("hChannels.channelSave", "channelsSave") or [
        n for n in range(1, 5) if settings.get(f"acq.savingChannel{n}")
    ]
    if not channels:
        return None
    pages = np.arange(len(opened.tiff.pages))
    averaged = _averaged_frames(settings)
    frames, channel = np.divmod(pages, len(channels))
    cycle = _cycle(settings, averaged, int(frames[-1]) + 1)
    # A long run goes on in further files, which may start within a volume.
    first = ((settings.count("frameNumberAcquisition") or 1) - 1) // averaged % cycle.length
    volume, within = np.divmod(frames + first, cycle.length)
    indices = np.stack([volume, *np.divmod(within, cycle.frames), channel])
    is_kept = indices[1] < cycle.slices
    if not is_kept.any():
        return None
    sizes = (indices[:, is_kept].max(axis=1) + 1).tolist()
    planes = np.ravel_multi_index(tuple(indices[:, is_kept]), sizes).tolist()
    places = {plane: (0, page) for plane, page in zip(planes, pages[is_kept].tolist(), strict=True)}
    axes = _axes(settings, cycle, averaged, sizes, opened.notices)
    series = listed_series(
        opened, stem_of(opened.path), axes, ListedPages([opened.file], places), 0
    )
    names = dict(enumerate(settings.listed("hChannels.channelName"), 1))
    series.channels = [
        ChannelFacts(str(names.get(n) or f"Channel {n}") if len(channels) > 1 else None)
        for n in channels[: sizes[-1]]
    ]
    if left_out := len(pages) - len(places):
        opened.notices.append(f"{left_out} pages in which the focus flew back are left out")
    if settings.get("hRoiManager.mroiEnable"):
        opened.notices.append("its scan fields lie below each other in each plane, as stored")
    _compare_with_tifffile(opened, axes)
    return [series]


def _averaged_frames(settings: _Settings) -> int:
    keys = "hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"
    is_all = settings.get("acq.averaging")
    return settings.count(*keys) or (is_all and settings.count("acq.numberOfFrames")) or 1


def _cycle(settings: _Settings, averaged: int, stored_frames: int) -> _Cycle:
    slices = settings.count(
        *("hStackManager.actualNumSlices", "hStackManager.numSlices"),
        *("stackNumSlices", "acq.numberOfZSlices"),
    )
    frames = settings.count("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
    is_fast = settings.get("hFastZ.enable", "fastZEnable")
    # Before 2019 a fast stack had one frame per slice, whatever framesPerSlice says.
    if is_fast and settings.get("hStackManager.stackMode") is None:
        frames = averaged
    if slices == 1 or frames is None or settings.get("hStackManager.enable") in (False, 0):
        return _Cycle(1, 1, 0)
    frames = max(1, min(frames // averaged, stored_frames))
    slices = slices or -(-stored_frames // frames)
    whole = settings.count("hStackManager.numFramesPerVolumeWithFlyback")
    if whole and (useful := settings.count("hStackManager.numFramesPerVolume")):
        flyback = max(0, whole - useful) // averaged
    else:
        keys = "hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames"
        is_dropped = settings.get("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames")
        flyback = (settings.count(*keys) or 0) if is_fast and is_dropped is not False else 0
    return _Cycle(slices, frames, flyback) if slices > 1 else _Cycle(1, 1, 0)


def _axes(
    settings: _Settings, cycle: _Cycle, averaged: int, sizes: Sequence[int], notices: list[str]
) -> list[Axis]:
    volumes, slices, frames, channels = sizes
    rate = number(settings.get("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate"))
    frame_step = averaged / rate if rate else None
    # Between slow stacks the stage moves and waits, for a time that is not recorded.
    is_steady = cycle.slices == 1 or settings.get("hStackManager.stackMode") == "fast"
    is_steady = is_steady or settings.get("hFastZ.enable", "fastZEnable")
    volume_step = frame_step * cycle.length if frame_step and is_steady else None
    if (
        cycle.slices > 1
        and is_steady
        and (rate := number(settings.get("hRoiManager.scanVolumeRate")))
    ):
        volume_step = 1 / rate
    outer, inner = ("T", "Frame") if volumes > 1 or frames == 1 else ("Volume", "T")
    return [
        measured(outer, volumes, volume_step, None, (SECOND, 1)),
        _depths(settings, slices, notices) if cycle.slices > 1 else Axis("Z", 1),
        measured(inner, frames, frame_step if frames > 1 else None, None, (SECOND, 1)),
        Axis("C", channels),
    ]


def _depths(settings: _Settings, size: int, notices: list[str]) -> Axis:
    listed = (number(value) for value in settings.listed("hStackManager.zs"))
    depths = list(dict.fromkeys(depth for depth in listed if depth is not None))[:size]
    if len(depths) == size > 1:
        placed = at_depths(Axis("Z", size, unit=MICROMETRE), depths, notices)
        return placed if placed.scale else Axis("Z", size)
    keys = "hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize"
    step = number(settings.get(*keys, "stackZStepSize", "acq.zStepSize"))
    return measured("Z", size, step, None, (MICROMETRE, 1))


def _compare_with_tifffile(opened: OpenTiff, axes: Sequence[Axis]) -> None:
    series = opened.series[0]
    pairs = zip(series.axes, series.shape, strict=True)
    theirs = {name: size for name, size in pairs if name in "ZTC" and size > 1}
    ours = {axis.name: axis.size for axis in axes if axis.size > 1}
    if theirs and theirs != ours:
        own, other = (" × ".join(f"{n} {size}" for n, size in x.items()) for x in (ours, theirs))
        opened.notices.append(
            f"by ScanImage's settings its pages are {own}; tifffile gives {other}"
        )
