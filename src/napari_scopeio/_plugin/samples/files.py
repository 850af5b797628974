"""File > Open Sample: synthetic files, made by our writers and opened by our readers."""

import atexit
import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._api import write
from ..._formats.obf.properties import to_xml
from ..._formats.obf.tags import Tags
from ..._model import Display, Image
from ..opening.reader import read_layers
from ..provenance import LayerData
from . import specimens

_NOTE = "Synthetic data made by napari-scopeio. No microscope was involved."
_STED_SIDE = 640
_STED_PIXEL = 0.02
_LASERS = {"Exc 561": 561e-9, "Exc 640": 640e-9, "STED 775": 775e-9}
_DYES = {
    "STAR RED": ("Exc 640", 650e-9, 720e-9),
    "STAR ORANGE": ("Exc 561", 580e-9, 630e-9),
}


def sted_sample() -> list[LayerData]:
    return read_layers(_sample_folder() / _write_sted())


def volume_sample() -> list[LayerData]:
    return read_layers(_sample_folder() / _write_volume())


@cache
def _sample_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="napari-scopeio-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _write_sted() -> str:
    rng = np.random.default_rng(7)
    structures = (specimens.filaments(rng, _STED_SIDE), specimens.rings(rng, _STED_SIDE))
    images = []
    for number, (mode, sigma, peak) in enumerate((("STED", 1.1, 45), ("confocal", 5.2, 110))):
        for dye, structure in zip(_DYES, structures, strict=True):
            channel = f"{dye} {mode}, synthetic"
            counts = specimens.photons(rng, specimens.blur(structure, sigma), peak, 0.4)
            image = Image.from_array(
                counts,
                scale=(_STED_PIXEL, _STED_PIXEL),
                name=f"{channel} {{{number}}}",
                display=Display(limits=(0, 0.8 * peak)),
            )
            tags = {"imspector": to_xml(_settings(channel, dye, mode == "STED")).encode()}
            images.append(replace(image, metadata={"tags": Tags(tags, channel), "comment": _NOTE}))
    write(_sample_folder() / "synthetic-sted.obf", images)
    return "synthetic-sted.obf"


def _settings(channel: str, dye: str, is_sted: bool) -> dict[str, Any]:
    """Made-up values, in the places where Imspector keeps them."""
    excitation, shortest, longest = _DYES[dye]
    powers = {excitation: 8.0 if is_sted else 2.5, "STED 775": 35.0 * is_sted}
    lasers = [
        {
            "id": name,
            "active": bool(powers.get(name)),
            "power": {"calibrated": powers.get(name, 0.0), "units_used": "%"},
        }
        for name in _LASERS
    ]
    detection = {"detector": "APD", "spectral_range": {"min": shortest, "max": longest}}
    channels = [{"name": channel, "dwelltime": 1e-5, "lasers": lasers, "detsel": detection}]
    devices = [{"id": name, "name": name, "wavelength": value} for name, value in _LASERS.items()]
    return {
        "doc": {
            "ExpControl": {"measurement": {"channels": channels}},
            "Microscope": {"light_path": {"objlens": "100× NA 1.4 oil (synthetic)"}},
            "Pinhole": {"size_used": 6e-5, "size_used_au": 0.9},
            "easyCommander": {"meas_config": {"dye_steps": [{"dye": name} for name in _DYES]}},
        },
        "hwr": {"ExpControl": {"devices": {"lasers": {"lasers": devices}}}},
    }


@cache
def _write_volume() -> str:
    rng = np.random.default_rng(11)
    densities = specimens.tissue(rng, (32, 448, 448), z_step=3.0)
    looks = (
        ("nuclei", (0.1, 0.55, 1.0), "405", "450"),
        ("membranes", (1.0, 0.6, 0.1), "561", "590"),
    )
    images = []
    for density, (name, color, excitation, emission) in zip(densities, looks, strict=True):
        image = Image.from_array(
            specimens.photons(rng, density, 160, 3),
            scale=(0.75, 0.25, 0.25),
            name=f"Synthetic {name}",
            display=Display(color=color, limits=(6, 180)),
        )
        channel = {
            "Description": _NOTE,
            "LSMExcitationWavelength": excitation,
            "LSMEmissionWavelength": emission,
        }
        info = {"Image": {"Description": _NOTE, "LensPower": "40", "NumericalAperture": "1.1"}}
        images.append(replace(image, metadata={"channel": channel, "info": info}))
    write(_sample_folder() / "synthetic-tissue.ims", images)
    return "synthetic-tissue.ims"
