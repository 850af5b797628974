"""Asking for a range of bytes, and making sure that the reply is that range.

fsspec's `cat_file` returns whatever a server sends, even the whole file, and tells nothing of its
version. So for HTTP and S3 we take only the connection and its settings from fsspec.
"""

import errno
import re
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from .... import _limits
from ...._errors import ScopeioError
from ...._places import Url
from ... import settings

_PAUSES = (0.2, 0.6, 1.8)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_EXTRAS = {"http": "remote", "https": "remote", "s3": "s3", "s3a": "s3"}
_VERSION_KEYS = ("etag", "ETag", "generation", "mtime", "LastModified", "last_modified", "created")
_NO_RANGES = (
    "the server does not send parts of this file; download it first, or put simplecache:: "
    "before the URL to have it downloaded whole"
)
_DENIED = "access is denied; check the credentials, and that a signed link has not expired"

Wanted: TypeAlias = "slice[int, int | None, None] | None"
"""None is the whole file. A negative start counts from the end, and a stop may lie beyond it."""


class Reply(NamedTuple):
    data: bytes
    size: int
    """That of the whole file."""
    tag: str | None
    """The ETag, or whatever else tells versions apart."""


class _RefusedError(Exception):
    """Asking again would not help. The text has no credentials."""


class _PassingError(Exception):
    """Asking again may help. The text has no credentials."""


def fetch(url: Url, wanted: Wanted) -> Reply:
    """The errors of the libraries quote URLs and keys, so none of them is passed on."""
    for pause in (*_PAUSES, None):
        try:
            return _connect(url)(wanted)
        except FileNotFoundError:
            failure: Exception = FileNotFoundError(errno.ENOENT, "No such file", str(url))
        except _RefusedError as error:
            failure = ScopeioError(f"{url}: {error}")
        except _PassingError as error:
            if pause is not None:
                time.sleep(pause)
                continue
            failure = ScopeioError(f"{url}: {error}, {len(_PAUSES) + 1} times in a row")
        except Exception as error:  # each kind of file system has errors of its own
            failure = ScopeioError(f"{url}: it cannot be read ({type(error).__name__})")
        break
    raise failure


def _seconds_to_wait() -> int:
    return max(1, settings.whole_number("SCOPEIO_TIMEOUT_S", 20))


def _connect(url: Url) -> Callable[[Wanted], Reply]:
    scheme = re.split("::|://", url)[0]
    options = dict(url.options)
    if _EXTRAS.get(scheme) == "s3":
        seconds = _seconds_to_wait()
        # botocore's retries would multiply with ours.
        config = {"retries": {"total_max_attempts": 1}}
        options["config_kwargs"] = config | options.get("config_kwargs", {})
    system, path = _file_system(url, options)
    if _EXTRAS.get(scheme) == "remote":
        return lambda wanted: _run(system, _over_http, system, path, wanted)
    if _EXTRAS.get(scheme) == "s3":
        system.connect_timeout = system.read_timeout = seconds
        system.retries = 1
        return lambda wanted: _from_s3(url, system, path, wanted)
    return lambda wanted: _from_any(system, path, wanted)


def _file_system(url: Url, options: Mapping[str, Any]) -> tuple[Any, str]:
    import fsspec

    schemes = [part.partition("://")[0] for part in url.split("::")]
    for scheme in schemes:
        try:
            fsspec.get_filesystem_class(scheme)
        except ValueError:
            raise _RefusedError(f"URLs that start with {scheme}:// are not known") from None
        except ImportError as error:
            extra = _EXTRAS.get(scheme)
            package = {"remote": "aiohttp", "s3": "s3fs"}.get(extra or "")
            advice = f"needs the extra '{extra}' of napari-scopeio: pip install {package}"
            raise _RefusedError(f"this URL {advice}" if extra else str(error)) from None
    return fsspec.core.url_to_fs(url.whole, **options)  # type: ignore[no-any-return]


def _run(system: Any, coroutine: Any, *arguments: object) -> Reply:
    from fsspec.asyn import sync

    return sync(system.loop, coroutine, *arguments)  # type: ignore[no-any-return]


def _range_header(wanted: "slice[int, int | None, None]") -> str:
    if wanted.start < 0:
        return f"bytes={wanted.start}"
    return f"bytes={wanted.start}-{'' if wanted.stop is None else wanted.stop - 1}"


