"""The few facts by which one tells images apart, for lists and notebooks."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from .._units import MICROMETRE, quantity_text
from .acquisitions import image_under
from .axis import SPATIAL, Axis
from .file import File
from .image import Image
from .lifetime.pictures import lifetime_axis
from .objects import Localisations
from .slicing import sizes_text
from .views import axis_named

NO_BREAK = "\u00a0"
UNKNOWN = "–"
_OF_MEASUREMENT = " (set for the measurement)"
_STED = re.compile(r"(?<![a-z])sted(?![a-z])", re.IGNORECASE)


class Facts(NamedTuple):
    """What a list shows of some channels that were taken together."""

    name: str = ""
    sizes: str = ""
    pixel_count: int = 0
    pixel_size: str = ""
    step_um: float = 0.0
    date: str = ""
    dyes: str = ""
    marks: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    fault: str = ""
    """Why there is nothing to show."""


def facts_of(file: File, images: Sequence[Image]) -> Facts:
    """The facts of one acquisition or, with no images, of a file that holds only objects."""
    damaged = (f"left out {part}" for part in file.skipped if part.is_damaged)
    notices = (*file.notices, *damaged)
    objects = [x for x in file.objects if not images or image_under(file, x) in images]
    marks = {
        "STED": any(map(is_sted, images)),
        "lifetime": any(map(lifetime_axis, images)),
        "MINFLUX": any(isinstance(item, Localisations) for item in objects),
        "objects": any(not isinstance(item, Localisations) for item in objects),
        "damaged": any(part.is_damaged for part in file.skipped),
    }
    common = Facts(marks=tuple(key for key, is_so in marks.items() if is_so), notices=notices)
    if not images:
        return common._replace(name=", ".join(item.name for item in objects))
    first, settings = images[0], [settings_summary(image) for image in images]
    along_x = axis_named(first, "X")
    return common._replace(
        name=joint_name(images),
        sizes=sizes_text(({"C": len(images)} if images[1:] else {}) | first.sizes),
        pixel_count=sum(math.prod(image.shape) for image in images),
        pixel_size=voxel_text(first.axes),
        step_um=abs(along_x.scale or 0) if along_x.unit == MICROMETRE else 0.0,
        date=settings[0]["Date"][:19],
        dyes=", ".join(
            dict.fromkeys(filter(None, (x["Dye"].removesuffix(_OF_MEASUREMENT) for x in settings)))
        ),
    )


def joint_name(images: Sequence[Image]) -> str:
    """Join channel names, giving their common Lightbox folder only once."""
    names = [image.name for image in images]
    folder = names[0].rpartition("/")[0] + "/"
    if names[1:] and all(name.startswith(folder) for name in names):
        return f"{folder[:-1]}: {', '.join(name.removeprefix(folder) for name in names)}"
    return ", ".join(names)


def is_sted(image: Image) -> bool:
    """Tell STED by the microscope's mode, an active depletion laser, or the image's name."""
    settings = image.metadata.get("acquisition", {})
    lit = (x for x in settings.get("lasers", ()) if x["active"] and x.get("power") != 0)
    words = (settings.get("microscope_mode", ""), *(laser.get("name", "") for laser in lit))
    return any(_STED.search(text) for text in (*words, image.name.rpartition("/")[2]))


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
    return settings.get("dye") or (dyes and dyes + _OF_MEASUREMENT)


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
