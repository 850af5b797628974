"""Channels that were recorded together, and their objects, as one array."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import NotInFileError
from .._forking import cached_property
from .._storage.arrays.reshaping import Stacked
from .._storage.arrays.source import Array, Mapped, Source
from .._text import quoted, summary
from .axis import Axis
from .image import Image
from .labelled import ENCODING_KEY
from .objects import SceneObject
from .objects_in_cut import objects_in_cut
from .slicing import Cut, cut_from_index, cut_image, picks_of, sizes_text
from .views import as_edited

if TYPE_CHECKING:
    import dask.array
    import xarray

_Contents = tuple[Sequence[SceneObject], Sequence[str]]
"""An acquisition's objects, and notices about the objects that slicing removed."""


def _nothing() -> _Contents:
    return (), ()


@dataclass(frozen=True, eq=False, repr=False)
class Acquisition:
    """Channels on one grid, and the objects in them. Get one from `File.acquisitions`.

    Index it like its `data`, with C first. A single channel, by index or name, is an `Image`.
    """

    _images: tuple[Image, ...]
    """The images as stored. One image may hold several channels along an axis C."""
    _load: Callable[[], _Contents] = field(default=_nothing)

    @cached_property
    def channels(self) -> tuple[Image, ...]:
        return tuple(channel for image in self._images for channel in _channels_of(image))

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @cached_property
    def _contents(self) -> _Contents:
        return self._load()

    @property
    def objects(self) -> tuple[SceneObject, ...]:
        """The objects, read on first use.

        Slicing in space or time keeps the points and tracks inside, and drops surfaces and
        filaments.
        """
        return tuple(self._contents[0])

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis by its name, with C first."""
        return {"C": len(self.channels), **self.channels[0].sizes}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def ndim(self) -> int:
        return len(self.sizes)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The common type of all channels, by NumPy's promotion rules."""
        return np.result_type(*{channel.dtype for channel in self.channels})

    @property
    def data(self) -> "dask.array.Array":
        """All channels as one lazy dask array, at the finest level."""
        return self._as_image().data

    def to_xarray(self) -> "xarray.DataArray":
        """Like `Image.to_xarray`, with the channels' names as the coordinates of C."""
        array = self._as_image().to_xarray().drop_vars("C_label")
        array = array.assign_coords(C=list(names := self.channel_names))
        distinct = (channel for channel in self.channels if names.count(channel.name) == 1)
        array.encoding[ENCODING_KEY] = {
            channel.name: channel._carried_fields() for channel in distinct
        }
        return array

    def _as_image(self) -> Image:
        dtype, first = self.dtype, self.channels[0]
        sources: list[Source] = [as_edited(channel)._sources[0] for channel in self.channels]
        sources = [x if x.dtype == dtype else Mapped(x, np.asarray, dtype) for x in sources]
        channel_axis = Axis("C", len(sources), labels=self.channel_names)
        units = {channel.unit for channel in self.channels}
        return Image(
            name=first.name,
            axes=(channel_axis, *first.axes),
            unit=units.pop() if len(units) == 1 else None,
            _sources=(Stacked(sources),),
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._as_image().__array__(dtype, copy)

    def __len__(self) -> int:
        return len(self.channels)

    def __iter__(self) -> Iterator[Image]:
        return iter(self.channels)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(first, str):
            if first not in self.channel_names:
                names = summary([*map(quoted, self.channel_names)], 20, ", ")
                raise NotInFileError(f"there is no channel {first!r}; there are {names}")
            key = (self.channel_names.index(first), *rest)
        cut = cut_from_index(key, self.sizes)
        part = cut_acquisition(self, cut)
        return part if isinstance(cut["C"], slice) else part.channels[0]

    def __repr__(self) -> str:
        names = summary([*map(repr, self.channel_names)], 4, ", ")
        return f"<Acquisition {names} {self.dtype} ({sizes_text(self.sizes)})>"

    def _repr_html_(self) -> str:
        from .notebook import acquisition_html

        return acquisition_html(self)


def _channels_of(image: Image) -> list[Image]:
    axis = next((axis for axis in image.axes if axis.name == "C"), None)
    if axis is None:
        return [image]
    names = axis.labels or [f"{image.name} {index}" for index in range(axis.size)]
    display = replace(image.display, color=None, color_table=None)
    return [
        replace(cut_image(image, {"C": index}), name=name, display=display)
        for index, name in enumerate(names)
    ]


def cut_acquisition(acquisition: Acquisition, cut: Cut) -> Acquisition:
    images = acquisition._images
    picks = picks_of(cut, acquisition.sizes, images[0]._sources[0].label)
    if picks.get("C", range(len(acquisition))) != range(len(acquisition)):
        images = tuple(acquisition.channels[index] for index in picks["C"])
    in_space = {name: part for name, part in cut.items() if name != "C"}
    images = tuple(cut_image(image, in_space) for image in images)
    return Acquisition(images, partial(_cut_contents, acquisition, images[0], picks))


def _cut_contents(whole: Acquisition, new: Image, picks: Mapping[str, range]) -> _Contents:
    objects, notices = objects_in_cut(whole.objects, whole._images[0], new, picks)
    return objects, [*whole._contents[1], *notices]
