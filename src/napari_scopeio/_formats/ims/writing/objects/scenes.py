"""What one save does about objects: which are copied, which are written anew, which are lost."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

from ....._errors import PartError, ScopeioError
from ....._model import Image, MeasurementPoints, Scene, SceneObject, Spots, Tracks
from ....._model.internals import key_of
from ....._model.objects import are_equal, meshing_of
from ....._saving.channels import Volume
from ....._saving.job import Job
from ....._text import quoted, summary
from ...hdf.nodes import hdf5_errors
from ...objects.items import read_document
from ...objects.octrees.labels import SurfaceLabels
from ...objects.scene import SCENES, StoredScene
from ..sections import time_stamps
from . import kept
from .documents import SceneEditor, prefers_old_scene
from .linking import TrackedSpots, are_close, link, without_strays
from .spot_groups import Frame, write_group, write_old_group

_FIRST_SPOTS_ID = 200001
_Writable = Spots | Tracks | MeasurementPoints


class SceneWriter:
    def __init__(self, images: Sequence[Image], volumes: Sequence[Volume], job: Job) -> None:
        self._volumes, self._job = volumes, job
        self._left: dict[StoredScene, str] = {}
        self._kept: StoredScene | None = None
        for scene in kept.scenes_under(images) if job.keeps_scene else ():
            reason = kept.misfit(scene, volumes[0]) or _unreadable(scene)
            if reason or self._kept:
                self._left[scene] = reason or "an IMS file holds the scene of one source"
            else:
                self._kept = scene
        if self._kept and job.has_layers:
            self._drop_surface_labels(self._kept)

    def _drop_surface_labels(self, scene: StoredScene) -> None:
        """Their layer only shows the surfaces, which are kept, and so is no new channel."""
        channels = self._volumes[0].channels
        place = scene.store.file.location
        bases = (channel.pixels.base for channel in channels)
        shown = [isinstance(x, SurfaceLabels) and place in x.files() for x in bases]
        channels[:] = [each for each, is_shown in zip(channels, shown, strict=True) if not is_shown]

    @property
    def extents(self) -> dict[str, str]:
        return kept.extents(self._kept) if self._kept else {}

    def _frame(self) -> Frame:
        stamps = time_stamps(self._volumes[0].axes[0], self._volumes[0].start_time, self._job)
        factor = self._kept.factor if self._kept else 1.0
        return Frame(stamps, factor, self.extents.get("Unit") or "um")

    def write(self, file: Any) -> None:
        scene = self._copy(file)
        stored = scene.read().objects if scene and self._job.objects else ()
        originals = {(key_of(item), isinstance(item, Tracks)): item for item in stored}
        unclaimed = dict(originals)
        new: list[SceneObject] = []
        restyled = []
        for item in self._job.objects:
            original = unclaimed.pop((key_of(item), isinstance(item, Tracks)), None)
            if original is None or not _has_content_of(item, original):
                new.append(item)
            elif not isinstance(item, Tracks) and not _has_look_of(item, original):
                restyled.append(item)
        new = _with_partners(new, [*self._job.objects, *unclaimed.values()], originals)
        written = [item for item in new if isinstance(item, _Writable)]
        if written or restyled:
            owned = {key_of(item) for item in stored if not isinstance(item, Tracks)}
            with hdf5_errors():
                self._edit(file, self._frame(), written, restyled, owned)
        self._note_losses(written, [item for item in new if not isinstance(item, _Writable)])

    def _copy(self, file: Any) -> StoredScene | None:
        scene, volume = self._kept, self._volumes[0]
        if scene is None:
            return None
        try:
            with scene.store.open() as root:
                kept.copy_scene(root, file, self._volumes)
        except ScopeioError as error:
            self._left[scene] = f"they cannot be copied: {error}"
            return None
        if not kept.has_same_channels(scene, volume) and _names(scene.read()):
            self._job.note("the objects are kept, but their statistics number the old channels")
        return scene

    def _editors(self, file: Any) -> dict[str, SceneEditor]:
        documents: dict[str, Element | None] = dict.fromkeys(SCENES)
        if self._kept and self._kept not in self._left:
            with self._kept.store.open() as root:
                found = {name: scene for name in SCENES if (scene := root.get(name))}
                try:
                    documents |= {name: read_document(scene) for name, scene in found.items()}
                except PartError as error:
                    raise PartError(
                        f"no object can be added to the source's scene, since {error}; "
                        "save without new or edited objects"
                    ) from error
        # A new Scene8 would hide the objects that only Scene has.
        has_old_objects = "Scene8" not in file and len(file.get("Scene/Content", ()))
        if has_old_objects and not prefers_old_scene(documents["Scene"]):
            del documents["Scene8"]
            self._job.note("spots are saved without features, as the source's scene is too old")
        return {name: SceneEditor(file, name, each) for name, each in documents.items()}

    def _edit(
        self,
        file: Any,
        frame: Frame,
        written: Sequence[SceneObject],
        restyled: Sequence[SceneObject],
        owned: set[str | None],
    ) -> None:
        editors = self._editors(file)

        def claim(item: SceneObject) -> str | None:
            """The Id of the stored object that this one replaces. A second copy gets none."""
            key = key_of(item)
            if key is None or key not in owned:
                return None
            owned.remove(key)
            return key.partition(" ")[2]

        for item in self._job.objects:
            is_copied = item not in written and not isinstance(item, Tracks)
            if is_copied and (old := claim(item)) and item in restyled:
                for editor in editors.values():
                    editor.restyle(old, item)
        texts = [text for editor in editors.values() for text in editor.identities().values()]
        taken = {int(text) for text in texts if text.isdecimal()}
        for group in self._linked(written, len(frame.stamps)):
            old = claim(group.spots)
            is_reused = old is not None and old.isdecimal() and len(group.spots.radii)
            identity = int(old or 0) if is_reused else _free_identity(taken)
            for name, editor in editors.items():
                if old and not is_reused:
                    editor.remove(old)
                if len(group.spots.radii):
                    write = write_group if name == "Scene8" else write_old_group
                    write(editor.spots_group(identity, group.spots), group, identity, frame)
        for item in (item for item in written if isinstance(item, MeasurementPoints)):
            old = claim(item)
            for editor in editors.values():
                editor.remove(old or "")
                if item.names:
                    editor.add_measurement(item, frame.factor)
        for editor in editors.values():
            editor.finish()

    def _linked(self, written: Sequence[SceneObject], frame_count: int) -> list[TrackedSpots]:
        spots = [item for item in written if isinstance(item, Spots)]
        tracks = [item for item in written if isinstance(item, Tracks) and len(item.positions)]
        groups = []
        radius = 2 * (self._volumes[0].axes[-1].scale or 1.0)
        for group in link(spots, tracks, radius, self._job.note):
            groups.append(without_strays(group, frame_count))
            if strays := len(group.spots.radii) - len(groups[-1].spots.radii):
                self._job.note(
                    f"{strays} spots of {quoted(group.spots.name)} are left out, since they have "
                    "no position or lie outside the image's time points"
                )
        return groups

    def _note_losses(self, written: Sequence[SceneObject], lost: Sequence[SceneObject]) -> None:
        saved, named = {key_of(item) for item in written}, set()
        for scene, reason in self._left.items():
            content = scene.read()
            left = [
                item
                for item in content.objects
                if key_of(item) not in saved or not isinstance(item, _Writable)
            ]
            named |= {key_of(item) for item in left}
            if names := _names(content._replace(objects=tuple(left))):
                self._job.note(f"the objects {names} are left behind, because {reason}")
        if others := [item for item in lost if key_of(item) not in named]:
            self._job.note(
                f"the objects {_names(Scene(tuple(others)))} are left out: surfaces and filaments "
                "are saved only unchanged, with the image and the scene that they came from"
            )


def _names(scene: Scene) -> str:
    names = [*(item.name for item in scene.objects), *(part.name for part in scene.skipped)]
    return summary([*map(quoted, names)], separator=", ")


def _unreadable(scene: StoredScene) -> str | None:
    try:
        with scene.store.file.open():
            return None
    except ScopeioError as error:
        return str(error)


def _free_identity(taken: set[int]) -> int:
    identity = _FIRST_SPOTS_ID
    while identity in taken:
        identity += 1
    taken.add(identity)
    return identity


def _with_partners(
    new: list[SceneObject],
    known: Sequence[SceneObject],
    originals: dict[tuple[str | None, bool], SceneObject],
) -> list[SceneObject]:
    """Spots and their tracks are one group, so an edit of either writes both anew."""
    result = list(new)
    for item in new:
        wanted = Spots if isinstance(item, Tracks) else Tracks
        is_stored = isinstance(originals.get((key_of(item), False)), Spots)
        partners = [x for x in known if isinstance(x, wanted) and key_of(x) == key_of(item)]
        is_first = (
            next((x for x in known if type(x) is type(item) and key_of(x) == key_of(item)), None)
            is item
        )
        if is_stored and is_first and partners and partners[0] not in result:
            result.append(partners[0])
    return result


def _has_look_of(item: SceneObject, original: SceneObject) -> bool:
    return item.name == original.name and are_close(item.color or (), original.color or ())


def _has_content_of(item: Any, original: Any) -> bool:
    if not isinstance(item, _Writable):
        parts = ("vertices", "faces", "edges", "radii")
        # A mesh that is made on first use cannot have been replaced.
        is_deferred = meshing_of(item) is not None
        return is_deferred or all(
            are_close(getattr(item, x, 0), getattr(original, x, 0)) for x in parts
        )
    fields = ("positions", "time_indices", "branch_ids" if isinstance(item, Tracks) else "radii")
    return (
        all(are_close(getattr(item, name), getattr(original, name)) for name in fields)
        and getattr(item, "parents", None) == getattr(original, "parents", None)
        and item.features.keys() == original.features.keys()
        and all(are_equal(item.features[name], x) for name, x in original.features.items())
    )