def _judge(status: int, headers: Mapping[str, str], wanted: Wanted) -> tuple[int | None, int]:
    """Look at a reply before its body. Give the body's length, if it is known, and the file's."""
    if status in (404, 410):
        raise FileNotFoundError
    if status in (401, 403):
        raise _RefusedError(f"{_DENIED} (status {status})")
    if status == 416:  # the file ends before the range starts
        return 0, 0
    if status not in (200, 206):
        kind = _PassingError if status in _PASSING_STATUSES else _RefusedError
        raise kind(f"the server answered with status {status}")
    is_encoded = headers.get("content-encoding", "identity") not in ("", "identity")
    stated = headers.get("content-length", "")
    length = int(stated) if stated.isdecimal() and not is_encoded else None
    if wanted is None:
        if status == 206:
            raise _PassingError("the server sent other bytes than those asked for")
        if (length or 0) > _limits.BLOCK_BYTES:
            raise _RefusedError("it is too large to be one part of an image")
        return length, length or 0
    if status == 200:
        if length is None or range(length)[wanted] != range(length):
            raise _RefusedError(_NO_RANGES)
        return length, length
    match = _CONTENT_RANGE.fullmatch(headers.get("content-range", "").strip())
    if match is None or is_encoded:
        raise _RefusedError(_NO_RANGES)
    first, last, size = map(int, match.groups())
    if range(size)[wanted] != range(first, last + 1):
        raise _PassingError("the server sent other bytes than those asked for")
    return last + 1 - first, size


async def _receive(
    status: int, headers: Mapping[str, str], read: Callable[[int], Any], wanted: Wanted
) -> Reply:
    length, size = _judge(status, headers, wanted)
    most = _limits.BLOCK_BYTES if length is None else length
    parts, count = [], 0
    while most and count <= most and (part := await read(most + 1 - count)):
        parts.append(part)
        count += len(part)
    if count > most:
        raise _PassingError("the server sent more than it announced")
    if count < (length or 0):
        raise _PassingError("the server cut its reply short")
    # Servers that compress on the way mark the same ETag as weak.
    tag = headers.get("etag", "").removeprefix("W/") or headers.get("last-modified")
    return Reply(b"".join(parts), size or count, tag)


async def _over_http(system: Any, url: str, wanted: Wanted) -> Reply:
    import aiohttp

    options = dict(system.kwargs)
    headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
    if wanted is not None:
        headers["Range"] = _range_header(wanted)
    if "timeout" not in system.client_kwargs:
        seconds = _seconds_to_wait()
        options.setdefault(
            "timeout", aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds)
        )
    options.setdefault("read_bufsize", _limits.MIB)
    session = await system.set_session()
    try:
        async with session.get(system.encode_url(url), headers=headers, **options) as reply:
            return await _receive(reply.status, reply.headers, reply.content.read, wanted)
    except TimeoutError:
        raise _PassingError("the server did not answer in time") from None
    except aiohttp.ClientSSLError:
        raise _RefusedError("the server's certificate cannot be trusted") from None
    except aiohttp.ClientPayloadError:
        raise _PassingError("the server cut its reply short") from None
    except aiohttp.ClientConnectionError:
        raise _PassingError("the connection to the server failed") from None


def _from_s3(url: Url, system: Any, path: str, wanted: Wanted) -> Reply:
    from botocore.exceptions import NoCredentialsError

    try:
        return _run(system, _over_s3, system, path, wanted)
    except NoCredentialsError:
        if "anon" in url.options:
            raise _RefusedError("no credentials for S3 were found") from None
    # Public buckets need none, and napari has no place to say so.
    return _connect(Url(url.whole, {**url.options, "anon": True}))(wanted)


async def _over_s3(system: Any, path: str, wanted: Wanted) -> Reply:
    import aiohttp
    from botocore import exceptions

    bucket, key, version = system.split_path(path)
    request = {"Bucket": bucket, "Key": key, **system.req_kw}
    request |= {"VersionId": version} if version else {}
    request |= {} if wanted is None else {"Range": _range_header(wanted)}
    try:
        await system.set_session()
        reply = await (await system.get_s3(bucket)).get_object(**request)
        try:
            facts = reply["ResponseMetadata"]
            return await _receive(
                facts["HTTPStatusCode"], facts["HTTPHeaders"], reply["Body"].read, wanted
            )
        finally:
            reply["Body"].close()
    except exceptions.ClientError as error:
        _judge(error.response["ResponseMetadata"]["HTTPStatusCode"], {}, wanted)
        return Reply(b"", 0, None)  # only the status for a range beyond the end gets here
    except (TimeoutError, exceptions.ReadTimeoutError, exceptions.ConnectTimeoutError):
        raise _PassingError("the server did not answer in time") from None
    except (exceptions.IncompleteReadError, aiohttp.ClientPayloadError):
        raise _PassingError("the server cut its reply short") from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, aiohttp.ClientError):
        raise _PassingError("the connection to the server failed") from None


def _from_any(system: Any, path: str, wanted: Wanted) -> Reply:
    def describe() -> tuple[int, str | None]:
        system.invalidate_cache(path)
        info = system.info(path)
        if info.get("type") == "directory" or info.get("size") is None:
            raise FileNotFoundError
        return info["size"], next((str(info[key]) for key in _VERSION_KEYS if key in info), None)

    try:
        before = describe()
        part = range(before[0])[wanted or slice(None)]
        data = system.cat_file(path, start=part.start, end=part.stop) if part else b""
        if len(data) != len(part) or describe() != before:
            raise _PassingError("the server sent other bytes than those asked for")
    except PermissionError:
        raise _RefusedError(_DENIED) from None
    except (TimeoutError, ConnectionError):
        raise _PassingError("the connection to the server failed") from None
    return Reply(data, *before)
