"""Whether the scene of a source file still fits the image being saved, and copying it."""

import re
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from ....._errors import PartError, ScopeioError
from ....._model import Image
from ....._model.axis import coordinates, same_geometry
from ....._model.views import axis_named
from ....._saving.channels import Channel, Volume
from ...hdf.nodes import Node, hdf5_errors
from ...objects.scene import SCENES, StoredScene

_EXTENT = re.compile(r"Ext(Min|Max)\d|Unit")
_DATA_SET_PARTS = ("DataSet", "DataSetInfo", "DataSetTimes", "Thumbnail")
_LINK_DEPTH = 4


def scenes_under(images: Sequence[Image]) -> list[StoredScene]:
    """The scenes of the images' source files, once each even if a file was opened twice."""
    scenes = (scene for image in images if isinstance(scene := image._scene, StoredScene))
    return list({scene.key(""): scene for scene in scenes}.values())


def saved_channels(scene: StoredScene, source: Image | None, volume: Volume) -> list[Channel]:
    """The volume's channels that come from the same file and DataSet as `source`."""
    number = source._acquisition if source else 0
    return [
        channel
        for channel in volume.channels
        if channel.image._acquisition == number
        and any(each.key("") == scene.key("") for each in scenes_under([channel.image]))
    ]


def misfit(scene: StoredScene, volume: Volume, source: Image | None = None) -> str | None:
    """Why the objects on `source`, by default the scene's first image, cannot go with a volume."""
    if not (channels := saved_channels(scene, source, volume)):
        return "they belong to an image that is not the file's first"
    source = source or scene.channels[0]
    time, *space = (axis_named(source, name) for name in "TZYX")
    if not all(map(same_geometry, space, volume.axes[1:])):
        return "the image's size, position or pixel size has changed"
    is_timed_alike = same_geometry(time, volume.axes[0]) and np.allclose(
        coordinates(time), coordinates(volume.axes[0]), rtol=0, atol=1e-6
    )
    if not is_timed_alike or volume.start_time != source.start_time:
        return "the image's times have changed"
    # A slice can reverse the pixels and leave their axes as they were.
    if any(pick.step < 0 for channel in channels for pick in channel.pixels.picks):
        return "the image has been flipped"
    return None


def has_same_channels(scene: StoredScene, volume: Volume) -> bool:
    """Whether the saved volume starts with all channels of the source IMS, in their order."""
    saved = [c.image.metadata.get("channel_index") for c in volume.channels]
    stored = [image.metadata["channel_index"] for image in scene.channels]
    return saved[: len(stored)] == stored


def extents(scene: StoredScene) -> dict[str, str]:
    """The extents and unit of the scene's image, verbatim, since its objects are in that unit."""
    return {key: text for key, text in scene.image_section.items() if _EXTENT.fullmatch(key)}


def copy_scene(root: Node, file: Any, volumes: Sequence[Volume]) -> None:
    """Copy the scenes, DataSetTimes and the cells' mask images. A failure copies nothing."""
    names = [*SCENES, "DataSetTimes"]
    for number in _mask_numbers(root):
        if number >= len(volumes):
            names += [f"{part}{number}" for part in _DATA_SET_PARTS]
        elif volumes[number].channels[0].image._acquisition != number:
            raise PartError("another image has taken the place of their cells' masks")
    found = {name: node for name in names if (node := root.get(name))}
    try:
        for name, node in found.items():
            _copy(node, file, name, _LINK_DEPTH)
    except BaseException:
        for name in found:
            file.pop(name, None)
        raise
    count = len(volumes)
    while f"DataSet{count}" in found:
        count += 1
    file.attrs.modify("NumberOfDataSets", [count])


def copy_unknown_parts(root: Node, file: Any, names: Sequence[str]) -> list[str]:
    """Copy root members and attributes by name. Return the names that could not be copied."""
    failed = []
    for name in names:
        try:
            with hdf5_errors():
                if name in root.names:
                    _copy(root.require(name), file, name, _LINK_DEPTH)
                else:
                    file.attrs[name] = root.item.attrs[name]
        except ScopeioError:
            file.pop(name, None)
            failed.append(name)
    return failed


def _mask_numbers(root: Node) -> list[int]:
    contents = filter(None, (root.get(f"{scene}/Content") for scene in SCENES))
    children = (pair for content in contents for pair in content.children())
    texts = {node.text("Id") or "" for name, node in children if name.startswith("ImageMasks")}
    return sorted(int(text) for text in texts if re.fullmatch(r"[1-9][0-9]{0,17}", text))


def _copy(node: Node, parent: Any, name: str, depth: int) -> None:
    """Copy with links replaced by what they lead to, so that the new file stands alone."""
    if not depth:
        raise PartError("their links run in a circle")
    linked: list[str] = []
    if node.is_group:
        paths: list[tuple[bytes, int]] = []
        node.item.id.links.visit(lambda path, link: paths.append((path, link.type)), info=True)
        linked = [path.decode() for path, kind in paths if kind != h5py.h5l.TYPE_HARD]
        members = [node.require(p.decode()) for p, kind in paths if kind == h5py.h5l.TYPE_HARD]
    else:
        members = [node]
    for member in members:
        if not member.is_group:
            member.require_own_data()
    h5py.h5o.copy(node.item.id, b".", parent.id, name.encode())
    for path in linked:
        del parent[name][path]
        if target := node.get(path):
            _copy(target, parent[name], path, depth - 1)
