"""The settings that a methods section quotes, from Imspector's property tree."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._metadata import Metadata, dig
from ..._model import Image
from ..._model.settings import TagSummary, settings_of
from ..._saving.own_record import OwnRecord
from .tags import Tags, deferred_text

_ACQUISITION_SUFFIX = re.compile(r" ?\{\d+\}[^{]*$")
_MOST_SLASHES = 8


def deferred(name: str, texts: Mapping[str, Any], software: str | None) -> TagSummary:
    return TagSummary(partial(summarise, name, texts, software), name, software)


def with_carried_summary(image: Image, record: OwnRecord) -> Image:
    """Give an image of another format the `acquisition` of the stack whose tags it carries."""
    assert isinstance(image.metadata, Metadata)
    name = record.stack_name or ""
    summary = TagSummary(
        partial(_from_carried, image, name, record.software), name, record.software
    )
    return replace(image, metadata=image.metadata.replaced(acquisition=summary))


def _from_carried(image: Image, name: str, software: str | None) -> dict[str, Any]:
    stack = settings_of(image).obf_stack
    texts = {
        "tags": Tags(stack.tags, image.name),
        "description": deferred_text(stack.description, image.name),
    }
    return summarise(name, Metadata(texts), software) or image.metadata["acquisition"]


def summarise(name: str, texts: Mapping[str, Any], software: str | None) -> dict[str, Any]:
    """Collect a stack's settings from its `imspector` tag or, in old files, its description."""
    tree = dig(texts, "tags", "imspector")
    if not isinstance(tree, Mapping):
        tree = texts["description"]
    channels = _structs(dig(tree, "doc", "ExpControl", "measurement", "channels"))
    # What comes before a slash may be a folder, or a part of the channel's name.
    words = _ACQUISITION_SUFFIX.sub("", name).split("/")[-_MOST_SLASHES:]
    endings = ["/".join(words[start:]) for start in range(len(words))]
    channel_name = next((end for end in endings if _find(channels, "name", end)), words[-1])
    channel = _find(channels, "name", channel_name)
    devices = dig(tree, "hwr", "ExpControl", "devices")
    detector_id = _text(dig(channel, "detsel", "detector"))
    detector = _find(_structs(dig(devices, "detectors", "detectors")), "id", detector_id)
    band = [_number(dig(channel, "detsel", "spectral_range", end), 1e9) for end in ("min", "max")]
    pinhole = dig(tree, "doc", "Pinhole")
    dyes = _dyes(tree)
    # The file does not link dyes to channels, so we look for the dye in the channel's name.
    own_dyes = [dye for dye in dyes if dye.casefold() in channel_name.casefold()]
    settings = {
        "objective": _objective(tree),
        "dwell_time_s": _number(dig(channel, "dwelltime"))
        or _number(dig(tree, "meta_data", "meta_data", "dwelltime_per_pixel")),
        "lasers": _lasers(channel, _structs(dig(devices, "lasers", "lasers"))),
        "laser_rate_hz": _laser_rate(dig(tree, "doc", "ExpControl", "measurement")),
        "detector": _text(dig(detector, "name")) or detector_id,
        "detection_range_nm": band if all(band) else None,
        "gate_ns": _gate(dig(channel, "gating")),
        "line_accumulation": _line_accumulation(tree, channel),
        "dye": max(own_dyes, key=len, default=None),
        "measurement_dyes": dyes,
        "pinhole_um": _number(dig(pinhole, "size_used"), 1e6)
        or _number(dig(pinhole, "pinhole_size"), 1e6),
        "pinhole_airy_units": _number(dig(pinhole, "size_used_au")),
        "stage_position_um": _stage_position(tree),
        "software": software,
    }
    return {key: value for key, value in settings.items() if value}


def _structs(value: Any) -> list[Mapping[str, Any]]:
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, Mapping)]


def _find(structs: list[Mapping[str, Any]], key: str, wanted: str | None) -> Any:
    return next((row for row in structs if wanted and _text(row.get(key)) == wanted), None)


def _text(value: Any) -> str | None:
    return (value.strip() or None) if isinstance(value, str) else None


