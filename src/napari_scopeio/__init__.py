"""Read and write Imspector OBF/MSR/DBL, Imaris IMS and Axon ARF files."""

from ._api import imread, read, write
from ._batch.library import convert
from ._errors import ScopeioError, ScopeioWarning
from ._model import (
    Acquisition,
    Axis,
    Display,
    Filaments,
    File,
    Image,
    Localisations,
    MeasurementPoints,
    Skipped,
    Spots,
    Surface,
    Tracks,
)
from ._model.fusing import fuse
from ._model.lifetime.pictures import decay, lifetime_sum, mean_arrival_time

__all__ = [
    "Acquisition",
    "Axis",
    "Display",
    "Filaments",
    "File",
    "Image",
    "Localisations",
    "MeasurementPoints",
    "ScopeioError",
    "ScopeioWarning",
    "Skipped",
    "Spots",
    "Surface",
    "Tracks",
    "convert",
    "decay",
    "fuse",
    "imread",
    "lifetime_sum",
    "mean_arrival_time",
    "read",
    "write",
]


def __getattr__(name: str) -> str:
    if name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib.metadata import version  # slow to import, and seldom needed

    return version("napari-scopeio")
