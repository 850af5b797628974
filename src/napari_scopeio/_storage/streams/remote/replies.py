"""What a server's reply means, by RFC 9110. The web and S3 share this."""

import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeAlias

from ...._limits import MIB
from ... import settings
from .interrupts import INTERRUPTS

DENIED = "access is denied; check the credentials, and that a signed link has not expired"
TOO_SLOW, CUT_SHORT = "the server did not answer in time", "the server cut its reply short"
NO_CONNECTION = "the connection to the server failed"
PROXY_LOGIN = "the proxy wants a login; put it into HTTP_PROXY and HTTPS_PROXY"
OTHER_BYTES = "the server sent other bytes than those asked for"

_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_CONTENT_RANGE = re.compile(r"bytes (\d{1,19})-(\d{1,19})/(\d{1,19}|\*)", re.IGNORECASE)
_PIECE_BYTES = 4 * MIB

Wanted: TypeAlias = "slice[int, int | None, None]"
"""A byte range. A negative start counts from the end; the stop may lie beyond the end."""
WHOLE: Wanted = slice(0, None)


class Reply(NamedTuple):
    data: bytes
    size: int | None
    """The size of the whole file, if the server states it."""
    tag: str | None
    """The ETag, or whatever else tells versions apart."""
    start: int = 0


class AbsentError(Exception):
    """The server has said that there is no such file."""


class RefusedError(Exception):
    """Asking again would not help. The text has no credentials."""


class ForbiddenError(RefusedError):
    """Status 403, which a bucket that may not be listed also gives for a file that it lacks."""


class PassingError(Exception):
    """Asking again may help. The text has no credentials."""

    def __init__(self, text: str, pause: float = 0) -> None:
        super().__init__(text)
        self.pause = pause
        """The seconds that the server has asked us to wait."""


@dataclass(frozen=True)
class Answer:
    """A reply whose body is still to come."""

    status: int
    headers: Mapping[str, str]
    read: Callable[[int], bytes] = lambda _: b""
    """Gives this many bytes of the body, or fewer at its end."""
    code: str = ""
    """S3's error code."""

    @property
    def encoding(self) -> str:
        return self.headers.get("content-encoding", "").strip().lower().removeprefix("identity")

    @property
    def length(self) -> int | None:
        """The length of the body; None if it is not stated or the body is compressed."""
        stated = self.headers.get("content-length", "")
        return int(stated) if re.fullmatch("[0-9]{1,19}", stated) and not self.encoding else None

    @property
    def tag(self) -> str | None:
        # Servers that compress on the way mark the same ETag as weak.
        return self.headers.get("etag", "").removeprefix("W/") or self.headers.get("last-modified")

    @property
    def is_told_by_tag(self) -> bool:
        """Whether another reply with this tag has the same body."""
        # Without a length or an end mark, the body may have been cut off unnoticed.
        if self.length is None and not (self.encoding or self.headers.get("transfer-encoding")):
            return False
        # Last-Modified has whole seconds, so a very recent date may cover two versions.
        age = self._seconds_until(self.headers.get("last-modified", ""))
        return bool(self.headers.get("etag")) or (age is not None and age < -2)

    def _seconds_until(self, date: str) -> float | None:
        with suppress(ValueError, TypeError, OverflowError):
            stated = self.headers.get("date")
            now = parsedate_to_datetime(stated) if stated else datetime.now(UTC)
            return (parsedate_to_datetime(date) - now).total_seconds()
        return None

    def require_success(self) -> None:
        status = f"status {self.status}" + (f", {self.code}" if self.code else "")
        if self.status in (404, 410):
            raise AbsentError
        if self.status == 403 and self.code in ("", "AccessDenied"):
            raise ForbiddenError(f"{DENIED} ({status})")
        if self.status in (401, 403) or "Token" in self.code:
            raise RefusedError(f"{DENIED} ({status})")
        if self.status == 407:
            raise RefusedError(PROXY_LOGIN)
        if self.status in _PASSING_STATUSES or self.code == "RequestTimeout":
            asked = self.headers.get("retry-after", "").strip()
            pause = float(asked) if asked.isdecimal() else self._seconds_until(asked)
            raise PassingError(f"the server answered with {status}", pause or 0)
        if self.status not in (200, 206, 416):
            raise RefusedError(f"the server answered with {status}")

    def part(self, wanted: Wanted) -> Reply:
        """The body of a 206, which may hold only the start of what is wanted."""
        match = _CONTENT_RANGE.fullmatch(self.headers.get("content-range", "").strip())
        if match is None:
            raise PassingError("the server did not say which bytes it sent")
        first, stop = int(match[1]), int(match[2]) + 1
        size = None if match[3] == "*" else int(match[3])
        if size is None and wanted.start < 0:
            meant = range(first, first - wanted.start)
        else:
            meant = range(2**64 if size is None else size)[wanted]
        if not first == meant.start < stop <= meant.stop:
            raise PassingError(OTHER_BYTES)
        return Reply(b"".join(self.pieces(stop - first)), size, self.tag, first)

    def pieces(self, length: int | None, step: int = _PIECE_BYTES) -> Iterator[bytes]:
        """Yield the decoded body, reading `step` bytes at a time. Raise unless it has `length`."""
        count, check = 0, INTERRUPTS.watch()
        for piece in self._inflated(step) if self.encoding else self._raw(step):
            check()
            count += len(piece)
            if length is not None and count > length:
                raise PassingError("the server sent more than it announced")
            yield piece
        if count < (length or 0):
            raise PassingError(CUT_SHORT)

    def _raw(self, step: int) -> Iterator[bytes]:
        while len(piece := self.read(step)) == step:
            yield piece
        yield piece

    def _inflated(self, step: int) -> Iterator[bytes]:
        if self.encoding not in ("gzip", "x-gzip", "deflate"):
            raise RefusedError("the server compresses its reply in a way that was not asked for")
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        try:
            for piece in self._raw(step):
                yield inflater.decompress(piece, _PIECE_BYTES)
                while inflater.unconsumed_tail:
                    yield inflater.decompress(inflater.unconsumed_tail, _PIECE_BYTES)
            yield inflater.flush()
        except zlib.error:
            raise PassingError("the server's compressed reply is damaged") from None
        if not inflater.eof or inflater.unused_data:
            raise PassingError(CUT_SHORT)


Ask: TypeAlias = Callable[["Wanted | None"], AbstractContextManager[Answer]]
"""Sends one request. None asks for the headers alone."""


def range_header(wanted: "Wanted | None") -> str | None:
    if wanted is None or wanted == WHOLE:
        return None
    if wanted.start < 0:
        return f"bytes={wanted.start}"
    return f"bytes={wanted.start}-{'' if wanted.stop is None else wanted.stop - 1}"


def seconds_to_wait() -> int:
    return max(1, settings.whole_number("SCOPEIO_TIMEOUT_S", 20))


async def read_up_to(read: Callable[[int], Any], count: int) -> bytes:
    parts = []
    while count and (part := await read(count)):
        parts.append(part)
        count -= len(part)
    return b"".join(parts)
