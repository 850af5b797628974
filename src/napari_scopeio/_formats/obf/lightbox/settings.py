"""The settings that a methods section quotes, from a Lightbox session."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...._metadata import dig
from ...._xml import child
from .session import Described, number, quantity

_MODES = {"STED": "STED", "LaserScanningConfocalMicroscopy": "confocal"}


def summarise(image: Described) -> dict[str, Any]:
    session, channel = image.session, image.channel
    stated = {} if channel is None else channel.attrib
    parameters = session.parameters(image.dataset)
    band = next(session.referred_to(child(channel, "LightPath"), "EmissionFilterRef"), None)
    ends = [
        _times(quantity(child(band, "TransmittanceRange"), x, "nm"), 1e9)
        for x in ("CutIn", "CutOut")
    ]
    gating = child(session.annotation(channel, "channel/gating"), "gating")
    delay, width = (_times(quantity(gating, x, "s", "_unit"), 1e9) for x in ("delay", "width"))
    lines = child(session.annotation(channel, "channel/lines"), "lines")
    airy = str(dig(parameters, "light_path", "pinhole_size"))
    place = image.places().get((0, 0))
    stage = dict(zip("ZYX", place or (), strict=False))
    settings = {
        "objective": _text(dig(parameters, "light_path", "objective_name")) or _objective(image),
        "microscope_mode": _MODES.get(stated.get("AcquisitionMode", "")),
        "dwell_time_s": number(dig(parameters, "sampling", "dwell_time_image")),
        "lasers": list(_lasers(image, parameters)),
        "detection_range_nm": ends if all(ends) else None,
        "gate_ns": [delay, round(delay + width, 9)] if delay is not None and width else None,
        "line_accumulation": lines is not None and int(number(lines.get("accumulation")) or 0),
        "emission_nm": _times(quantity(channel, "EmissionWavelength", "nm"), 1e9),
        "dye": stated.get("Fluor"),
        "pinhole_um": _times(quantity(channel, "PinholeSize", "µm"), 1e6),
        "pinhole_airy_units": airy.endswith("AU") and number(airy[:-2]),
        "stage_position_um": {x: stage[x] for x in "XYZ" if number(stage.get(x)) is not None},
        "software": session.software,
    }
    return {key: value for key, value in settings.items() if value}


def _times(value: float | None, factor: float) -> float | None:
    """Multiply, and round to nine digits to drop the noise that a change of unit adds."""
    return None if value is None else float(f"{value * factor:.9g}")


def _text(value: object) -> str | None:
    return value if isinstance(value, str) else None


def _objective(image: Described) -> str | None:
    lens = next(image.session.referred_to(image.element, "ObjectiveSettings"), None)
    if lens is None:
        return None
    power, aperture = (number(lens.get(key)) for key in ("NominalMagnification", "LensNA"))
    words = (
        power and f"{power:g}X",
        aperture and f"NA{aperture:g}",
        lens.get("Immersion", "").lower(),
    )
    return " ".join(word for word in words if word)


def _mode_of(image: Described, parameters: Mapping[str, Any]) -> tuple[Any, Any]:
    """The channel's JSON entry, and its dye's confocal entry, which names the laser."""
    name = ("" if image.channel is None else image.channel.get("Name", "")).removesuffix(
        "_rescue_info"
    )
    channels = parameters.get("channels")
    for modes in channels if isinstance(channels, list) else ():
        for key in ("confocal", "sted", "dymin"):
            if dig(modes, key, "name") == name:
                return modes[key], dig(modes, "confocal")
    return None, None


def _lasers(image: Described, parameters: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The channel's excitation and STED lasers. Lightbox states no unit for their power."""
    own, confocal = _mode_of(image, parameters)
    depletion = child(
        image.session.annotation(image.channel, "channel/deactivation"), "deactivation"
    )
    is_sted = image.channel is not None and image.channel.get("AcquisitionMode") == "STED"
    lasers = [
        (
            _text(dig(own, "excitation_laser_id") or dig(confocal, "excitation_laser_id")),
            quantity(image.channel, "ExcitationWavelength", "nm")
            or number(dig(own, "excitation_wavelength")),
            number(dig(own, "excitation_power")),
        )
    ]
    if is_sted or depletion is not None:
        wavelength = quantity(depletion, "wavelength", "m", "_unit")
        wavelength = wavelength or number(dig(own, "deactivation_wavelength"))
        lasers.append(("STED", wavelength, number(dig(own, "deactivation_power"))))
    for name, wavelength, power in lasers:
        laser = {"name": name, "wavelength_nm": _times(wavelength, 1e9), "power": power}
        if wavelength or power is not None:
            yield {key: value for key, value in laser.items() if value is not None} | {
                "active": True
            }
