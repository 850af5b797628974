"""Which images of a file go into which output."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._formats import output_format
from .._model import Acquisition, File, Image, Localisations, SceneObject, Skipped
from .._model.file import no_images_error, no_such_image_error
from .._model.fusing import fused_images
from .._model.objects_in_cut import saved_whole
from .._model.views import at_level
from .cropping import cropped
from .options import Options


@dataclass
class Output:
    target: Path
    images: list[Image] = field(default_factory=list)
    cuts: list[Acquisition] = field(default_factory=list)
    """The cropped acquisitions that `images` come from; empty without --crop."""

    @property
    def nbytes(self) -> int:
        return sum(image._sources[0].nbytes for image in self.images)


def plan_outputs(file: File, target: Path, options: Options, notes: list[str]) -> list[Output]:
    """One output file, or numbered ones if the format cannot hold the images together."""
    chosen = output_format(target)
    images = [at_level(image, options.level) for image in chosen_images(file, options.image, notes)]
    if options.fuse:
        images = fused_images(file, images, notes)
    cuts = cropped(file, images, options.crop) if options.crop else []
    images = [image for cut in cuts for image in cut._images] or images
    if chosen.name == "OBF" and not options.image:
        others = filter(None, map(stack_of, (*file.objects, *file.skipped)))
        images += others
        notes += (saved_whole(x) for x in file.objects if cuts and isinstance(x, Localisations))
        # Restore the file's stack order, except after a join (stack indices repeat) or a crop
        # (channels may have been reordered).
        if not (file._details.stacked_paths or cuts):
            images.sort(key=lambda image: image.metadata.get("stack_index", 0))
    if not images:
        raise no_images_error(file)
    # Most programs show only the first image of an IMS file.
    is_by_acquisition = chosen.name == "IMS" and options.join != "series"
    outputs: dict[int, Output] = {}
    cut_starting_with = {cut._images[0]: cut for cut in cuts}
    for index, image in enumerate(images):
        key = index if chosen.holds_one_image else image._acquisition * is_by_acquisition
        output = outputs.setdefault(key, Output(target))
        output.images.append(image)
        output.cuts += filter(None, [cut_starting_with.get(image)])
    for number, output in enumerate(outputs.values() if len(outputs) > 1 else ()):
        output.target = target.with_stem(f"{target.stem}_{number}")
    return list(outputs.values())


def stack_of(part: Skipped | SceneObject) -> Image | None:
    """Return the OBF stack that stores a curve or a MINFLUX data set, if there is one."""
    return part.curve if isinstance(part, Skipped) and part.curve else part._archive


def chosen_images(file: File, choices: Sequence[int | str], notes: list[str]) -> list[Image]:
    """Return the chosen images, or all without `choices`. A pattern adds no image twice."""
    images: list[Image] = []
    for choice in choices:
        if not is_pattern(file, choice):
            images += _named(file, choice) or [file[choice]]
        elif found := matching(file, str(choice)):
            images += [image for image in found if image not in images]
        else:
            notes.append(f"no image matches {choice!r}")
    if choices and not images:
        raise no_such_image_error(file, choices[0]) if file.images else no_images_error(file)
    return images or list(file.images)


def _named(file: File, choice: int | str) -> list[Image]:
    """Return the channels of the series named `choice`; none if an image has that name."""
    return [] if choice in file else [x for x in file if x.metadata.get("series") == choice]


def is_pattern(file: File, choice: int | str) -> bool:
    has_wildcard = isinstance(choice, str) and ("*" in choice or "?" in choice)
    return has_wildcard and choice not in file and not _named(file, choice)


def matching(file: File, pattern: str) -> list[Image]:
    """Match image names, or else series names, ignoring case.

    Brackets are literal, since stack names often contain them.
    """
    pattern = pattern.casefold().replace("[", "[[]")

    def matches(name: str) -> bool:
        return fnmatch.fnmatchcase(name.casefold(), pattern)

    by_name = [image for image in file if matches(image.name)]
    return by_name or [x for x in file if "series" in x.metadata and matches(x.metadata["series"])]
