"""What every format is read into and written from."""

from .acquisition import Acquisition
from .axis import Axis, StoredAxis
from .display import Color, Display
from .file import File, FileDetails, Scene, Skipped
from .image import Image
from .objects import (
    Filaments,
    Localisations,
    MeasurementPoints,
    SceneObject,
    Spots,
    Surface,
    Tracks,
)

__all__ = [
    "Acquisition",
    "Axis",
    "Color",
    "Display",
    "Filaments",
    "File",
    "FileDetails",
    "Image",
    "Localisations",
    "MeasurementPoints",
    "Scene",
    "SceneObject",
    "Skipped",
    "Spots",
    "StoredAxis",
    "Surface",
    "Tracks",
]
