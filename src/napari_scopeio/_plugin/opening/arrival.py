"""Adding one file to a viewer that may already hold other layers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from napari.components import ViewerModel
from napari.layers import Layer

from ..._model import File, Image, Localisations, SceneObject, Tracks
from ..._model.acquisitions import image_under
from ..._text import quoted
from ..layer_axes import LayerAxis, placement, unit_name
from ..progress import CancelledError, LongTask
from ..provenance import KEY, LayerData, Provenance, provenance_in
from ..saving.dialog import take_part_in_saving
from ..viewing.viewer_listener import listener_of
from . import minflux_layers
from .alignment import Alignment, placement_notices
from .image_layers import ImageLayers, summed_pictures
from .maps import images_on_map
from .naming import LayerNames
from .object_layers import ObjectLayers

_MOST_TRACK_AXES = 4


class Opening:
    """Makes layers that fit the viewer as it is now, and collects notices for the user."""

    def __init__(
        self,
        file: File,
        viewer: ViewerModel | None,
        only: Sequence[Image | SceneObject] | None = None,
        replaced: Sequence[Layer] = (),
    ) -> None:
        """Plan the axes of the new layers.

        With `only`, sliders are planned for those parts of the file alone. The `replaced` layers
        are about to be removed, and are ignored.
        """
        self._file, self._viewer = file, viewer
        self._open_layers = self._layers_without(replaced)
        self._ndisplay = viewer and viewer.dims.ndisplay
        is_wanted = (lambda _: True) if only is None else set(only).__contains__
        self._pictures = summed_pictures(file)
        self._frames = {
            item: minflux_layers.frames_of(item)
            for item in file.objects
            if isinstance(item, Localisations) and is_wanted(item)
        }
        images = list(filter(is_wanted, file.images))
        pictures = (self._pictures.get(image, []) for image in images)
        further = [x for row in (*pictures, *self._frames.values()) for x in row]
        if not file.images:
            further += dict.fromkeys(item._image for item in file.objects if item._image)
        self._alignment = Alignment([*images, *further], self._open_layers)
        self._names = LayerNames(file.path, self._open_layers)
        self._images = ImageLayers(file, self._alignment, self._names, self._pictures)
        self.notices = self._images.notices

    def all(self) -> list[LayerData]:
        """All layers of the file. Scripts rely on the images coming first, in file order."""
        layers = self._images.all() + list(self._object_layers(self._file.objects))
        return layers + self._images.all_pictures()

    def of(self, parts: Sequence[Image | SceneObject]) -> list[LayerData]:
        """The layers of chosen parts of the file."""
        layers = []
        images = [part for part in parts if isinstance(part, Image)]
        is_region = bool(images) and "dataset" in images[0].metadata
        shown = images_on_map([images]) if is_region else images
        for image in images:
            layers += self._images.of(image, image in shown and image not in self._pictures)
            layers += self._images.pictures_of(image, image in shown)
        return [*layers, *self._object_layers(x for x in parts if not isinstance(x, Image))]

    def _layers_without(self, replaced: Sequence[Layer]) -> list[Layer]:
        return [] if self._viewer is None else [x for x in self._viewer.layers if x not in replaced]

    def fits(self, replaced: Sequence[Layer] = ()) -> bool:
        """Whether the viewer is still as it was when these layers were planned."""
        is_same_view = self._ndisplay == (self._viewer and self._viewer.dims.ndisplay)
        return is_same_view and self._layers_without(replaced) == self._open_layers

    def _object_layers(self, items: Iterable[SceneObject]) -> Iterator[LayerData]:
        for item in items:
            if isinstance(item, Localisations):
                yield from self._minflux_layers(item)
                continue
            axes = self._alignment.axes(image := image_under(self._file, item))
            if isinstance(item, Tracks) and not self._has_room_for_tracks(item.name, axes):
                continue
            is_3d = self._viewer is not None and self._viewer.dims.ndisplay == 3
            yield from ObjectLayers(self._file, image, axes, self._names, self.notices, is_3d).of(
                item
            )

    def _has_room_for_tracks(self, name: str, axes: Sequence[LayerAxis]) -> bool:
        if len(axes) > _MOST_TRACK_AXES:
            self.notices.append(
                f"{quoted(name)} is left out, since napari draws tracks on at most "
                f"{_MOST_TRACK_AXES} axes and other layers need some; open this file by itself"
            )
        return len(axes) <= _MOST_TRACK_AXES

    def _minflux_layers(self, item: Localisations) -> Iterator[LayerData]:
        if not self._frames[item]:
            self.notices.append(f"{quoted(item.name)} holds no valid localisation")
        colors = minflux_layers.COLORS
        color = colors[list(self._frames).index(item) % len(colors)]
        for frame, kind in zip(self._frames[item], ("points", "tracks"), strict=False):
            axes = minflux_layers.layer_axes(frame, self._alignment.axes(frame))
            if kind == "points":
                make = partial(minflux_layers.points, item, axes, color)
            elif self._has_room_for_tracks(frame.name, axes):
                make = partial(minflux_layers.tracks, item, axes)
            else:
                continue
            data, arguments = make()
            name = self._names.new(frame.name)
            provenance = Provenance(self._file, item, name, tuple(axes), remake=make)
            yield (
                data,
                arguments | placement(axes) | {"name": name, "metadata": {KEY: provenance}},
                kind,
            )

    def announce(self, layers: Sequence[LayerData]) -> None:
        """Get the viewer ready for these layers, which are about to be added."""
        take_part_in_saving()
        if self._viewer is not None and layers:
            self._share_units()
            listener_of(self._viewer).expect([provenance_in(s["metadata"]) for _, s, _ in layers])

    def _share_units(self) -> None:
        """Give our open layers the units of the new layers, so that napari keeps showing units.

        Do nothing if a layer with other units is not ours, or was moved or rescaled by the user.
        """
        changes = []
        for layer in self._open_layers:
            shown = [unit_name(unit) for unit in layer.units]
            if not self._alignment.disagrees_with(shown):
                continue
            provenance = provenance_in(layer.metadata)
            if provenance is None or not provenance.is_in_place(layer):
                return
            changes.append(
                (layer, replace(provenance, axes=self._alignment.conformed(provenance.axes)))
            )
        for layer, provenance in changes:
            layer.metadata[KEY] = provenance
            for key, value in provenance.placement.items():
                setattr(layer, key, value)
            if isinstance(provenance.item, Image):
                self._images.note(placement_notices(provenance.item, provenance.axes))


def reading_task() -> LongTask:
    return LongTask("Reading", "the file was not opened")


def prepared(
    file: File,
    viewer: ViewerModel | None,
    make: Callable[[Opening], list[LayerData]],
    task: LongTask,
) -> tuple[Opening, list[LayerData]]:
    """Make layers in the background, since that reads pixels for their contrast limits."""
    while True:
        opening = Opening(file, viewer)
        layers = task.run(lambda _: make(opening))  # noqa: B023
        if opening.fits():  # the user may have added or closed layers meanwhile
            return opening, layers


def add_parts(file: File, viewer: ViewerModel, parts: Sequence[Image | SceneObject]) -> list[str]:
    """Add chosen parts of a file to the viewer. Return the notices for the user."""
    try:
        with reading_task() as task:
            opening, layers = prepared(file, viewer, lambda opening: opening.of(parts), task)
    except CancelledError:
        return []
    opening.announce(layers)
    for layer in layers:
        viewer.add_layer(Layer.create(*layer))
    return opening.notices
