"""OME-Zarr 0.4 and 0.5 into the model."""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from .... import _limits
from ...._errors import DeniedError, PartError, ScopeioWarning
from ...._metadata import dig
from ...._model import Display, File, Skipped
from ...._model.axis import at_centres, standard_name, unique_name
from ...._places import Place, Url
from ...._storage.arrays.source import Source
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import denies_what_it_lacks, file_if_there, place_below
from ...._text import quoted
from .. import ngff
from .ome_xml import Described, Document, unfolded_channels
from .series import ChannelFacts, Series, as_file, measured, number, stem_of, unit_factor

try:
    from .zarr_source import ZarrSource, json_in, text_in
except ImportError as error:
    raise PartError(
        "OME-Zarr needs the extra 'zarr' of napari-scopeio: pip install zarr"
    ) from error

_COLOR = re.compile("#?([0-9a-f]{6})([0-9a-f]{2})?", re.IGNORECASE)
_NAMES_BY_TYPE = {"time": "T", "channel": "C"}


class _Group(NamedTuple):
    folder: Place
    zarr_version: int
    attributes: Mapping[str, Any]

    @property
    def ome(self) -> Mapping[str, Any]:
        nested = self.attributes.get("ome")
        return nested if isinstance(nested, Mapping) else self.attributes

    def below(self, path: str) -> "_Group | None":
        return _group(place_below(self.folder, path), (self.zarr_version,))


def _file_in(folder: Place, name: str) -> FileRef | None:
    try:
        return file_if_there(place_below(folder, name))
    except DeniedError as error:
        if name.startswith((".", "zarr.json")) and folder.name != "labels":
            raise
        warnings.warn(f"{error}, so it is left out", ScopeioWarning, stacklevel=2)
        return None


def _group(folder: Place, zarr_versions: Sequence[int]) -> _Group | None:
    for version in zarr_versions:
        if file := _file_in(folder, "zarr.json" if version == 3 else ".zattrs"):
            content = json_in(file)
            attributes = dig(content, "attributes") if version == 3 else content
            return _Group(folder, version, attributes if isinstance(attributes, dict) else {})
    return None


def _entries(value: Any) -> list[Mapping[str, Any]]:
    return [entry for entry in value if isinstance(entry, dict)] if isinstance(value, list) else []


def read(path: Place) -> File:
    root = _group(path if isinstance(path, Url) else path.resolve(), (3, 2))
    if root is None and not any(_file_in(path, name) for name in (".zgroup", ".zarray")):
        doubt = ", or access is denied" if denies_what_it_lacks(path) else ""
        raise PartError(
            f"there is no Zarr store here: zarr.json and .zattrs are both missing{doubt}"
        )
    root = root or _Group(path, 2, {})
    store = _Store(path)
    described, groups = store.described(root), list(_image_groups(root))
    owners: list[tuple[str, _Group, int]] = []
    for position, (place, group) in enumerate(groups):
        facts = described[position] if len(described) == len(groups) else None
        owners += [(place, group, len(store.found))] if group else []
        store.add(f"{stem_of(path)} {place}".strip(), group, facts)
    # Labels come after all the images, so that they do not shift the images' indices.
    pictures = len(store.found)
    for place, group, index in owners:
        store.add_labels(place, group, index if index < pictures else None)
    version = next(iter(store.versions), None)
    entries = {"format": "OME-Zarr", "version": version, "attributes": root.attributes}
    return as_file(path, entries, store.found, store.skipped, store.notices, (), store.lacks_levels)


