"""Read and write Imspector OBF/MSR/DBL, Imaris IMS and Axon ARF files."""

from ._api import imread, read, write
from ._errors import ScopeioError, ScopeioWarning
from ._model import Axis, Display, File, Image, Skipped, Spots, Surface, Tracks

__all__ = [
    "Axis",
    "Display",
    "File",
    "Image",
    "ScopeioError",
    "ScopeioWarning",
    "Skipped",
    "Spots",
    "Surface",
    "Tracks",
    "imread",
    "read",
    "write",
]
