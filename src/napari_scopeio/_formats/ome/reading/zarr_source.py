"""The arrays of a Zarr store, on a disk or a server. zarr itself decodes them."""

import copy
import itertools
import json
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore, StorePath

from .... import _limits
from ...._decoding import decode_document_or_text
from ...._errors import PartError, ScopeioError, ScopeioWarning, located
from ...._metadata import dig
from ...._places import Place
from ...._storage import memory
from ...._storage.arrays.regions import Region, as_slices, overlaps, whole
from ...._storage.arrays.source import Array, Source, damage_by_reading, make_token
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import file_if_there, place_below
from ...._text import one_line, shorten, size_text
from .. import ngff
from .remote_store import RemoteStore, lost_shard


def text_in(file: FileRef) -> str:
    with file.open() as handle:
        raw = handle.read(0, min(file.size, _limits.TEXT_BYTES))
    if raw.startswith(b"\x1f\x8b"):  # uploaded gzipped, for browsers to unpack
        with suppress(zlib.error):
            raw = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(raw, _limits.TEXT_BYTES)
    return decode_document_or_text(raw)


def json_in(file: FileRef) -> Any:
    try:
        return json.loads(text_in(file))
    except (ValueError, RecursionError) as error:
        raise PartError(f"its {file.path.name} is not valid JSON") from error


class ZarrSource(Source):
    def __init__(self, folder: Place, description: FileRef, label: str) -> None:
        """`description` is the array's metadata file. If it changes, the store was replaced."""
        self._description, self._stated, self.label = description, json_in(description), label
        self._seen_at = description.location
        self._open(folder)
        self.shape, self.chunks = self._array.shape, self._array.chunks
        self.dtype = np.dtype(self._array.dtype).newbyteorder("=")
        if self.dtype.kind not in "buifc":
            raise PartError(f"it holds {self.dtype}, not numbers")
        _limits.check_image_size(self.shape, self.dtype.itemsize)
        if not 0 < np.prod(self.chunks, dtype=object) * self.dtype.itemsize <= _limits.BLOCK_BYTES:
            raise PartError(f"its chunks are larger than {size_text(_limits.BLOCK_BYTES)}")
        # Chunks can be rewritten unnoticed, so each opening gets a new token.
        self.token = make_token(description.opening)

    def _open(self, folder: Place) -> None:
        own = dig(self._stated, "attributes", ngff.OWN_KEY, "every_shard_is_written")
        self.has_every_shard = own is True
        self._store = store = (
            LocalStore(folder, read_only=True)
            if isinstance(folder, Path)
            else RemoteStore(folder, self._description, self.has_every_shard)
        )
        try:
            # Pass our parsed metadata: zarr would read its file again, and only as Unicode.
            self._array = zarr.Array.from_dict(StorePath(store), copy.deepcopy(self._stated))
        except Exception as error:
            _raise_as_ours(error, "its array cannot be opened")
        self._folder = folder

    def _keys(self, region: Region) -> Iterator[str]:
        """The names of the files that hold a region."""
        places = (part.block for part in overlaps(region, self._array.shards or self.chunks))
        return map(self._array.metadata.encode_chunk_key, places)

    def _is_there(self, key: str) -> bool:
        if isinstance(self._store, RemoteStore):
            return self._store.fetch(key, slice(0, 1)) is not None
        file = file_if_there(place_below(self._folder, key))
        return file is not None and file.size > 0

    def _follow_move(self) -> None:
        """Reopen the array if a save over the store has renamed it."""
        location = self._description.location
        if isinstance(location, Path) and location != self._seen_at:
            self._open(location.parent)
            self._seen_at = location

    @property
    def compression(self) -> str:
        described = (
            codec.to_dict()["name"] if hasattr(codec, "to_dict") else codec.codec_id
            for codec in self._array.compressors
        )
        return "-".join(map(str, described)) or "none"

    def files(self) -> set[Place]:
        location = self._description.location
        is_moved = isinstance(location, Path) and location != self._seen_at
        return {location.parent if is_moved else self._folder}

    def read(self, region: Region) -> Array:
        out = self.allocate(region)
        with located(self.label), self._description.watched():
            self._follow_move()
            if self.has_every_shard and isinstance(self._folder, Path):
                for key in itertools.filterfalse(self._is_there, self._keys(region)):
                    raise lost_shard(key)
            try:
                buffer = default_buffer_prototype().nd_buffer.from_numpy_array(out)
                self._array.get_basic_selection(as_slices(region), out=buffer)
            except Exception as error:
                _raise_as_ours(error, "a chunk is damaged")
        if isinstance(self._store, RemoteStore) and self._store.forbidden:
            self._warn_of_forbidden(self._store, region)
        return out

    def _warn_of_forbidden(self, store: RemoteStore, region: Region) -> None:
        if any(key in store.forbidden for key in self._keys(region)):
            message = (
                f"{self.label}: chunks that the server forbids read as blank; it says the same "
                "of absent ones, which Zarr uses for blanks"
            )
            if memory.current_worker():  # nobody sees a dask worker's warnings
                raise ScopeioError(f"{message}; so it is not read on a cluster")
            warnings.warn(message, ScopeioWarning, stacklevel=2)

    def find_damage(self) -> Iterator[str]:
        return iter(dict.fromkeys(damage_by_reading(self)))

    def find_gaps(self) -> Iterator[str]:
        if self.has_every_shard:
            return
        self._follow_move()
        present = Counter(map(self._is_there, self._keys(whole(self.shape))))
        if absent := present[False]:
            parts = "shards" if self._array.shards else "chunks"
            is_unsure = isinstance(self._store, RemoteStore) and self._store.forbidden
            state = "absent or forbidden" if is_unsure else "absent: they are blank, or were lost"
            yield f"{absent} of {present.total()} {parts} are {state}"


def _raise_as_ours(error: Exception, what: str) -> NoReturn:
    """Turn any error of zarr or its codecs into a `PartError`; ours pass unchanged."""
    while isinstance(error, ExceptionGroup):  # newer releases read their chunks in task groups
        error = (error.subgroup(ScopeioError) or error).exceptions[0]
    if isinstance(error, ScopeioError):
        raise error
    cause = shorten(one_line(str(error)), 200) or type(error).__name__
    raise PartError(f"{what} ({cause})") from error
