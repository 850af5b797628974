"""The chunks of a Zarr array on a server."""

import asyncio
from collections.abc import Iterable
from typing import Any, NoReturn

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from ...._errors import DeniedError, PartError
from ...._places import Url
from ...._storage.streams.files import FileRef
from ...._storage.streams.opening import denies_what_it_lacks, place_below
from ...._storage.streams.remote.replies import WHOLE, Wanted
from ...._storage.streams.remote.transport import fetch
from ...._text import quoted


def lost_shard(key: str) -> PartError:
    return PartError(f"its shard {quoted(key)} is missing or empty; copy the store again")


class RemoteStore(Store):
    """A read-only Zarr store. zarr's own store for URLs would take a failure for a blank chunk."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, folder: Url, description: FileRef, has_every_shard: bool) -> None:
        super().__init__(read_only=True)
        self._folder, self._description = folder, description
        self._has_every_shard = has_every_shard
        self._shard_versions: dict[str, str | None] = {}
        self._hides_absence = False
        self.forbidden: dict[str, None] = {}
        """The keys that were read as absent, though the server answered "forbidden"."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other._folder.whole == self._folder.whole

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        wanted = WHOLE
        if isinstance(byte_range, RangeByteRequest):
            wanted = slice(byte_range.start, byte_range.end)
        elif isinstance(byte_range, OffsetByteRequest):
            wanted = slice(byte_range.offset, None)
        elif byte_range is not None:
            wanted = slice(-byte_range.suffix, None)
        data = await asyncio.to_thread(self.fetch, key, wanted)
        return None if data is None else prototype.buffer.from_bytes(data)

    def fetch(self, key: str, wanted: Wanted) -> bytes | None:
        """Fetch bytes of a chunk or shard; None if it is absent, which means all fill value."""
        url: Any = place_below(self._folder, key)
        try:
            reply = fetch(url, wanted, self._description.opening)
        except (FileNotFoundError, DeniedError) as error:
            is_denied = isinstance(error, DeniedError)
            is_needed = self._has_every_shard or key in self._shard_versions
            if is_denied and (is_needed or not self._may_mean_absent()):
                raise
            if is_needed:
                raise lost_shard(key) from None
            self.forbidden |= dict.fromkeys([key] * is_denied)
            return None
        # A shard's index is valid only for the version of the shard that it was read from.
        if wanted != WHOLE and self._shard_versions.setdefault(key, reply.tag) != reply.tag:
            raise self._description.changed()
        if not reply.data:
            raise PartError(f"its part {quoted(key)} is empty or cut off")
        return reply.data

    def _may_mean_absent(self) -> bool:
        self._hides_absence = self._hides_absence or denies_what_it_lacks(self._folder)
        with self._description.watched():  # this fails if the credentials have expired
            return self._hides_absence

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotImplementedError("a remote store is only read, key by key")

    exists = set = delete = list = list_prefix = list_dir = _refuse  # type: ignore[assignment]
