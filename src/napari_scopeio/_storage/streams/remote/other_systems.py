"""Reading through any other file system of fsspec."""

from typing import Any

from . import replies
from .replies import AbsentError, PassingError, RefusedError, Reply, Wanted

_VERSION_KEYS = ("etag", "ETag", "generation", "mtime", "LastModified", "last_modified", "created")


def read(system: Any, path: str, wanted: Wanted) -> Reply:
    def describe() -> tuple[int, str | None]:
        system.invalidate_cache(path)
        info = system.info(path)
        if info.get("type") == "directory":
            raise AbsentError
        if info.get("size") is None:
            raise RefusedError("the server does not tell its size")
        return info["size"], next((str(info[key]) for key in _VERSION_KEYS if key in info), None)

    try:
        before = describe()
        part = range(before[0])[wanted]
        data = system.cat_file(path, start=part.start, end=part.stop) if part else b""
        if len(data) != len(part) or describe() != before:
            raise PassingError(replies.OTHER_BYTES)
    except FileNotFoundError as error:
        if _hides_failure(error):
            raise PassingError(replies.NO_CONNECTION) from None
        raise AbsentError from None
    except PermissionError:
        raise RefusedError(replies.DENIED) from None
    except (TimeoutError, ConnectionError):
        raise PassingError(replies.NO_CONNECTION) from None
    return Reply(data, *before, part.start)


def _hides_failure(error: BaseException) -> bool:
    """Whether a FileNotFoundError really wraps another failure, as in some file systems."""
    cause = error.__cause__
    if cause is None or isinstance(cause, LookupError):
        return False
    if isinstance(cause, FileNotFoundError):
        return _hides_failure(cause)
    status = next(
        (getattr(cause, key) for key in ("status", "status_code", "code") if hasattr(cause, key)),
        None,
    )
    return status not in (404, 410) if isinstance(status, int) else isinstance(cause, OSError)
