"""Read and write Imspector OBF/MSR/DBL, Imaris IMS and Axon ARF files."""

from ._api import imread, read, write
from ._errors import ScopeioError, ScopeioWarning
from ._model import (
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
from ._model.lifetime.pictures import decay, lifetime_sum, mean_arrival_time

__all__ = [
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
    "decay",
    "imread",
    "lifetime_sum",
    "mean_arrival_time",
    "read",
    "write",
]