@dataclass
class _Store:
    """Gathers the images of a store."""

    path: Place
    found: list[Series] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    versions: list[str] = field(default_factory=list)
    lacks_levels: bool = False

    def described(self, group: _Group) -> list[Described]:
        xml = _file_in(group.folder, "OME/METADATA.ome.xml")
        try:
            return Document(text_in(xml), self.notices).images if xml else []
        except PartError as error:
            self.notices.append(f"OME/METADATA.ome.xml is left out: {error}")
            return []

    def add(self, name: str, group: _Group | None, facts: Described | None) -> None:
        if group is None or not (pyramids := _pyramids(group)):
            self.skipped.append(Skipped(name, "it is listed, but missing", is_damaged=True))
            return
        for pyramid in pyramids:
            self.versions.append(_version(group, pyramid))
            try:
                image = _Image(
                    group, pyramid, f"{self.path}: image {len(self.found)}", self.notices
                )
                self.found.append(series := image.series(name, None if pyramids[1:] else facts))
                self.skipped += image.lost_levels
                self.lacks_levels |= len(series.levels) < len(_entries(pyramid.get("datasets")))
            except PartError as error:
                self.skipped.append(Skipped(name, str(error), is_damaged=True))

    def add_labels(self, place: str, owner: _Group, owner_index: int | None) -> None:
        """Add an image's labels. Unreadable labels are skipped, and the rest still open."""
        listing = owner.below("labels")
        names = listing.ome.get("labels") if listing else None
        if listing is None or not isinstance(names, list):
            return
        for name in map(str, names[: _limits.IMAGES_PER_FILE]):
            first = len(self.found)
            try:
                group = listing.below(name)
                # Only our own labels have OME-XML, and on a server each check takes a request.
                is_ours = group is not None and ngff.OWN_KEY in group.attributes
                described = self.described(group) if group and is_ours else []
                self.add(name, group, next(iter(described), None))
            except (PartError, DeniedError) as error:
                where = f"{place}/labels/{name}".lstrip("/")
                self.skipped.append(Skipped(where, str(error), is_damaged=True))
            for series in self.found[first:]:
                series.mark_as_labels()
                series.lies_on = owner_index


def _image_groups(root: _Group) -> Iterator[tuple[str, _Group | None]]:
    for kind, key, inner in (("plate", "wells", "/0"), ("well", "images", "")):
        if kind in root.ome:
            paths = [str(entry.get("path")) for entry in _entries(dig(root.ome, kind, key))]
            example = f", such as {quoted(paths[0] + inner)} in it" if paths else ""
            raise PartError(
                f"this OME-Zarr is a {kind} of {len(paths)} {key}, which is not read as a whole; "
                f"name the folder of one image{example}"
            )
    if _pyramids(root):
        yield "", root
    elif "bioformats2raw.layout" in root.ome:
        listing = root.below("OME")
        if listing and isinstance(listed := listing.ome.get("series"), list):
            yield from ((str(p), root.below(str(p))) for p in listed[: _limits.IMAGES_PER_FILE])
            return
        if isinstance(count := dig(root.attributes, ngff.OWN_KEY, "image_count"), int):
            yield from (
                (str(n), root.below(str(n))) for n in range(min(count, _limits.IMAGES_PER_FILE))
            )
            return
        numbered = ((str(n), root.below(str(n))) for n in range(_limits.IMAGES_PER_FILE))
        yield from itertools.takewhile(lambda pair: pair[1], numbered)
    else:
        raise PartError(
            "this is a plain Zarr array or group, without the multiscales of OME-Zarr; in Python, "
            "Image.from_array takes such an array, or name the folder of an image inside"
        )


def _pyramids(group: _Group) -> list[Mapping[str, Any]]:
    """A group's `multiscales` entries. Those that start from the same array count as one image."""
    pyramids: dict[str, Mapping[str, Any]] = {}
    for pyramid in _entries(group.ome.get("multiscales")):
        first = next(iter(_entries(pyramid.get("datasets"))), {})
        pyramids.setdefault(str(first.get("path")), pyramid)
    return list(pyramids.values())


def _version(group: _Group, pyramid: Mapping[str, Any]) -> str:
    version = group.ome.get("version") or pyramid.get("version")
    version = str(version or ngff.VERSIONS[group.zarr_version - 2])
    if version not in ngff.VERSIONS:
        raise PartError(
            f"this is OME-Zarr {quoted(version)}, and only {' and '.join(ngff.VERSIONS)} are read"
        )
    return version


