"""What the Summary says about spots, tracks, surfaces, filaments and localisations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._model import (
    Filaments,
    File,
    Localisations,
    MeasurementPoints,
    SceneObject,
    Spots,
    Surface,
    Tracks,
)
from ..._model.objects import TRACK_ID, counts_of, has_depth, kind_of, track_numbers
from ..._model.views import axis_named
from ..._text import summary
from ..._units import MICROMETRE, SECOND, quantity_text
from ..colormaps import finite_range

Facts = Iterator[tuple[Any, ...]]

_NO_STATISTICS = {"ID", TRACK_ID}
_LISTED_POINTS = 12


def object_facts(file: File, item: SceneObject) -> Facts:
    """The Summary's rows for an object, as labels and values. Never builds a surface's mesh."""
    if isinstance(item, Localisations):
        yield from _minflux_facts(item)
        return
    yield "Kind", kind_of(item)
    unit = axis_named(file.images[0], "X").unit if file.images else None
    if isinstance(item, Tracks):
        yield "Tracks", f"{len(np.unique(track_numbers(item))):,}"
    yield from _counts(item)
    if isinstance(item, Spots):
        yield "Diameter", _range_text(2 * item.radii, unit)
    elif isinstance(item, Filaments):
        first, second = item.vertices[item.edges.T]
        yield "Total length", quantity_text(np.linalg.norm(second - first, axis=1).sum(), unit)
    elif isinstance(item, MeasurementPoints):
        for name, position in list(zip(item.names, item.positions, strict=True))[:_LISTED_POINTS]:
            parts = (f"{axis} {value:.4g}" for axis, value in zip("ZYX", position, strict=True))
            yield name or "Point", f"{', '.join(parts)} {unit or ''}".strip()
    for name, values in item.features.items():
        if name.partition(" [")[0] in ("Volume", "Area", "Track Length", "Track Duration"):
            yield name.replace("um^3", "µm³").replace("um^2", "µm²"), _range_text(values, None)
    if not isinstance(item, Surface) and (frames := len(np.unique(item.time_indices))) > 1:
        yield "Time points", frames
    if not isinstance(item, MeasurementPoints):
        names = [name for name in item.features if name not in _NO_STATISTICS]
        yield "Statistics", len(names) or "none stored", summary(names, 30, "\n")
    channels = [image.name for image in file.images if image._acquisition == 0]
    yield "Lies on", summary(channels, 6, ", ")


def _counts(item: SceneObject) -> Facts:
    for what, count in counts_of(item).items():
        yield what.capitalize(), f"{count:,}"


def _range_text(values: Any, unit: str | None) -> str:
    ends = finite_range(values) if values.dtype.kind in "iuf" else None
    return " to ".join(dict.fromkeys(quantity_text(end, unit) for end in ends or ()))


def _median(item: Localisations, name: str) -> float | None:
    values = item.features.get(name, np.empty(0))
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else None


def _minflux_facts(item: Localisations) -> Facts:
    yield from _counts(item)
    if not len(item.positions):
        return
    is_3d = has_depth(item.positions)
    kind = "probably tracking" if item.is_tracking else "probably imaging"
    yield "Kind", f"{2 + is_3d}D, {kind}", "The file does not say; long traces suggest tracking."
    lengths = np.unique(item.features["tid"], return_counts=True)[1]
    yield "Per trace", f"{np.median(lengths):g} localisations (median)"
    if times := finite_range(item.features["tim"]):
        yield "Duration", quantity_text(times[1] - times[0], SECOND)
    for name, values in list(zip("ZYX", item.positions.T, strict=True))[not is_3d :]:
        hover = "As stored, and not corrected for refractive index." if name == "Z" else ""
        yield name, _range_text(values, MICROMETRE), hover
    rate, ratio, photons = (_median(item, name) for name in ("efo", "cfr", "eco"))
    yield "efo", rate and f"{rate / 1000:.4g} kHz (median)", "The photon rate at the offsets."
    yield "eco", photons and f"{photons:g} photons (median)", "The count at the offsets."
    yield "cfr", ratio and f"{ratio:.3g} (median)", "The centre frequency ratio."
    yield "Features", ", ".join(item.features)
