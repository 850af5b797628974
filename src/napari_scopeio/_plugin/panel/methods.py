"""A paragraph for the methods section of a paper, with only the facts that the file records."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..._model import File, Image, Localisations
from ..._model.acquisitions import acquisitions_in
from ..._model.axis import NOTICEABLY_UNEVEN, SPATIAL, is_lifetime, is_uneven
from ..._model.inventory import laser_text, voxel_text
from ..._model.objects import counts_of, has_depth, kind_of
from ..._text import one_line
from ..._units import SECOND, quantity_text
from . import facts


def methods_paragraph(file: File) -> str:
    """Describe how the file's images were recorded, for the methods section of a paper.

    The text is one line without tabs and starts with a word, so a spreadsheet never reads a
    formula.
    """
    # Acquisitions with the same settings, such as tiles, are described once.
    alike: dict[tuple[str, ...], list[list[Image]]] = {}
    for images in acquisitions_in(file):
        texts = (_channel_details(_settings(image)) for image in images)
        alike.setdefault((_how_recorded(images[0]), *texts), []).append(images)
    sentences = []
    for (how, *details), acquisitions in alike.items():
        count = len(acquisitions)
        sentences.append(f"{'An image was' if count == 1 else f'{count} images were'} {how}.")
        channels = [
            " / ".join(dict.fromkeys(f"“{image.name}”" for image in images))
            + (f" ({text})" if text else "")
            for text, *images in zip(details, *acquisitions, strict=True)
        ]
        verb = "channel was" if len(channels) == 1 else "channels were"
        sentences.append(f"The {verb} {_listed(channels)}.")
    sentences += _object_sentences(file)
    programs = (_settings(image).get("software") for image in file.images)
    sentences += [f"The software was {name}." for name in dict.fromkeys(programs) if name]
    return one_line(" ".join(sentences).replace("\u00a0", " "))


def _settings(image: Image) -> Mapping[str, Any]:
    settings: Mapping[str, Any] = image.metadata.get("acquisition", {})
    return settings


def _listed(items: Iterable[Any]) -> str:
    *others, last = [*filter(None, items)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _how_recorded(image: Image) -> str:
    settings = _settings(image)
    mode, objective = settings.get("microscope_mode"), settings.get("objective")
    pinhole = facts.pinhole_text({k: v for k, v in settings.items() if k != "pinhole"})
    optics = _listed(
        [objective and f"the objective {objective}", pinhole and f"a pinhole of {pinhole}"]
    )
    parts = ["recorded", mode and f"in the mode {mode}", optics and f"with {optics},"]
    return " ".join(filter(None, [*parts, "in", _listed(_sampling(image))]))


def _sampling(image: Image) -> Iterator[str]:
    spatial = [axis for axis in image.axes if axis.name in SPATIAL]
    if spatial:
        sizes = " × ".join(str(axis.size) for axis in spatial)
        steps = voxel_text(image.axes) or f"({', '.join(axis.name for axis in spatial)})"
        of = "" if steps.startswith("(") else "of "
        yield f"{sizes} {'voxels' if len(spatial) == 3 else 'pixels'} {of}{steps}"
    for axis in image.axes:
        if axis.name in (*SPATIAL, "S"):
            continue
        step = axis.scale and axis.unit and quantity_text(abs(axis.scale), axis.unit)
        if is_lifetime(axis):
            yield f"{axis.size} lifetime bins" + (f" of {step}" if step else "")
            continue
        what = "time points" if axis.name == "T" else f"steps of {axis.name}"
        mean = " on average" if is_uneven(axis, NOTICEABLY_UNEVEN) else ""
        yield f"{axis.size} {what}" + (f" {step} apart{mean}" if step else "")


def _channel_details(settings: Mapping[str, Any]) -> str:
    lasers: Sequence[Mapping[str, Any]] = settings.get("lasers", [])
    lit = [laser_text(x) for x in lasers if x["active"] and x.get("power") != 0]
    dye, emission, dwell_time, gate, lines = map(
        settings.get, ("dye", "emission_nm", "dwell_time_s", "gate_ns", "line_accumulation")
    )
    detector = facts.detector_text(settings)
    parts: list[Any] = [
        dye and f"dye {dye}",
        lit and f"{'laser' if len(lit) == 1 else 'lasers'} {_listed(lit)}",
        emission and f"emission {emission:.4g} nm",
        detector and f"detection {detector}",
        gate and f"time gating {facts.gate_text(gate)}",
        dwell_time and f"dwell time {quantity_text(dwell_time, SECOND)}",
        lines and f"line accumulation {lines}",
    ]
    return "; ".join(filter(None, parts))


def _object_sentences(file: File) -> Iterator[str]:
    imaris = []
    for item in file.objects:
        counts = [f"{count:,} {what}" for what, count in counts_of(item).items()]
        if isinstance(item, Localisations):
            kind = f"{2 + has_depth(item.positions)}D MINFLUX data set"
            yield f"The {kind} “{item.name}” has {' in '.join(counts)}."
        else:
            imaris.append(f"“{item.name}” ({kind_of(item)})")
    if imaris:
        yield f"The file holds the objects {_listed(imaris)}."