def _number(value: Any, factor: float = 1.0) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    # Nine digits drop the noise that the change of unit adds.
    number = float(f"{float(str(value)) * factor:.9g}")
    return number if math.isfinite(number) else None


def _numbers(value: Any) -> list[float]:
    values = np.ravel(value) if isinstance(value, int | np.number | np.ndarray) else np.empty(0)
    return values.astype(float).tolist() if values.dtype.kind in "biuf" else []


def _is_on(switch: Any) -> bool:
    return any(_numbers(switch))


def _gate(gating: Any) -> list[float] | None:
    """When the detector's time gate opens and closes. A gate that was off has values too."""
    delay, width = (_number(dig(gating, key), 1e9) for key in ("delay", "width"))
    if not _is_on(dig(gating, "active")) or delay is None or not width:
        return None
    return [delay, round(delay + width, 9)]


def _laser_rate(measurement: Any) -> float | None:
    """The pulses per second. A lifetime axis need not span the time between two of them."""
    sources = dig(measurement, "sync_source"), dig(measurement, "timing", "sync_source")
    return next(filter(None, (_number(dig(source, "frequency")) for source in sources)), None)


def _line_accumulation(tree: Any, channel: Any) -> int | None:
    """How often each line was scanned for a channel, summed over its active line steps."""
    steps = dig(tree, "doc", "ExpControl", "measurement", "line_steps")
    repetitions = _number(dig(steps, "repetitions_used")) or _number(dig(steps, "repetitions"))
    if channel is None or not repetitions:
        return None
    scans = 1.0
    if _is_on(dig(steps, "active")):
        columns = (
            dig(steps, "step_duration"),
            dig(steps, "step_active"),
            dig(channel, "steps", "linestep_active"),
        )
        rows = zip(*map(_numbers, columns), strict=False)
        scans = sum(duration for duration, is_used, is_own in rows if is_used and is_own)
    total = scans * repetitions
    return round(total) if 1 <= total < math.inf else None


def _objective(tree: Any) -> str | None:
    """Find the objective. It is stored under the microscope stand, whose name varies."""
    pointer = _text(dig(tree, "hwr", "easyCommander", "sub_ctrls", "objective_lens", "path"))
    document = dig(tree, "doc")
    places = [dig(document, *re.split(r"[./]", pointer.strip("/")))] if pointer else []
    if isinstance(document, Mapping):
        paths = [dig(device, "light_path") for device in document.values()]
        paths.append(dig(document, "ExpControl", "lightpath"))
        places += [dig(path, key) for path in paths for key in ("objlens", "oblens")]
    return next(filter(None, map(_text, places)), None)


def _stage_position(tree: Any) -> dict[str, float]:
    """The coarse stage's position in µm (stored in metres), without the scanner's offset."""
    ranges = dig(tree, "doc", "ExpControl", "scan", "range")
    found = {name: _number(dig(ranges, f"coarse_{name.lower()}", "g_off"), 1e6) for name in "XYZ"}
    return {name: value for name, value in found.items() if value is not None}


def _lasers(channel: Any, devices: list[Mapping[str, Any]]) -> list[dict[str, Any]]:
    lasers = []
    for setting in _structs(dig(channel, "lasers")):
        laser_id = _text(setting.get("id"))
        # Lasers and devices are listed in different orders, so we match them by id.
        device = _find(devices, "id", laser_id)
        power = setting.get("power")
        laser = {
            "name": _text(dig(device, "name")) or laser_id,
            "wavelength_nm": _number(dig(device, "wavelength"), 1e9),
            "power": _number(dig(power, "calibrated") if isinstance(power, Mapping) else power),
            "power_unit": _text(dig(power, "units_used")),
            "active": _is_on(setting.get("active")),
        }
        lasers.append({key: value for key, value in laser.items() if value is not None})
    return lasers


def _dyes(tree: Any) -> list[str]:
    steps = _structs(dig(tree, "doc", "easyCommander", "meas_config", "dye_steps"))
    return list(dict.fromkeys(filter(None, (_text(step.get("dye")) for step in steps))))
