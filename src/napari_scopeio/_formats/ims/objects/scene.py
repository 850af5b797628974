"""The objects in the groups Scene8 and Scene."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from ...._decoding import warning_of_guesses
from ...._errors import ScopeioError
from ...._model import Image, Scene, SceneObject, Skipped
from ...._storage.arrays.source import make_token
from .. import info
from ..hdf.nodes import Node, Store
from . import items, owners, without_image
from .filaments import read_filaments
from .groups import Found, Group, skipping
from .spots import read_spots
from .surfaces import read_mesh, read_octrees

SCENES = ("Scene8", "Scene")
MEASUREMENT_IDENTITY = "measurement {}"

_DIFFUSE_COLOR = re.compile(r'mDiffusion="([^"]{0,100})"')
_UNDECODED_KINDS = {
    "MegaSurfaces": "surfaces of this layout",
    "Surfaces": "surfaces of this layout",
    "Cells": "cells",
}
# These kinds are listed last, since scripts rely on the indices of spots and meshes.
_LAST_KINDS = ("MegaSurfaces", "Filaments")

_Versions = list[tuple[str, Node]]


@dataclass(frozen=True, eq=False)
class StoredScene:
    """The objects of a file, still unread, and the image that they lie on."""

    store: Store
    factor: float
    """Converts lengths to µm."""
    images: tuple[Image, ...]
    image_section: Mapping[str, str]
    unknown_parts: tuple[str, ...] = ()
    """Root members and attributes that we do not read. They may describe the image."""
    spans_images: bool = False
    """Whether any object lies on an image other than the first."""

    @property
    def channels(self) -> list[Image]:
        return [image for image in self.images if not image._acquisition]

    def key(self, identity: str) -> str:
        return f"{make_token(self.store.file.version)} {identity}"

    def read(self) -> Scene:
        """Read all objects, listing faulty ones as skipped."""
        found: Found = []
        try:
            with warning_of_guesses(self.store.file.path), self.store.open() as root:
                lists = list(_item_lists(root, found))
                looks = {item.identity: item for each in reversed(lists) for item in each}
                objects = _versions_by_object(root, found).items()
                for identity, versions in sorted(objects, key=lambda pair: _is_last(pair[1])):
                    found += self._best_version(versions, identity, looks.get(identity))
                found += next(filter(None, map(self._measurements, lists)), [])
                if not self.images:
                    self._give_grid(root, [x for x in found if not isinstance(x, Skipped)])
        except ScopeioError as error:
            found.append(Skipped("Scene", str(error), is_damaged=True))
        return Scene(
            tuple(item for item in found if not isinstance(item, Skipped)),
            tuple(item for item in found if isinstance(item, Skipped)),
        )

    def _give_grid(self, root: Node, objects: list[SceneObject]) -> None:
        has_unit = info.micrometres_per_unit(self.image_section) is not None
        grid = without_image.stand_in(root, SCENES, objects, has_unit)
        for item in objects:
            vars(item)["_image"] = grid  # set in place: `replace` would build a surface's mesh

    def _best_version(self, versions: _Versions, identity: str, item: items.Item | None) -> Found:
        failures: Found = []
        for path, node in versions:
            name = path.rpartition("/")[2]
            with skipping(name, failures):
                name = node.text("Name") or name
            with skipping(name, failures):
                decode = _decoder(_kind(path), node)
                if decode is None:
                    what = _UNDECODED_KINDS.get(_kind(path), "objects of this kind")
                    failures.append(Skipped(name, f"{what} are not read; Imaris shows them"))
                    continue
                material = _DIFFUSE_COLOR.search(node.text("Material") or "")
                image = owners.image_named(node.text(owners.KEY), self.images)
                common = {
                    "_key": self.key(identity),
                    "_image": image,
                    "name": name,
                    "color": (item and item.color) or items.color_in(material and material[1]),
                    "is_visible": item is None or item.is_visible,
                }
                decoded = decode(Group(node, path, self.store, image, self.factor, common))
                damage = [x for x in failures if isinstance(x, Skipped) and x.is_damaged]
                if damage and all(isinstance(part, Skipped) for part in decoded):
                    break
                return [*decoded, *(replace(x, name=f"{name} (newer copy)") for x in damage)]
        return failures[:1]

    def _measurements(self, listed: list[items.Item]) -> Found:
        found: Found = []
        for number, item in enumerate(x for x in listed if x.element.tag == items.MEASUREMENT):
            name = item.element.findtext(f"{items.COMPONENT}/name") or "Measurement Points"
            fields = {
                "name": name,
                "_key": self.key(MEASUREMENT_IDENTITY.format(number)),
                "_image": owners.image_named(item.element.get(owners.KEY), self.images),
            }
            if item.element.find("Point") is not None:
                with skipping(name, found):
                    found.append(items.measurement_points(item, self.factor, **fields))
        return found


def _item_lists(root: Node, found: Found) -> Iterator[list[items.Item]]:
    for name in SCENES:
        with skipping(f"{name} colours and measurement points", found):
            scene = root.get(name)
            if scene and (document := items.read_document(scene)) is not None:
                yield list(items.items_in(document))


def _kind(path: str) -> str:
    return path.rpartition("/")[2].rstrip("0123456789")


def _is_last(versions: _Versions) -> bool:
    return _kind(versions[0][0]) in _LAST_KINDS


def _versions_by_object(root: Node, found: Found) -> dict[str, _Versions]:
    """Find the groups that describe each object. The newer one, from Scene8, comes first."""
    versions: dict[str, _Versions] = {}
    for scene in SCENES:
        with skipping(scene, found):
            content = root.get(f"{scene}/Content")
            groups = [pair for pair in content.children() if pair[1].is_group] if content else []
            unmatched = dict(versions)
            for key, group in sorted(groups, key=lambda pair: (len(pair[0]), pair[0])):
                identity = group.text("Id") or key
                if unmatched.pop(identity, None) is None and identity in versions:
                    identity = f"{scene}/{key}"
                versions.setdefault(identity, []).append((f"{scene}/Content/{key}", group))
    return versions


def _decoder(kind: str, node: Node) -> Callable[[Group], Found] | None:
    if kind == "Surfaces" and "Vertices" in node.names:
        return read_mesh
    if kind == "MegaSurfaces" and "SurfaceModel" in node.names:
        return read_octrees
    return {"Points": read_spots, "Filaments": read_filaments}.get(kind)
