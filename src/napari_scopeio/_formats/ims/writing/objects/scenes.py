"""What one save does about objects: which are copied, which are written anew, which are lost."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....._errors import PartError, ScopeioError
from ....._model import Image, Localisations, MeasurementPoints, Scene, SceneObject, Spots, Tracks
from ....._model.axis import coordinates
from ....._model.cutting import cut_rows
from ....._model.objects import SAME_PLACE, are_equal, meshing_of
from ....._saving.account import Part
from ....._saving.channels import Volume
from ....._saving.job import Job
from ....._text import quoted, summary
from ...hdf.nodes import hdf5_errors
from ...objects import owners
from ...objects.items import read_document
from ...objects.octrees.labels import SurfaceLabels
from ...objects.scene import SCENES, StoredScene
from ..sections import time_stamps
from . import kept
from .documents import SceneEditor, prefers_old_scene
from .linking import TrackedSpots, keep_own_ids, link, losses, without_strays
from .placing import in_stored_frames, owners_of
from .spot_groups import Frame, write_group, write_old_group

_FIRST_SPOTS_ID = 200001
_Writable = Spots | Tracks | MeasurementPoints
_Identity = tuple[str | None, bool]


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
        """Do not save a surface's labels layer as a channel: the surface itself is copied."""
        channels = self._volumes[0].channels
        place = scene.store.file.location
        bases = (channel.pixels.base for channel in channels)
        shown = [isinstance(x, SurfaceLabels) and place in x.files() for x in bases]
        for channel in itertools.compress(channels, shown):
            self._job.account.tick(channel.image, *Part)
        channels[:] = [each for each, is_shown in zip(channels, shown, strict=True) if not is_shown]

    @property
    def extents(self) -> dict[str, str]:
        return kept.extents(self._kept) if self._kept else {}

    def _frame(self, volume: Volume) -> Frame:
        stamps = time_stamps(volume.axes[0], volume.start_time, self._job)
        factor = self._kept.factor if self._kept else 1.0
        is_first = volume is self._volumes[0]
        owner = None if is_first else owners.text_for(volume.axes, volume.start_time)
        return Frame(stamps, factor, self.extents.get("Unit") or "um", owner)

    def write(self, file: Any) -> None:
        scene = self._copy(file)
        objects: list[SceneObject] = [
            item for item in self._job.objects if not isinstance(item, Localisations)
        ]
        self._job.account.tick_objects(*objects)
        objects = [in_stored_frames(x) if isinstance(x, _Writable) else x for x in objects]
        objects += self._unlisted(scene, set(map(_identity, objects)))
        stored = scene.read().objects if scene and objects else ()
        originals = {_identity(item): item for item in stored}
        unclaimed = dict(originals)
        volume_of = owners_of([*objects, *stored], self._volumes)
        new: list[SceneObject] = []
        restyled = []
        for item in objects:
            original = unclaimed.pop(_identity(item), None)
            is_with_its_image = original is not None and volume_of[original] is volume_of[item]
            if not (is_with_its_image and _has_content_of(item, original, _pixel(volume_of[item]))):
                new.append(item)
            elif not isinstance(item, Tracks) and not _has_look_of(item, original):
                restyled.append(item)
        new = _with_partners(new, [*objects, *unclaimed.values()], originals)
        written = {item: volume_of[item] for item in new if isinstance(item, _Writable)}
        groups = self._linked(written)
        self._note_other_clocks(written)
        if written or restyled:
            owned = {item._key for item in stored if not isinstance(item, Tracks)}
            with hdf5_errors():
                self._edit(file, objects, written, groups, restyled, owned)
        self._note_looks_of_tracks(objects, [group for group, _ in groups], stored)
        self._note_losses([*written], [item for item in new if not isinstance(item, _Writable)])

    def _note_other_clocks(self, written: Mapping[_Writable, Volume]) -> None:
        def clock(volume: Volume) -> object:
            return volume.start_time, coordinates(volume.axes[0])[:2].tolist()

        first = self._volumes[0]
        timed = (
            x for x, own in written.items() if first.shape[0] > 1 and clock(own) != clock(first)
        )
        if names := [quoted(item.name) for item in timed if not isinstance(item, Tracks)]:
            self._job.note(
                f"other programs show {summary(names, 3, ', ')} in the frames of the first image, "
                "whose times differ; save each image with its objects by itself"
            )

    def _is_saved(self, scene: StoredScene, source: Image | None) -> bool:
        return any(kept.saved_channels(scene, source, volume) for volume in self._volumes)

    def _fits(self, scene: StoredScene, source: Image | None) -> bool:
        return not all(kept.misfit(scene, volume, source) for volume in self._volumes)

    def _unlisted(
        self, copied: StoredScene | None, listed: set[_Identity]
    ) -> Iterator[SceneObject]:
        """Source spots that the job does not list: saved only if their own image still fits."""
        for scene in self._left:
            objects = scene.read().objects
            keys = {item._key for item in objects if isinstance(item, Spots | MeasurementPoints)}
            unlisted = (x for x in objects if x._key in keys and _identity(x) not in listed)
            yield from (item for item in unlisted if self._fits(scene, item._image))
        for item in copied.read().objects if copied and copied.spans_images else ():
            is_unlisted = (
                isinstance(item, Spots | MeasurementPoints) and _identity(item) not in listed
            )
            if copied and is_unlisted and not self._fits(copied, item._image):
                if self._is_saved(copied, item._image):
                    self._job.note(f"{quoted(item.name)} is left behind, as its image has changed")
                yield _emptied(item)

    def _copy(self, file: Any) -> StoredScene | None:
        scene, volume = self._kept, self._volumes[0]
        if scene is None:
            return None
        try:
            with scene.store.open() as root:
                kept.copy_scene(root, file, self._volumes)
                failed = kept.copy_unknown_parts(root, file, scene.unknown_parts)
        except ScopeioError as error:
            self._left[scene] = f"they cannot be copied: {error}"
            return None
        self._note_unknown_parts(failed, "they cannot be copied")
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
        objects: Sequence[SceneObject],
        written: Mapping[_Writable, Volume],
        groups: Sequence[tuple[TrackedSpots, Volume]],
        restyled: Sequence[SceneObject],
        owned: set[str | None],
    ) -> None:
        editors = self._editors(file)

        def claim(item: SceneObject) -> str | None:
            """The Id of the stored object that `item` replaces. Each Id is given out once."""
            key = item._key
            if key is None or key not in owned:
                return None
            owned.remove(key)
            return key.partition(" ")[2]

        for item in objects:
            is_copied = item not in written and not isinstance(item, Tracks)
            if is_copied and (old := claim(item)) and item in restyled:
                for editor in editors.values():
                    editor.restyle(old, item)
        texts = [text for editor in editors.values() for text in editor.identities().values()]
        taken = {int(text) for text in texts if text.isdecimal()}
        for group, volume in groups:
            frame = self._frame(volume)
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
            old, frame = claim(item), self._frame(written[item])
            for editor in editors.values():
                editor.remove(old or "")
                if item.names:
                    editor.add_measurement(item, frame.factor, frame.owner)
        for editor in editors.values():
            editor.finish(has_owners=any(x is not self._volumes[0] for x in written.values()))

    def _linked(self, written: Mapping[_Writable, Volume]) -> list[tuple[TrackedSpots, Volume]]:
        groups, notices = [], list[str]()
        for volume in dict.fromkeys(written.values()):
            own = [item for item in written if written[item] is volume]
            spots = [item for item in own if isinstance(item, Spots)]
            tracks = [item for item in own if isinstance(item, Tracks) and len(item.positions)]
            for linked in link(spots, tracks, _pixel(volume), notices):
                groups.append((group := without_strays(linked, volume.shape[0]), volume))
                keep_own_ids(group, notices)
                notices += losses(linked, group, _pixel(volume))
        for notice in notices:
            self._job.note(notice)
        return groups

    def _note_looks_of_tracks(
        self,
        objects: Sequence[SceneObject],
        groups: Sequence[TrackedSpots],
        stored: Sequence[SceneObject],
    ) -> None:
        """Tell the user when tracks lose their name or colour, which Imaris does not store."""
        all_tracks = [item for item in objects if isinstance(item, Tracks)]
        left = (item for scene in self._left if all_tracks for item in scene.read().objects)
        known = [item for item in (*stored, *left) if isinstance(item, Tracks)]
        for tracks in all_tracks:
            models: list[SceneObject] = [item for item in known if item._key == tracks._key]
            models += [group.spots for group in groups if group.tracks is tracks]
            names = {"Tracks", *(x.name for x in models), *(f"{x.name} tracks" for x in models)}
            has_color = not tracks.color or any(_has_color_of(tracks, x) for x in models)
            if models and not (tracks.name in names and has_color):
                self._job.note(
                    f"{quoted(tracks.name)} takes the name and colour of the spots or surfaces "
                    "that it runs through"
                )

    def _note_unknown_parts(self, names: Sequence[str], reason: str) -> None:
        if names:
            listed = summary([*map(quoted, names)], separator=", ")
            self._job.note(f"the source's parts {listed} are left behind, because {reason}")

    def _note_losses(self, written: Sequence[SceneObject], lost: Sequence[SceneObject]) -> None:
        saved, named = set(map(_identity, written)), set()
        for scene, reason in self._left.items():
            content = scene.read()
            left = [
                item
                for item in content.objects
                if (_identity(item) not in saved or not isinstance(item, _Writable))
                and self._is_saved(scene, item._image)
            ]
            named |= {item._key for item in left}
            has_first = self._is_saved(scene, None)
            if names := _names(Scene(tuple(left), content.skipped if has_first else ())):
                self._job.note(f"the objects {names} are left behind, because {reason}")
            self._note_unknown_parts(scene.unknown_parts if has_first else (), reason)
        if others := [item for item in lost if item._key not in named]:
            self._job.note(
                f"the objects {_names(Scene(tuple(others)))} are left out: surfaces and filaments "
                "are saved only unchanged, with the image and the scene that they came from"
            )


