"""The options that give a step to axes that have none."""

import math
import re
from argparse import ArgumentTypeError
from dataclasses import replace

from .._model import File
from .._model.steps import with_steps
from .._model.views import axis_named
from .._units import MICROMETRE, SECOND, parse_unit
from .options import Options

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE)


def _step(text: str, unit: str) -> float:
    match = _QUANTITY.fullmatch(text)
    if match and (parsed := parse_unit(match[2] or unit)):
        model_unit, factor = parsed.to_model()
        if model_unit == unit and 0 < (step := float(match[1]) * factor) < math.inf:
            return float(f"{step:.15g}")
    raise ArgumentTypeError(f"{text!r} is not a step above 0, in {unit} or with its own unit")


def voxel_size(text: str) -> dict[str, float]:
    parts = text.split(",")
    if len(parts) not in (2, 3):
        raise ArgumentTypeError("give Z,Y,X or Y,X with commas between, such as 2,0.25,0.25")
    if len({part.rstrip()[-1:].isalpha() for part in parts}) > 1:
        raise ArgumentTypeError("give each size its unit, or none of them, which means µm")
    return dict(zip("ZYX"[-len(parts) :], (_step(p, MICROMETRE) for p in parts), strict=True))


def time_step(text: str) -> dict[str, float]:
    return {"T": _step(text, SECOND)}


def applied(file: File, options: Options) -> File:
    steps = {**(options.voxel_size or {}), **(options.time_step or {})}
    if not steps:
        return file
    notices = list(file.notices)
    if "T" in steps and all(axis_named(image, "T").size == 1 for image in file.images):
        notices.append("it has one time point, so --time-step does nothing; plain pages count as Z")
    images = tuple(with_steps(image, steps, options.join, notices) for image in file.images)
    return replace(file, images=images, notices=tuple(dict.fromkeys(notices)))
