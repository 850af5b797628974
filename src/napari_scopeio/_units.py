"""SI exponents, unit expressions that pint parses, and text for people."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

MICROMETRE = "µm"
SECOND = "s"

# The symbols of the SI base units, in the order of OBF's unit record.
BASE_SYMBOLS = ("m", "kg", "s", "A", "K", "mol", "cd", "rad", "sr")
_PINT_NAMES = (
    *("meter", "kilogram", "second", "ampere", "kelvin"),
    *("mole", "candela", "radian", "steradian"),
)
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIX_POWERS = {prefix: power for power, prefix in _PREFIXES.items()} | {"u": -6, "μ": -6}
# pint, and so napari, takes "px" for the CSS length of 1/96 inch, and calls it "css_pixel".
_PIXEL_NAMES = frozenset(("px", "pix", "pixel", "pixels", "css_pixel", "voxel", "voxels"))
# Symbols for the spelled-out unit names that ImageJ and OME-Zarr use most.
_SYMBOLS = {
    **dict.fromkeys(("micron", "micrometer", "micrometre"), "µm"),
    **dict.fromkeys(("nanometer", "nanometre"), "nm"),
    **dict.fromkeys(("millimeter", "millimetre"), "mm"),
    **dict.fromkeys(("sec", "second"), "s"),
    **dict.fromkeys(("msec", "millisecond"), "ms"),
}
_FACTOR = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)(?: ([^/].*))?")
_STRAY_SIGN = re.compile(r"[^-+\w\s*/^().·×°%‰⁻]")
_POWER = re.compile(r"(?:(?:\*\*|\^)[-+\d./() ]*|⁻?[⁰¹²³⁴-⁹]+)+")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class SIUnit:
    """A product of powers of the SI base units, times a scale factor."""

    exponents: tuple[Fraction, ...] = (Fraction(0),) * len(BASE_SYMBOLS)
    scale: float = 1.0

    @classmethod
    def of(cls, scale: float = 1.0, **powers: Fraction | int) -> Self:
        return cls(tuple(Fraction(powers.get(symbol, 0)) for symbol in BASE_SYMBOLS), scale)

    @property
    def powers(self) -> dict[str, Fraction]:
        pairs = zip(BASE_SYMBOLS, self.exponents, strict=True)
        return {symbol: power for symbol, power in pairs if power}

    @property
    def is_length(self) -> bool:
        return self.powers == {"m": 1}

    @property
    def is_time(self) -> bool:
        return self.powers == {"s": 1}

    @property
    def expression(self) -> str | None:
        """The unit without its scale, such as ``m/s`` or ``m^(1/2)``; pint parses it."""
        powers = self.powers
        if not powers:
            return None
        above = [_power_text(symbol, power) for symbol, power in powers.items() if power > 0]
        below = [_power_text(symbol, -power) for symbol, power in powers.items() if power < 0]
        text = "·".join(above) or "1"
        if below:
            text += f"/{below[0]}" if len(below) == 1 else f"/({'·'.join(below)})"
        return text

    def to_model(self) -> tuple[str | None, float]:
        """The model's unit for this kind of quantity, and the factor that converts to it."""
        if self.is_length:
            return MICROMETRE, self.scale / 1e-6 if self.scale != 1 else 1e6
        return self.expression, self.scale

    def __str__(self) -> str:
        expression = self.expression or ""
        if self.scale == 1:
            return expression
        prefix = _PREFIXES.get(round(math.log10(self.scale)))
        exact = prefix and math.isclose(self.scale, 10.0 ** _PREFIX_POWERS[prefix])
        if exact and _takes_prefix(expression):
            return f"{prefix}{expression}"
        return f"{self.scale:g} {expression}".strip()


def describe_unit(unit: SIUnit | None) -> dict[str, Any]:
    """A stored unit, for the metadata."""
    if unit is None:
        return {"unit": None}
    exponents = {symbol: str(power) for symbol, power in unit.powers.items()}
    return {"unit": str(unit), "si_exponents": exponents, "si_scale": unit.scale}


def _power_text(symbol: str, power: Fraction) -> str:
    if power == 1:
        return symbol
    if power.denominator == 1:
        return symbol + str(power).translate(_SUPERSCRIPTS)
    return f"{symbol}^({power})"


def _takes_prefix(expression: str) -> bool:
    return expression in BASE_SYMBOLS and expression != "kg"


def means_pixels(text: str) -> bool:
    return text.strip().lower() in _PIXEL_NAMES


def parse_unit(text: str | None) -> SIUnit | None:
    """Convert a unit's text to SI. Give None for pixels, and for text that is no unit."""
    if not text or means_pixels(text):
        return None
    if match := _FACTOR.fullmatch(text):
        unit = parse_unit(match[2]) if match[2] else SIUnit()
        return unit and SIUnit(unit.exponents, unit.scale * float(match[1]))
    # Starting pint takes longer than opening a file, so we parse the usual units ourselves.
    text = _SYMBOLS.get(text.lower().removesuffix("s"), text)
    if text[-1] in "ms" and text[:-1] in _PREFIX_POWERS:
        return SIUnit.of(10.0 ** _PREFIX_POWERS[text[:-1]], **{text[-1]: 1})
    # pint would take "a.u." for years times atomic masses.
    # pint also ignores unknown characters, so it would take a mangled "?m" for metres.
    return (
        None
        if text.endswith(".") or _STRAY_SIGN.search(text) or _could_be_huge(text)
        else _parse_with_pint(text)
    )


def _could_be_huge(text: str) -> bool:
    """Whether pint might compute a huge power, such as ``9**9**9``.

    A real unit has only short exponents, and their bases are names, not numbers.
    """
    powers, bases = _POWER.findall(text), _POWER.sub(" ", text).removeprefix("1")
    is_long = any(re.search(r"\d{5}|[⁰¹²³⁴-⁹]{3}|.(\*\*|\^)|[\d)] *[⁰¹²³⁴-⁹]", x) for x in powers)
    return is_long or bool(powers and (re.search(r"\d", bases) or bases.count("(") > 1))


def _parse_with_pint(text: str) -> SIUnit | None:
    import pint

    registry = pint.get_application_registry()
    try:
        quantity = registry.Quantity(1.0, text)
        if any(name.endswith("css_pixel") for name, _ in quantity.unit_items()):
            return None
        # Base units stay as they are: pint would turn a steradian into radians squared.
        if any(name not in _PINT_NAMES for name, _ in quantity.unit_items()):
            quantity = quantity.to_base_units()
    except Exception:  # pint's parser raises many unrelated types
        return None
    powers = dict(quantity.unit_items())
    if not powers or not powers.keys() <= set(_PINT_NAMES):
        return None
    exponents = (Fraction(powers.get(name, 0)).limit_denominator(1000) for name in _PINT_NAMES)
    return SIUnit(tuple(exponents), float(quantity.magnitude))


def quantity_text(value: float, unit: str | None) -> str:
    """A number with the prefix that reads best: 0.02 µm gives ``20 nm``."""
    if unit == MICROMETRE and value != 0:
        value, unit = value * 1e-6, "m"
    if unit is None or not _takes_prefix(unit) or not math.isfinite(value) or value == 0:
        return f"{value + 0:.4g} {unit or ''}".strip()
    # Rounding first keeps 999.99 nm from becoming "1000 nm".
    rounded = float(f"{value:.4g}")
    power = 3 * math.floor(math.log10(abs(rounded)) / 3 + 1e-9)
    power = min(max(power, min(_PREFIXES)), 0)
    return f"{rounded / 10.0**power:.6g} {_PREFIXES[power]}{unit}"
