"""The microscope and the settings of its channels. Only what the source states is written."""

import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from ..._units import MICROMETRE
from .elements import add, measure

_NUMBER = r"(\d{1,3}(?:[.,]\d{1,3})?)"
_MAGNIFICATION = re.compile(rf"(?<![\d.,]){_NUMBER} ?[x×](?![\d])", re.IGNORECASE)
_APERTURE = re.compile(rf"(?:(?<![a-z])NA[ _=:]*|[x×] ?/ ?){_NUMBER}", re.IGNORECASE)
_IMMERSIONS = {
    **dict.fromkeys(("air", "dry"), "Air"),
    **dict.fromkeys(("glyc", "glycerol", "glycerin", "glycerine"), "Glycerol"),
    **dict.fromkeys(("sil", "silicon", "silicone"), "Other"),
    "oil": "Oil",
    "water": "Water",
}
_DEPLETION = re.compile("sted|depl", re.IGNORECASE)


class Instrument:
    """Collects the objectives, lasers, detectors and filters that one image's channels use."""

    def __init__(self, root: Element, image: Element) -> None:
        self._root, self._image = root, image
        self._element: Element | None = None
        self._parts: dict[object, Element] = {}

    def _part(self, tag: str, kind: str, identity: object, **attributes: object) -> Element:
        number = self._image.attrib["ID"].partition(":")[2]
        if self._element is None:
            self._element = add(self._root, "Instrument", ID=f"Instrument:{number}")
            add(self._image, "InstrumentRef", ID=f"Instrument:{number}")
        if (tag, identity) not in self._parts:
            name = f"{kind}:{number}:{len(self._parts)}"
            self._parts[tag, identity] = add(self._element, tag, ID=name, **attributes)
        return self._parts[tag, identity]

    def describe_image(self, settings: Mapping[str, Any]) -> None:
        """Add the objective and the stage position, unless an earlier channel has given them."""
        text = settings.get("objective")
        if text and self._image.find("ObjectiveSettings") is None:
            objective = self._part("Objective", "Objective", text, **_objective(text))
            add(self._image, "ObjectiveSettings", ID=objective.get("ID"))
        stage = settings.get("stage_position_um")
        if stage and self._image.find("StageLabel") is None:
            position = {k: v for n in stage for k, v in measure(n, stage[n], MICROMETRE).items()}
            add(self._image, "StageLabel", Name="Stage", **position)

    def describe_channel(self, channel: Element, settings: Mapping[str, Any]) -> None:
        values = measure("PinholeSize", settings.get("pinhole_um"), MICROMETRE)
        values |= measure("EmissionWavelength", _positive(settings.get("emission_nm")), "nm")
        values |= {"Fluor": settings.get("dye")} | self._lasers(channel, settings.get("lasers", []))
        channel.attrib |= add(Element(""), "Channel", **values).attrib
        if name := settings.get("detector"):
            detector = self._part("Detector", "Detector", name, Model=name)
            add(channel, "DetectorSettings", ID=detector.get("ID"))
        band = settings.get("detection_range_nm")
        if band and min(band) > 0:
            part = self._part("Filter", "Filter", tuple(band))
            if not len(part):
                ends = measure("CutIn", band[0], "nm") | measure("CutOut", band[1], "nm")
                add(part, "TransmittanceRange", **ends)
            add(add(channel, "LightPath"), "EmissionFilterRef", ID=part.get("ID"))

    def _lasers(self, channel: Element, lasers: list[Mapping[str, Any]]) -> dict[str, object]:
        """Add the named lasers. Return the excitation wavelength if exactly one laser excites.

        An OME channel has room for only one excitation.
        """
        exciting = [x for x in lasers if x["active"] and not _DEPLETION.search(x.get("name", ""))]
        for laser in (laser for laser in lasers if "name" in laser):
            wavelength = measure("Wavelength", _positive(laser.get("wavelength_nm")), "nm")
            part = self._part(
                "Laser", "LightSource", laser["name"], Model=laser["name"], **wavelength
            )
            if exciting == [laser] and channel.find("LightSourceSettings") is None:
                add(channel, "LightSourceSettings", ID=part.get("ID"), **wavelength)
        only = exciting[0].get("wavelength_nm") if len(exciting) == 1 else None
        return measure("ExcitationWavelength", _positive(only), "nm")


def _positive(value: float | None) -> float | None:
    return value if value and value > 0 else None


def _objective(text: str) -> dict[str, object]:
    """Read a name such as ``100X_NA1.4_oil_UPLSAPO100XO`` or ``60x/1.2 Water``."""

    def number(pattern: re.Pattern[str]) -> float | None:
        match = pattern.search(text[:200])
        return _positive(float(match[1].replace(",", "."))) if match else None

    words = re.findall("[a-z]+", text.lower())
    immersions = (name for word, name in _IMMERSIONS.items() if word in words)
    # IMS stores only magnification and NA. A name that our reader built from them is no model.
    has_model = not set(words) <= {"x", "na"}
    return {
        "Model": text if has_model else None,
        "NominalMagnification": number(_MAGNIFICATION),
        "LensNA": number(_APERTURE),
        "Immersion": next(immersions, None),
    }
