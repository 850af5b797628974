"""The files of an OME-TIFF set. All lie in or below the opened file's folder.

A file is known by its UUID first and by its name second, since files get renamed, and the next
run may take their old names.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .... import _limits
from ...._decoding import decode_document_or_text, decode_text
from ...._errors import PartError
from ...._model import Skipped
from ...._places import Place
from ...._storage import pool
from ...._storage.streams.files import FileRef, Handle
from ...._storage.streams.opening import file_at, file_if_there, files_beside, place_below
from ...._text import quoted, summary
from ... import signatures
from .ome_xml import FaultyXmlError

_EXTENSIONS = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".ome", ".ome.xml")
_HEAD_BYTES = 16 * 1024
_DESCRIPTION_TAG = 270
_ROOT_UUID = re.compile(r"""<(?:\w+:)?OME\s[^>]*?\bUUID\s*=\s*["']([^"']*)""")
_ANY_UUID = re.compile(r"""urn:uuid:[^\s"'<]+(?=[\s"'<])""", re.IGNORECASE)


class Member(NamedTuple):
    """A file as the XML lists it. Its UUID or its name may be empty."""

    uuid: str
    name: str

    @classmethod
    def of(cls, element: Element) -> "Member":
        return cls(_plain(element.text), element.get("FileName", "").removeprefix("./"))


class _Found(NamedTuple):
    """A file on the drive, with the UUIDs found at the start of its XML."""

    place: Place
    file: FileRef
    uuid: str
    mentions: frozenset[str]
    is_tiff: bool = True

    @classmethod
    def of(cls, place: Place, file: FileRef) -> "_Found":
        with file.open() as handle:
            text = decode_text(xml_in(handle, _HEAD_BYTES))
            is_tiff = handle.read(0, min(handle.size, 4)) in signatures.TIFF_MAGICS
        root = _ROOT_UUID.search(text)
        mentions = frozenset(map(_plain, _ANY_UUID.findall(text)))
        return cls(place, file, _plain(root and root[1]), mentions, is_tiff)


def _plain(uuid: str | None) -> str:
    return (uuid or "").strip().lower().removeprefix("urn:uuid:")


def xml_in(handle: Handle, most: int) -> bytes:
    """The start of a companion file, or of a TIFF's first description; empty if there is none.

    tifffile would read the whole description, which in a large set is megabytes in each file.
    """
    head = handle.read(0, min(handle.size, 16))
    if not head.startswith(signatures.TIFF_MAGICS):
        return handle.read(0, min(handle.size, most))
    order, is_big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    start, count, entry = (
        order + x for x in (("8xQ", "Q", "H2xQQ") if is_big else ("4xI", "H", "H2xII"))
    )
    with suppress(PartError, struct.error):
        (offset,) = struct.unpack_from(start, head)
        (entries,) = struct.unpack(count, handle.read(offset, struct.calcsize(count)))
        table = handle.read(
            offset + struct.calcsize(count), min(entries, 4096) * struct.calcsize(entry)
        )
        for tag, length, place in struct.iter_unpack(entry, table):
            if tag == _DESCRIPTION_TAG and length > 8:
                return handle.read(place, min(length, most))
    return b""


class Members:
    def __init__(self, file: FileRef, path: Place, uuid: str | None) -> None:
        self._opened = self._holder = _Found(path, file, _plain(uuid), frozenset())
        self.files, self._places = [file], {path: 0}
        self._numbers: dict[Member | None, int] = {}
        self._missing: dict[str, list[str]] = {}

    @property
    def other_places(self) -> list[Place]:
        return list(self._places)[1:]

    @property
    def lists_opened_file(self) -> bool:
        return 0 in self._numbers.values()

    def number_of(self, member: Member | None) -> int | None:
        """A member's index in `files`; None if missing. Pass None for the XML's own file."""
        return self._numbers.get(member)

    def losses(self) -> list[Skipped]:
        return [
            Skipped(summary(names, 3, ", "), f"{why}, so its planes read as zeros", is_damaged=True)
            for why, names in self._missing.items()
        ]

    def follow(self, pointer: Element) -> str:
        """Give the XML that a BinaryOnly element points to."""
        name, wanted = pointer.get("MetadataFile", ""), _plain(pointer.get("UUID"))
        named = self._named(name)
        for found in filter(None, self._holders(named, wanted)):
            text = self._text_of(found)
            signs = [sign for sign in (wanted, self._opened.uuid) if sign]
            is_ours = not wanted or any(sign in text.lower() for sign in signs)
            if is_ours and "TiffData" in text:
                self._add(found)
                self._holder = found
                return text
        state = "is not in the same folder" if named is None else "is from another run"
        raise FaultyXmlError(f"the file {quoted(name)}, which should hold it, {state}")

    def _holders(self, named: _Found | None, uuid: str) -> Iterator[_Found | None]:
        """Candidates for the file with the XML. The folder is searched only if the name fails."""
        if named and named.uuid in (uuid, ""):
            yield named
        yield self._by_uuid.get(uuid) if uuid else None
        yield named

    def _text_of(self, found: _Found) -> str:
        with found.file.open() as handle:
            return decode_document_or_text(xml_in(handle, _limits.TEXT_BYTES))

    def find(self, listed: Iterable[Member | None]) -> None:
        """Match each file that the OME-XML lists to a file on disk, using none twice."""
        entries = list(dict.fromkeys(listed))
        members = [member for member in entries if member is not None and any(member)]
        is_companion = self._holder.place.name.lower().endswith((".ome", ".xml"))
        own_file = self._opened if is_companion else self._holder
        self._numbers = {x: self._add(own_file) for x in entries if x is None or not any(x)}
        is_sole = len(entries) == len(members) == 1
        if is_sole and self._holder is self._opened and not self._opened.uuid:
            self._numbers[members[0]] = 0
            return
        named = dict(
            zip(members, pool.map_all(self._named, [x.name for x in members]), strict=True)
        )
        telling = _telling_uuids(members)
        names = {found.place for found in named.values() if found}
        for member in members:
            if found := member.uuid in telling and self._with_uuid(member, named[member], names):
                self._numbers[member] = self._add(found)
        taken = set(self._numbers.values())
        are_marked = any(self.files[number] is not own_file.file for number in taken)
        uuids = {member.uuid for member in members}
        # If the XML lists a wrong UUID for its own file, its other UUIDs are wrong too.
        trusted = (
            telling if self._holder.uuid in uuids or self._holder.place not in names else set()
        )
        uuids.add(self._holder.uuid)
        for member in (member for member in members if member not in self._numbers):
            found, why = named[member], "it is not in the same folder"
            if found and member.uuid and self._is_stranger(found, uuids, member.uuid in trusted):
                found, why = None, "the file of that name is from another run"
            elif found and (not found.is_tiff or (are_marked and not found.uuid)):
                found, why = None, "the file of that name is empty, or is not of this set"
            if found is None and is_sole and self._may_be_sole_member():
                found = self._opened
            if found is not None and (number := self._add(found)) not in taken:
                self._numbers[member] = number
            else:
                if namesake := named[member]:
                    with namesake.file.watched():  # raise if the file is being replaced right now
                        pass
                self._missing.setdefault(why, []).append(member.name or f"the file {member.uuid}")

    def _may_be_sole_member(self) -> bool:
        return self._holder is self._opened or not self._opened.uuid

    def _with_uuid(
        self, member: Member, namesake: _Found | None, named: set[Place]
    ) -> _Found | None:
        """Find a member's file by its UUID. `named` has the files whose names the XML lists."""
        known = [x for x in (self._opened, self._holder, namesake) if x and x.uuid == member.uuid]
        if known:
            # Some writers put the same XML, with the first file's UUID, into every file.
            return known[-1] if self._opened.place in named else known[0]
        # Where files carry no UUID of their own, a search could find none.
        return None if namesake and not self._holder.uuid else self._by_uuid.get(member.uuid)

    def _is_stranger(self, found: _Found, uuids: set[str], trusts_own_uuid: bool) -> bool:
        """Whether a file has nothing to do with the set that has these UUIDs."""
        if found is self._holder:
            return False
        if found.uuid and trusts_own_uuid:
            return found.uuid not in uuids
        return bool(found.mentions) and found.mentions.isdisjoint(uuids)

    def _named(self, name: str) -> _Found | None:
        with suppress(PartError):
            place = place_below(self._opened.place.parent, name)
            if known := [x for x in (self._opened, self._holder) if x.place == place]:
                return known[0]
            if file := file_if_there(place):
                return _Found.of(place, file)
        return None

    @cached_property
    def _by_uuid(self) -> dict[str, _Found]:
        """The folder's other files by UUID. They are read only if a lookup by name has failed."""

        def look(place: Place) -> _Found | None:
            with suppress(PartError, OSError):
                return _Found.of(place, file_at(place))
            return None

        others = pool.map_all(look, files_beside(self._opened.place, _EXTENSIONS))
        return {found.uuid: found for found in reversed(others) if found and found.uuid}

    def _add(self, found: _Found) -> int:
        if found.place not in self._places:
            self._places[found.place] = len(self.files)
            self.files.append(found.file)
        return self._places[found.place]


def _telling_uuids(members: list[Member]) -> set[str]:
    """The UUIDs that identify one file. Some writers use one for all files, or one per plane."""
    uuids, names = Counter(x.uuid for x in members), Counter(x.name for x in members)
    return {
        member.uuid
        for member in members
        if member.uuid and uuids[member.uuid] == 1 and (not member.name or names[member.name] == 1)
    }
