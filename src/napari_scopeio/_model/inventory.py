"""The few facts by which one tells images apart, for lists and notebooks."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from .._units import quantity_text
from .axis import SPATIAL, Axis
from .image import Image

NO_BREAK = "\u00a0"
UNKNOWN = "–"


def settings_summary(image: Image) -> dict[str, str]:
    """Date, objective, lasers and dye; empty where the file does not say."""
    settings = image.metadata.get("acquisition", {})
    lasers = (laser_text(laser) for laser in settings.get("lasers", ()) if laser["active"])
    return {
        "Date": date_text(image.start_time) if image.start_time else "",
        "Objective": settings.get("objective") or "",
        "Lasers": ", ".join(lasers),
        "Dye": dye_text(settings),
    }


def dye_text(settings: Mapping[str, Any]) -> str:
    dyes = ", ".join(settings.get("measurement_dyes", []))
    return settings.get("dye") or (dyes and f"{dyes} (set for the measurement)")


def date_text(moment: datetime) -> str:
    return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")  # only the day is known


def laser_text(laser: Mapping[str, Any]) -> str:
    wavelength, power = laser.get("wavelength_nm"), laser.get("power")
    parts = [
        f"{wavelength:.4g} nm" if wavelength else laser.get("name"),
        "" if power is None else f"at {power:.4g} {laser.get('power_unit', '')}".strip(),
        wavelength and laser.get("name") and f"({laser['name']})",
    ]
    return " ".join(filter(None, parts))


def voxel_text(axes: Sequence[Axis]) -> str:
    spatial = [axis for axis in axes if axis.name in SPATIAL]
    if not any(axis.unit and axis.scale for axis in spatial):
        return ""
    pairs = [along_text(axis.scale, axis).partition(NO_BREAK) for axis in spatial]
    names = f",{NO_BREAK}".join(axis.name for axis in spatial)
    if len({unit for *_, unit in pairs}) > 1:
        return f"{' × '.join(map(''.join, pairs))} ({names})"
    return f"{' × '.join(number for number, *_ in pairs)}{NO_BREAK}{pairs[0][2]} ({names})"


def along_text(value: float | None, axis: Axis) -> str:
    """A length or a time along an axis, with its unit."""
    return UNKNOWN if value is None else quantity_text(value, axis.unit).replace(" ", NO_BREAK)
