"""What the text in DataSetInfo means: geometry, time, colour and acquisition settings."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._model import Axis, Display
from ..._model.axis import edge_axis
from ..._units import MICROMETRE

UNNAMED = "(name not specified)"
LABELS_KEY = "ValuesAreLabels"
"""Our own key in the section of a channel."""

_MICROMETRES_PER_UNIT = {
    spelling: factor
    for factor, prefix, short_forms in [
        (1e-3, "nano", ["nm"]),
        (1.0, "micro", ["", "um", "µm", "μm", "&#181;m", "micron", "microns"]),
        (1e3, "milli", ["mm"]),
        (1e4, "centi", ["cm"]),
        (1e6, "", ["m"]),
    ]
    for spelling in short_forms + [prefix + word for word in ("meter", "meters", "metre", "metres")]
}
_NO_TEXT = re.compile(r"\(.* not specified\)|unknown|none|n/a", re.IGNORECASE)
_WIDEST_APERTURE_AT_1X = 0.3
_LEADING_NUMBER = re.compile(r"\s*(\d+(?:[.,]\d+)?)", re.ASCII)


def numbers(text: str | None) -> list[float]:
    """All the numbers in a value, or none if any part is not a finite number."""
    try:
        values = [float(word) for word in (text or "").replace(",", ".").split()]
    except ValueError:
        return []
    return values if all(map(math.isfinite, values)) else []


def number(text: str | None) -> float | None:
    values = numbers(text)
    return values[0] if len(values) == 1 else None


def micrometres_per_unit(image: Mapping[str, str]) -> float | None:
    unit = image.get("Unit")
    return None if unit is None else _MICROMETRES_PER_UNIT.get(unit.strip().lower())


def space_axes(image: Mapping[str, str], shape: Sequence[int]) -> list[Axis]:
    """Z, Y and X from the extents, which are the outer edges of the volume."""
    factor = micrometres_per_unit(image)
    axes = []
    for name, index, size in zip("ZYX", (2, 1, 0), shape, strict=True):
        low, high = number(image.get(f"ExtMin{index}")), number(image.get(f"ExtMax{index}"))
        if low is None or high is None or low == high or (not factor and (low, high) == (0, size)):
            axes.append(Axis(name, size))
        else:
            edge, length = low * (factor or 1), (high - low) * (factor or 1)
            axes.append(edge_axis(name, size, edge, length, MICROMETRE if factor else None))
    return axes


def display(channel: Mapping[str, str]) -> Display:
    color = np.clip(numbers(channel.get("Color")), 0, 1) + 0.0  # "-0.000" occurs
    table = np.clip(numbers(channel.get("ColorTable")), 0, 1) + 0.0
    uses_table = channel.get("ColorMode") in ("TableColor", "ColorTable")
    uses_table = uses_table and table.size >= 6 and table.size % 3 == 0
    limits = numbers(channel.get("ColorRange"))
    gamma, opacity = number(channel.get("GammaCorrection")), number(channel.get("ColorOpacity"))
    return Display(
        color=tuple(color.tolist()) if color.size == 3 and not uses_table else None,
        color_table=tuple(map(tuple, table.reshape(-1, 3).tolist())) if uses_table else None,
        limits=(limits[0], limits[1]) if len(limits) == 2 and limits[0] < limits[1] else None,
        gamma=1 / gamma if gamma and gamma > 1e-6 else 1.0,
        # Some files have opacity 0, which would make the layer invisible.
        opacity=opacity if opacity and 0 < opacity <= 1 else 1.0,
    )


def stage_position(
    text_of: Callable[[str], str | None], image: Mapping[str, str]
) -> dict[str, float]:
    """The position in the section CustomData, in µm. Andor Fusion records X and Y there in mm.

    The file states no unit. The other unit (µm for X and Y, mm for Z) is used only if it alone puts
    the position inside the image's extents.
    """
    position = {}
    for index, name in enumerate("XYZ"):
        if (value := number(text_of(f"{name}Position"))) is None:
            continue
        ends = [number(image.get(f"Ext{end}{index}")) or 0 for end in ("Min", "Max")]
        low, high = sorted(end * (micrometres_per_unit(image) or 1) for end in ends)
        usual, other = (value, value * 1e3) if name == "Z" else (value * 1e3, value)
        # Extents that start at zero are not stage coordinates.
        is_other = low != 0 and low <= other <= high and not low <= usual <= high
        position[name] = float(f"{other if is_other else usual:.12g}")
    return position


def acquisition(
    image: Mapping[str, str], channel: Mapping[str, str], stage: Mapping[str, float]
) -> dict[str, Any]:
    """The settings that a methods section quotes. Writers differ in case and add units."""
    texts = {key.lower(): value for key, value in (*image.items(), *channel.items())}

    def leading(*keys: str, placeholder: float | None = 1) -> float | None:
        """The first setting that starts with a number. Imaris writes 0 or 1 for unknown."""
        matches = (_LEADING_NUMBER.match(texts.get(key, "")[:40]) for key in keys)
        values = (number(match[1]) for match in matches if match)
        return next((value for value in values if value and value != placeholder), None)

    def words(key: str) -> str:
        text = texts.get(key, "").strip()
        return "" if _NO_TEXT.fullmatch(text) else text

    # A magnification or NA of 1 is a placeholder, unless the other value is stated.
    is_stated = leading("lenspower") or leading("numericalaperture")
    placeholder = None if is_stated else 1
    power = leading("lenspower", placeholder=placeholder)
    aperture = leading("numericalaperture", placeholder=placeholder)
    if power == 1 and (aperture or 0) > _WIDEST_APERTURE_AT_1X:
        power = None
    excitation = leading("lsmexcitationwavelength", "excitationwavelength")
    objective = [f"{power:g}×" if power else "", f"NA {aperture:g}" if aperture else ""]
    settings = {
        "objective": " ".join(filter(None, objective)),
        "microscope_mode": words("microscopemode"),
        "lasers": excitation and [{"wavelength_nm": excitation, "active": True}],
        "emission_nm": leading("lsmemissionwavelength", "emissionwavelength"),
        "dye": words("dyename"),
        # The format's description gives no unit for the pinhole.
        "pinhole": leading("lsmpinhole", placeholder=None) or leading("pinhole"),
        "stage_position_um": dict(stage),
    }
    return {key: value for key, value in settings.items() if value}
