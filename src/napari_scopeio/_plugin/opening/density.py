"""A picture of the density of MINFLUX localisations, as a layer."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.utils.notifications import show_warning
from numpy.typing import NDArray

from ..._model import File
from ..._model.localisations import density
from ..._text import escape_markup, summary
from ..provenance import KEY
from ..viewing.objects.rows import localisation_positions
from .arrival import add_parts


def add_density(
    viewer: ViewerModel, layer: Any, is_shown: NDArray[np.bool_], pixel_nm: float
) -> None:
    provenance = layer.metadata[KEY]
    name = provenance.item.name if layer.name == provenance.name else layer.name
    image = density(name, localisation_positions(layer)[is_shown], pixel_nm)
    file = File(
        path=provenance.file.path, format=provenance.file.format, images=(image,), metadata={}
    )
    count = len(viewer.layers)
    if notices := add_parts(file, viewer, [image]):
        show_warning(escape_markup(summary(notices)))
    for picture in viewer.layers[count:]:
        picture.colormap = "inferno"
