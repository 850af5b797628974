"""Joining files as separate images that keep their positions, as stitching programs expect."""

from collections.abc import Sequence
from dataclasses import replace

from .._errors import ScopeioError
from .._units import MICROMETRE
from .axis import unique_name
from .file import File
from .image import Image
from .placing import shifted
from .views import axis_named


def as_series(files: Sequence[File], notices: list[str]) -> list[Image]:
    """List the images of all files, each named ``file/image``, such as ``tile 3/DAPI``."""
    for file in files:
        if not file.images:
            raise ScopeioError(f"{file.path}: it cannot be joined, since it holds no images")
    firsts = [file.images[0] for file in files]
    has_places = len(set(map(_corner, firsts))) > 1
    stages = {_stage(image) for image in firsts}
    is_by_stage = not has_places and None not in stages and len(stages) > 1
    if is_by_stage:
        notices.append(
            "the images differ only in their stage positions, so those are added to X and Y"
        )
    elif not has_places:
        notices.append("the files state no different places, so their images lie on each other")
    images: list[Image] = []
    stems: set[str] = set()
    numbers: dict[tuple[str, int], int] = {}
    for file in files:
        stems.add(stem := unique_name(file.path.stem.removesuffix(".ome"), stems))
        for image in map(_on_stage, file.images) if is_by_stage else file.images:
            number = numbers.setdefault((stem, image._acquisition), len(numbers))
            name = stem if image.name == stem else f"{stem}/{image.name}"
            images.append(replace(image, name=name, _acquisition=number))
    return images


def _corner(image: Image) -> tuple[str, ...]:
    return tuple(f"{axis_named(image, name).origin or 0:.6g}" for name in "YX")


def _stage(image: Image) -> tuple[float, float] | None:
    stage = image.metadata.get("acquisition", {}).get("stage_position_um", {})
    is_known = all(n in stage and axis_named(image, n).unit == MICROMETRE for n in "YX")
    return (stage["Y"], stage["X"]) if is_known else None


def _on_stage(image: Image) -> Image:
    shifts = dict(zip("YX", _stage(image) or (), strict=False))
    return replace(image, axes=shifted(image.axes, shifts))
