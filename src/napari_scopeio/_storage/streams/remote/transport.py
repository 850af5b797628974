"""All remote reads go through here. They return exactly the bytes asked for, or raise.

FileNotFoundError is raised only if the server says that the file does not exist.
"""

import errno
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from .... import _limits
from ...._errors import DeniedError, ScopeioError
from ...._places import Url
from . import other_systems, replies
from .downloads import DOWNLOADS
from .interrupts import INTERRUPTS
from .replies import (
    WHOLE,
    AbsentError,
    Answer,
    Ask,
    ForbiddenError,
    PassingError,
    RefusedError,
    Reply,
    Wanted,
)

_PAUSES = (0.2, 0.6, 1.8)
_LONGEST_PAUSE = 60
_EXTRAS = {"http": "remote", "https": "remote", "s3": "s3", "s3a": "s3"}
# fsspec's caches are stripped from URLs: they notice no change and report no failure.
_CACHES = re.compile(r"(?:^|(?<=::))(?:(?:simple|file|block)cache|cached)(?:://)?::")
_CACHE_NAMES = ("simplecache", "filecache", "blockcache", "cached")
_ARCHIVES = ("zip", "tar")


def fetch(url: Url, wanted: Wanted, opening: str = "") -> Reply:
    """Fetch a byte range. Reads with the same `opening` use the same whole download, if any."""
    parts = [_patiently(url, wanted, opening)]
    start, size, tag = parts[0].start, parts[0].size, parts[0].tag
    at, stop = start + len(parts[0].data), start - wanted.start if wanted.start < 0 else wanted.stop
    # Some servers send only so much at a time.
    while parts[-1].data and at != stop and at != size:
        parts.append(part := _patiently(url, slice(at, stop), opening))
        size = size if size is not None else part.size if part.data else at
        if part.data and (part.tag != tag or part.size not in (None, size)):
            raise ScopeioError(f"{url}: the file was changed while it was read; open it again")
        at += len(part.data)
        if at - start > _limits.BLOCK_BYTES:
            raise ScopeioError(f"{url}: it is too large to be one part of an image")
    if parts[0].data and size is not None and at != min(size, size if stop is None else stop):
        raise ScopeioError(f"{url}: {replies.OTHER_BYTES}")
    return Reply(b"".join(part.data for part in parts), size, tag, start)


def _patiently(url: Url, wanted: Wanted, opening: str) -> Reply:
    """Fetch with retries. Libraries' errors quote URLs and keys, so we replace them."""
    for pause in (*_PAUSES, None):
        try:
            return _connect(url, opening)(wanted)
        except ScopeioError:
            raise
        except AbsentError:
            failure: Exception = FileNotFoundError(errno.ENOENT, "No such file", str(url))
        except RefusedError as error:
            kind = DeniedError if isinstance(error, ForbiddenError) else ScopeioError
            failure = kind(f"{url}: {error}")
        except PassingError as error:
            if error.pause > _LONGEST_PAUSE:
                failure = ScopeioError(f"{url}: {error}; it asks to wait for {error.pause:.0f} s")
            elif pause is None:
                failure = ScopeioError(f"{url}: {error}, {len(_PAUSES) + 1} times in a row")
            else:
                INTERRUPTS.sleep(max(pause, error.pause))
                continue
        except Exception as error:  # each kind of file system has errors of its own
            failure = ScopeioError(f"{url}: it cannot be read ({type(error).__name__})")
        break
    raise failure


def _connect(url: Url, opening: str) -> Callable[[Wanted], Reply]:
    import fsspec

    whole, options = _without_caches(url)
    schemes = [part.partition("://")[0] for part in Url(whole).split("::")]
    for scheme in schemes:
        _require_library(scheme)
    first, last = schemes[0], schemes[-1]
    if first in _EXTRAS:
        if _EXTRAS[first] == "s3":
            from .s3 import ask
        else:
            from .web import ask
        return partial(_from_server, url, partial(ask, whole, _own(options, first)), opening)
    if first in _ARCHIVES and schemes == [first, last] and last in _EXTRAS:
        member, _, archive = whole.partition("::")
        inner = Url(archive, options.pop(last, {}))
        return partial(_from_archive, member, _own(options, first), inner, opening)
    return partial(other_systems.read, *fsspec.core.url_to_fs(whole, **options))


