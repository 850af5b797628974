"""The options `voxel_size` and `time_step`, which set the pixel spacing of axes."""

import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import partial

from .._model import File, Scene, Skipped
from .._model.acquisitions import is_same_grid
from .._model.steps import with_steps
from .._model.views import axis_named
from .._units import MICROMETRE, SECOND, parse_unit

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE)


def _step(text: str, unit: str) -> float:
    match = _QUANTITY.fullmatch(text)
    if match and (parsed := parse_unit(match[2] or unit)):
        model_unit, factor = parsed.to_model()
        if model_unit == unit and 0 < (step := float(match[1]) * factor) < math.inf:
            return float(f"{step:.15g}")
    raise ValueError(f"{text!r} is not a step above 0, in {unit} or with its own unit")


def parse_voxel_size(given: str | Sequence[float | str]) -> dict[str, float]:
    parts = given.split(",") if isinstance(given, str) else list(map(str, given))
    if len(parts) not in (2, 3):
        raise ValueError("give Z,Y,X or Y,X with commas between, such as 2,0.25,0.25")
    if len({part.rstrip()[-1:].isalpha() for part in parts}) > 1:
        raise ValueError("give each size its unit, or none of them, which means µm")
    return dict(zip("ZYX"[-len(parts) :], (_step(p, MICROMETRE) for p in parts), strict=True))


def parse_time_step(given: str | float) -> dict[str, float]:
    return {"T": _step(str(given), SECOND)}


def calibrated(file: File, steps: Mapping[str, float], replaced: Container[str]) -> File:
    if not steps:
        return file
    notices = list(file.notices)
    if "T" in steps and all(axis_named(image, "T").size == 1 for image in file.images):
        notices.append("it has one time point, so --time-step does nothing; plain pages count as Z")
    images = tuple(with_steps(image, steps, replaced, notices) for image in file.images)
    new = replace(file, images=images, notices=tuple(dict.fromkeys(notices)))
    if all(map(is_same_grid, images, file.images)):
        return new
    return replace(new, _details=replace(file._details, load_scene=partial(_misfits, file)))


def _misfits(file: File) -> Scene:
    """Skip the Imaris objects: their coordinates no longer match the recalibrated pixels."""
    misfits = [item for item in file.objects if item._image]
    skipped = (Skipped(item.name, "its image was recalibrated") for item in misfits)
    kept = tuple(item for item in file.objects if item not in misfits)
    return Scene(kept, (*file._scene.skipped, *skipped))
