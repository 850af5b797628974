"""Where a file is: at a path, or at a URL whose credentials stay out of sight."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeAlias
from urllib.parse import quote, unquote, urlsplit

# A scheme has two letters or more, so that "C://cells.ims" stays a path. fsspec chains with "::".
_URL = re.compile(r"(?:[a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_LOGIN = re.compile(r"(?<=://)(?:[^/]*|[^/:\[]*:(?!\d+/)[^@?]*)@")
_NEXT_IN_CHAIN = re.compile(r"::(?=[a-z][a-z0-9+.-]+(?:://|::))", re.IGNORECASE)
_QUERY = re.compile(r"\?.*", re.DOTALL)
_WEB = ("http://", "https://")


class Url(str):
    """A URL whose string value omits the login and query, so it is safe to show and to save."""

    whole: str
    options: Mapping[str, Any]
    """fsspec's storage options."""

    def __new__(cls, whole: str, options: Mapping[str, Any] | None = None) -> Self:
        chain = _NEXT_IN_CHAIN.split(_QUERY.sub("", whole))
        url = super().__new__(cls, "::".join(_LOGIN.sub("", part) for part in chain))
        url.whole, url.options = whole, dict(options or {})
        return url

    @property
    def is_web(self) -> bool:
        return self.rpartition("::")[2].lower().startswith(_WEB)

    @property
    def name(self) -> str:
        named = next(part for part in self.split("::") if "://" in part)
        last = named.rstrip("/").rpartition("/")[2]
        # The name may be used for an output file, so it must not contain a path separator.
        return re.sub(r"[/\\:]", "_", unquote(last) if self.is_web else last)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "Url":
        path, query = self._split()
        return Url(path.rpartition("/")[0] + query, self.options)

    def below(self, names: Sequence[str]) -> "Url | None":
        """The URL of a file under this folder. None if the untrusted `names` could lead outside."""
        forbidden = r"[/\\\x00-\x1f]|::" + ("" if self.is_web else r"|[?*]")
        if any(name in ("", ".", "..") or re.search(forbidden, name) for name in names):
            return None
        path, query = self._split()
        if "://" not in path:
            return None
        parts = (quote(name, safe="", errors="replace") if self.is_web else name for name in names)
        return Url("/".join((path, *parts)) + query, self.options)

    def _split(self) -> tuple[str, str]:
        path, mark, query = self.whole.partition("?")
        return path.rstrip("/"), mark + query


Place: TypeAlias = Path | Url


def place_of(
    name: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> Place:
    if isinstance(name, Url):
        return name if storage_options is None else Url(name.whole, storage_options)
    if not isinstance(name, str) or not _URL.match(name):
        return Path(name)
    if name.lower().startswith("file://"):
        from urllib.request import url2pathname

        parts = urlsplit(name)
        host = "" if parts.netloc in ("", "localhost") else f"//{parts.netloc}"
        return Path(url2pathname(host + parts.path))
    scheme, mark, rest = name.partition("://")
    return Url(scheme.lower() + mark + rest, storage_options)


def absolute(place: Place) -> Place:
    return place if isinstance(place, Url) else place.absolute()