def _without_caches(url: Url) -> tuple[str, dict[str, Any]]:
    path, mark, query = url.whole.partition("?")
    options = dict(url.options)
    if _CACHES.match(path):
        # In a chain, options that name no protocol are for its first link.
        options = {key: value for key, value in options.items() if f"{key}:" in path}
    kept = {key: value for key, value in options.items() if key not in _CACHE_NAMES}
    return _CACHES.sub("", path) + mark + query, kept


def _own(options: Mapping[str, Any], scheme: str) -> dict[str, Any]:
    return {k: v for k, v in options.items() if k != scheme} | dict(options.get(scheme, {}))


def _require_library(scheme: str) -> None:
    import fsspec

    try:
        fsspec.get_filesystem_class(scheme)
    except ValueError:
        raise RefusedError(f"URLs that start with {scheme}:// are not known") from None
    except ImportError as error:
        extra = _EXTRAS.get(scheme)
        package = {"remote": "aiohttp", "s3": "s3fs"}.get(extra or "")
        advice = f"needs the extra '{extra}' of napari-scopeio: pip install {package}"
        raise RefusedError(f"this URL {advice}" if extra else str(error)) from None


def _from_server(url: Url, ask: Ask, opening: str, wanted: Wanted) -> Reply:
    with DOWNLOADS.turn(url):
        if DOWNLOADS.find(url):
            # Ignore a failed HEAD request, since a link may be signed for GET only.
            with suppress(PassingError), ask(None) as answer:
                if reply := _from_copy(url, answer, opening, wanted):
                    return reply
        with ask(wanted) as answer:
            answer.require_success()
            if answer.status == 416:  # the file ends before the range starts
                return Reply(b"", None, None)
            if answer.status == 200:
                return _from_whole(url, answer, opening, wanted)
            if not answer.encoding:
                return answer.part(wanted)
        # A part of a compressed file is of no use.
        with ask(WHOLE) as answer:
            answer.require_success()
            if answer.status != 200:
                raise PassingError(replies.OTHER_BYTES)
            return _from_whole(url, answer, opening, wanted)


def _from_copy(url: Url, answer: Answer, opening: str, wanted: Wanted) -> Reply | None:
    copy = DOWNLOADS.find(url)
    if answer.status != 200 or copy is None or not copy.matches(answer, opening):
        return None
    copy.admit(url, opening)
    return copy.read(wanted)


def _from_whole(url: Url, answer: Answer, opening: str, wanted: Wanted) -> Reply:
    length = answer.length
    if wanted == WHOLE or (length is not None and len(range(length)[wanted]) == length):
        pieces, count = [], 0
        for piece in answer.pieces(length):
            pieces.append(piece)
            if max(count := count + len(piece), length or 0) > _limits.BLOCK_BYTES:
                raise RefusedError("it is too large to be one part of an image")
        return Reply(b"".join(pieces), count, answer.tag)
    DOWNLOADS.note_host(url)
    with DOWNLOADS.turn(url):
        if reply := _from_copy(url, answer, opening, wanted):
            return reply
        copy = DOWNLOADS.store(url, answer)
        copy.admit(url, opening)
        if reply := copy.read(wanted):
            return reply
    raise PassingError("its download had to make room for others")


def _from_archive(
    member: str, options: Mapping[str, Any], archive: Url, opening: str, wanted: Wanted
) -> Reply:
    import fsspec

    from .file import RemoteFile  # imported late, as it imports this module

    try:
        file = RemoteFile.of(archive, f"{opening} archive")
    except FileNotFoundError:
        raise RefusedError("there is no such archive") from None
    with file.open() as handle:
        scheme, _, path = member.partition("://")
        system = fsspec.filesystem(scheme, **options, fo=handle.raw, skip_instance_cache=True)
        return other_systems.read(system, path, wanted)._replace(tag=f"{file.size} {file.tag}")