class _Image:
    def __init__(
        self, group: _Group, pyramid: Mapping[str, Any], label: str, notices: list[str]
    ) -> None:
        self._group, self._pyramid, self._label, self._notices = group, pyramid, label, notices
        self._axes, self._datasets = (
            _entries(pyramid.get("axes")),
            _entries(pyramid.get("datasets")),
        )
        self.lost_levels: list[Skipped] = []
        if not self._datasets or len(self._axes) < 2:
            raise PartError("its multiscales list no datasets, or no axes")

    def series(self, name: str, facts: Described | None) -> Series:
        finest = self._array(self._datasets[0], self._label)
        steps, origins = self._placement(self._datasets[0])
        axes = [
            measured(
                letter, size, step, origin, unit_factor(letter, unit and str(unit), self._notices)
            )
            for letter, size, step, origin, unit in zip(
                self._names(), finest.shape, steps, origins, self._units(), strict=True
            )
        ]
        title = (facts and facts.name) or self._pyramid.get("name")
        is_named = isinstance(title, str) and title.strip("/") not in ("", "image")
        series = Series(str(title) if is_named else name, axes, [finest], finest.compression)
        self._add_levels(series, steps, origins, finest.has_every_shard)
        channels = [
            _channel(entry) for entry in _entries(dig(self._group.ome, "omero", "channels"))
        ]
        self._add_times(series)
        if facts is not None:
            with suppress(PartError):  # the arrays are sound without their OME-XML
                channels = _completed(series, channels, facts)
        series.channels = channels
        if "image-label" in self._group.ome:
            series.mark_as_labels()
        return series

    def _units(self) -> list[Any]:
        return [axis.get("unit") for axis in self._axes]

    def _names(self) -> list[str]:
        names = [standard_name(str(axis.get("name", ""))) for axis in self._axes]
        spare = [letter for letter in "ZYX" if letter not in names]
        for index, axis in reversed(list(enumerate(self._axes))):
            if names[index] not in ("T", "C", "Z", "Y", "X"):
                kind = str(axis.get("type"))
                wanted = spare.pop() if kind == "space" and spare else _NAMES_BY_TYPE.get(kind)
                names[index] = wanted if wanted and wanted not in names else names[index]
        return [unique_name(name, ["S", *names[:index]]) for index, name in enumerate(names)]

    def _array(self, dataset: Mapping[str, Any], label: str) -> ZarrSource:
        path, version = str(dataset.get("path")), self._group.zarr_version
        folder = place_below(self._group.folder, path.strip("/"))
        if not (description := _file_in(folder, "zarr.json" if version == 3 else ".zarray")):
            raise PartError(f"its array {quoted(path)} is missing")
        source = ZarrSource(folder, description, label)
        if len(source.shape) != len(self._axes):
            raise PartError(f"its array {quoted(path)} does not have the axes that are listed")
        return source

    def _placement(self, dataset: Mapping[str, Any]) -> tuple[list[float], list[float | None]]:
        """Each axis's step and origin, after the dataset's and the pyramid's transformations."""
        rank = len(self._axes)
        steps, origins = [1.0] * rank, [0.0] * rank
        is_placed = False
        for owner in (dataset, self._pyramid):
            for change in _entries(owner.get("coordinateTransformations")):
                kind = str(change.get("type"))
                listed = change.get(kind)
                values = [number(x) for x in listed] if isinstance(listed, list) else []
                numbers = [value for value in values if value is not None]
                if kind == "scale" and len(numbers) == rank:
                    steps = [a * b for a, b in zip(steps, numbers, strict=True)]
                    origins = [a * b for a, b in zip(origins, numbers, strict=True)]
                elif kind == "translation" and len(numbers) == rank:
                    origins, is_placed = (
                        [a + b for a, b in zip(origins, numbers, strict=True)],
                        True,
                    )
                elif kind != "identity":
                    self._notices.append(f"its transformation {quoted(kind)} is not applied")
        return steps, [*origins] if is_placed else [None] * rank

    def _add_levels(
        self, series: Series, steps: Sequence[float], origins: Sequence[float | None], is_ours: bool
    ) -> None:
        grids = {}
        for level, dataset in enumerate(self._datasets[1:], 1):
            try:
                source = self._array(dataset, f"{self._label}, level {level}")
                _require_coarser(source, series)
            except PartError as error:
                if is_ours:
                    lost = f"the levels of {series.name} from {level} on"
                    self.lost_levels.append(Skipped(lost, str(error), is_damaged=True))
                else:
                    self._notices.append(f"the levels from {level} on are left out: {error}")
                break
            series.levels.append(source)
            own_steps, own_origins = self._placement(dataset)
            for index, axis in enumerate(series.axes):
                if steps[index] and (ratio := own_steps[index] / steps[index]) > 1:
                    shift = ((own_origins[index] or 0) - (origins[index] or 0)) / steps[index]
                    grids[axis.name, axis.size, source.shape[index]] = ratio, shift
        series.grids = grids

    def _add_times(self, series: Series) -> None:
        """What our own writer adds: a date, and times that are not evenly spaced."""
        own = self._group.attributes.get(ngff.OWN_KEY)
        with suppress(ValueError, TypeError):
            series.start_time = datetime.fromisoformat(dig(own, "start_time"))
        listed = dig(own, "time_points_s")
        times = (
            [t for t in map(number, listed) if t is not None] if isinstance(listed, list) else []
        )
        for index, axis in enumerate(series.axes):
            if axis.name == "T" and axis.size == len(times):
                series.axes[index] = at_centres(axis, times)


