"""Which file type File > Save proposes, and which writer a typed name goes to.

This applies only if one of the layers came from our reader, or lies on an image that did.
"""

from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Tracks
from napari.utils.notifications import show_warning
from npe2 import PluginManager

from ..._errors import with_place
from ..._formats import FORMATS, Format, format_by_extension
from ..._model import Image as ModelImage
from ..._model import Localisations
from ..._storage.arrays.lazy import LazyArray
from ..layer_axes import unit_name
from ..napari_private import steer_saving
from ..provenance import PLUGIN, provenance_in
from ..viewing.viewer_listener import layers_beside

_FORMAT_NAMED = {row.name: row for row in FORMATS}
_IMS, _OBF = _FORMAT_NAMED["IMS"], _FORMAT_NAMED["OBF"]
_MOST_IMS_AXES = 4


def take_part_in_saving() -> None:
    steer_saving(_in_order, _writer_for, PLUGIN)


def _is_picture(layer: Any) -> bool:
    return isinstance(layer, Image | Labels)


def _is_ours(layer: Any) -> bool:
    if provenance_in(layer.metadata) or isinstance(layer.data, LazyArray):
        return True
    images = filter(_is_picture, layers_beside(layer.metadata))
    return any(provenance_in(image.metadata) and _lies_on(layer, image) for image in images)


def _lies_on(layer: Any, image: Any) -> bool:
    """Whether a layer overlaps an image and, if it has pixels, shares its step or unit."""
    (low, high), (image_low, image_high) = layer.extent.world[:, -2:], image.extent.world[:, -2:]
    has_its_steps = np.allclose(layer.extent.step[-2:], image.extent.step[-2:], rtol=1e-6, atol=0)
    has_its_unit = unit_name(layer.units[-1]) is not None and layer.units[-1] == image.units[-1]
    is_apart = (low > image_high).any() or (high < image_low).any()
    return (has_its_steps or has_its_unit or not _is_picture(layer)) and not is_apart


def _our_writers() -> dict[Format, Any]:
    """One writer for each format, though the manifest may list several for a format."""
    writers = PluginManager.instance().get_manifest(PLUGIN).contributions.writers or ()
    rows = (format_by_extension(Path("name" + each.filename_extensions[0])) for each in writers)
    return {row: writer for row, writer in zip(rows, writers, strict=True) if row}


def _proposed_format(layers: Sequence[Any]) -> Format:
    """IMS if there are objects; else the source's format if it can hold the layers; else OBF."""
    provenances = [provenance_in(layer.metadata) for layer in layers]
    has_minflux = False
    for layer, provenance in zip(layers, provenances, strict=True):
        item = provenance and provenance.item
        if isinstance(item, Localisations):
            has_minflux = True
        elif isinstance(layer, Points | Tracks) or (item and not isinstance(item, ModelImage)):
            return _IMS
    if not any(provenances):
        provenances = [provenance_in(layer.metadata) for layer in layers_beside(layers[0].metadata)]
    names = {provenance.file.format for provenance in provenances if provenance}
    source = _FORMAT_NAMED.get(names.pop(), _OBF) if len(names) == 1 else _OBF
    rank = max(np.count_nonzero(x.level_shapes[0][: x.ndim] > 1) for x in layers if _is_picture(x))
    is_too_rich = has_minflux or (source is _IMS and rank > _MOST_IMS_AXES)
    return _OBF if is_too_rich or source.holds_one_image else source


def _in_order(layers: Sequence[Any], writers: list[Any]) -> list[Any]:
    if not any(map(_is_ours, layers)):
        return writers
    ours, others = _our_writers(), [each for each in writers if each.plugin_name != PLUGIN]
    if any(map(_is_picture, layers)):
        return [ours.pop(_proposed_format(layers)), *ours.values(), *others]
    # Our formats store objects only with an image, except MINFLUX data. So napari's writers, such
    # as CSV for points, mostly come first.
    items = (getattr(provenance_in(layer.metadata), "item", None) for layer in layers)
    if all(isinstance(item, Localisations) for item in items):
        return [*others, ours[_OBF]] if len(layers) == 1 else [ours[_OBF], *others]
    return [*others, ours[_IMS]]


def _writer_for(path: str, layers: Sequence[Any], writer: Any) -> Any:
    """Choose the writer by the file name's extension, whichever type the dialog shows."""
    if not any(map(_is_ours, layers)):
        return writer
    name, ours = Path(path).name.lower(), _our_writers()
    is_our_writer = writer is not None and writer.plugin_name == PLUGIN
    for ours_for_format in ours.values():
        if name.endswith(tuple(ours_for_format.filename_extensions)):
            return ours_for_format
    # This also finds our format for .tif and .zarr, extensions that other plugins write too.
    named = format_by_extension(Path(path))
    if is_our_writer and not named:
        writer = other_writer_for(path, [x.as_layer_data_tuple()[2] for x in layers]) or writer
    is_multiscale = len(layers) == 1 and getattr(layers[0], "multiscale", False)
    if not is_multiscale or (writer is not None and writer.plugin_name == PLUGIN):
        return writer
    # napari's own writer fails on multiscale data as TIFF, and leaves a broken file.
    if named or not Path(path).suffix:
        return ours[named or _FORMAT_NAMED["OME-TIFF"]]
    advice = "napari saves only the coarsest level in this format; OME-TIFF has all pixels"
    show_warning(with_place(advice, Path(path).name))
    return writer


def other_writer_for(path: str, kinds: Sequence[str]) -> Any:
    """The writer that napari would choose without our plugin, if it knows the name's extension."""
    manager, name = PluginManager.instance(), Path(path).name.lower()
    others = [each for each in manager.iter_compatible_writers(kinds) if each.plugin_name != PLUGIN]
    for writer in others:
        if name.endswith(tuple(each.lower() for each in writer.filename_extensions)):
            return writer
    patterns = (
        pattern.lower()
        for manifest in manager.iter_manifests()
        if manifest.name == "napari"
        for reader in manifest.contributions.readers or ()
        for pattern in reader.filename_patterns
    )
    is_known = any(fnmatch(name, pattern) for pattern in patterns)
    return next((each for each in others if is_known and each.filename_extensions), None)