def _identity(item: SceneObject) -> _Identity:
    return item._key, isinstance(item, Tracks)


def _emptied(item: Any) -> Any:
    """A copy of the object without points. Writing it removes the object from the copied scene."""
    return cut_rows(item, np.zeros(len(item.positions), bool))


def _pixel(volume: Volume) -> float:
    return volume.axes[-1].scale or 1.0


def _names(scene: Scene) -> str:
    names = [*(item.name for item in scene.objects), *(part.name for part in scene.skipped)]
    return summary([*map(quoted, names)], separator=", ")


def _unreadable(scene: StoredScene) -> str | None:
    try:
        with scene.store.file.watched():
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
    """Add the tracks of edited spots, and the spots of edited tracks, as both share one group."""
    result = list(new)
    for item in new:
        wanted = Spots if isinstance(item, Tracks) else Tracks
        is_stored = isinstance(originals.get((item._key, False)), Spots)
        partners = [x for x in known if isinstance(x, wanted) and x._key == item._key]
        is_first = (
            next((x for x in known if type(x) is type(item) and x._key == item._key), None) is item
        )
        if is_stored and is_first and partners and partners[0] not in result:
            result.append(partners[0])
    return result


def _are_close(first: object, second: object, tolerance: float) -> bool:
    a, b = np.asarray(first, float), np.asarray(second, float)
    return a.shape == b.shape and np.allclose(a, b, 0, tolerance, equal_nan=True)


def _has_color_of(item: SceneObject, other: SceneObject) -> bool:
    return _are_close(item.color or (), other.color or (), 1e-5)


def _has_look_of(item: Any, original: Any) -> bool:
    return item.name == original.name and _has_color_of(item, original)


def _has_content_of(item: Any, original: Any, pixel: float) -> bool:
    def are_close(name: str) -> bool:
        return _are_close(getattr(item, name, 0), getattr(original, name, 0), pixel * SAME_PLACE)

    if not isinstance(item, _Writable):
        # A lazily built mesh cannot have been edited.
        is_deferred = meshing_of(item) is not None
        return is_deferred or all(map(are_close, ("vertices", "faces", "edges", "radii")))
    return (
        all(map(are_close, ("positions", "radii")))
        and are_equal(item.time_indices, original.time_indices)
        and are_equal(getattr(item, "branch_ids", 0), getattr(original, "branch_ids", 0))
        and getattr(item, "parents", None) == getattr(original, "parents", None)
        and item.features.keys() == original.features.keys()
        and all(are_equal(item.features[name], x) for name, x in original.features.items())
    )