def _require_coarser(source: Source, series: Series) -> None:
    finer = series.levels[-1]
    sizes = zip(series.axes, source.shape, finer.shape, strict=True)
    if any(a > b or (a < b and axis.name == "C") for axis, a, b in sizes):
        raise PartError("the size of that level does not fit the one before")
    if source.dtype != finer.dtype:
        raise PartError("that level has another type")


def _channel(entry: Mapping[str, Any]) -> ChannelFacts:
    display = Display()
    if (match := _COLOR.fullmatch(str(entry.get("color")))) and int(match[1], 16):
        red, green, blue = (part / 255 for part in bytes.fromhex(match[1]))
        display = Display(color=(red, green, blue))
        if entry.get("inverted") is True:
            display = Display(color_table=((red, green, blue), (0.0, 0.0, 0.0)))
    low, high = (number(dig(entry, "window", key)) for key in ("start", "end"))
    if low is not None and high is not None and low < high:
        display = replace(display, limits=(low, high))
    label = entry.get("label")
    return ChannelFacts(str(label) if label else None, display)


def _with_look_of(stated: ChannelFacts, shown: ChannelFacts) -> ChannelFacts:
    """Take name, colour and limits from NGFF, which other viewers edit; the rest from OME-XML."""
    display = replace(shown.display, gamma=stated.display.gamma, opacity=stated.display.opacity)
    return replace(stated, name=shown.name or stated.name, display=display)


def _completed(
    series: Series, channels: list[ChannelFacts], facts: Described
) -> list[ChannelFacts]:
    """Add what only OME-XML holds: the date, settings, and axes folded into Z, T or C."""
    series.start_time = series.start_time or facts.start_time
    stated = facts.channels()
    if len(stated) == len(channels):
        channels = list(map(_with_look_of, stated, channels))
    sizes = {axis.name: axis.size for axis in series.axes}
    folded = facts.folded_axes(sizes)
    for name, inner in folded.items():
        series.unfold(facts.axis(name, sizes[name] // inner.size, inner.size), inner)
    return unfolded_channels(channels or stated, folded.get("C"))
