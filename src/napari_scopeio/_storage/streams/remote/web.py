"""Requests over HTTP. fsspec supplies only the session and its settings.

fsspec's own reads take any failure for a missing file, and do not check the range of a reply.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass

import aiohttp
import yarl
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem

from ...._limits import MIB
from . import replies
from .replies import Answer, PassingError, RefusedError, Wanted

_REDIRECTS = (301, 302, 303, 307, 308)
_LOGIN_HEADERS = ("authorization", "cookie")
_STRAY_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")
_HOST = re.compile(r"(?:[a-z]+:)?//[^/?#]*", re.IGNORECASE)


def _as_written(url: str) -> yarl.URL:
    """Escape only characters that a request cannot hold, so that signed URLs stay valid."""
    host = match[0] if (match := _HOST.match(url)) else ""
    rest = _STRAY_PERCENT.sub("%25", url[len(host) :])
    rest = quote(rest, safe="%/?#[]@!$&'()*+,;=:|", errors="surrogateescape")
    return yarl.URL(str(yarl.URL(host)).removesuffix("/") + rest, encoded=True)


def _proxy_for(url: yarl.URL) -> str | None:
    """The proxy that the system's settings give for a URL, or None.

    aiohttp would honour those settings only together with .netrc, which breaks tokens.
    """
    proxy = getproxies().get(url.scheme)
    if not proxy or proxy_bypass(f"{url.raw_host}:{url.port}"):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


async def _send(system: Any, method: str, url: yarl.URL, request: dict[str, Any]) -> Any:
    """Send a request, and follow its redirects ourselves.

    aiohttp's own redirects either rewrite a URL's signature or leave spaces in the URL.
    """
    session = await system.set_session()
    most = request.pop("max_redirects", 10)
    for _ in range(most if request.pop("allow_redirects", True) else 1):
        reply = await session.request(
            method, url, allow_redirects=False, **{"proxy": _proxy_for(url)} | request
        )
        if reply.status not in _REDIRECTS or "location" not in reply.headers:
            return reply
        reply.release()
        old, url = url, url.join(_as_written(reply.headers["location"]))
        if url.scheme not in ("http", "https"):
            raise RefusedError("the server redirects to something that is not on the web")
        request.pop("params", None)
        if url.origin() != old.origin():  # never send credentials to another host
            headers = request["headers"].items()
            request["headers"] = {k: v for k, v in headers if k.lower() not in _LOGIN_HEADERS}
            request = {k: v for k, v in request.items() if k not in ("auth", "cookies")}
        elif old.user and not url.user:
            url = _as_written(
                str(url).replace("//", f"//{old.raw_authority.rpartition('@')[0]}@", 1)
            )
    raise RefusedError("the server redirects too often")


@contextmanager
def ask(url: str, options: Mapping[str, Any], wanted: "Wanted | None") -> Iterator[Answer]:
    session_options = dict(options.get("client_kwargs") or {})
    headers = dict(session_options.pop("headers", None) or {})
    system = HTTPFileSystem(**{**options, "client_kwargs": session_options})
    request = dict(system.kwargs)
    headers |= {**request.pop("headers", {}), "Accept-Encoding": "identity"}
    if text := replies.range_header(wanted):
        headers["Range"] = text
    if "timeout" not in session_options:
        seconds = replies.seconds_to_wait()
        timeout = aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds)
        request.setdefault("timeout", timeout)
    request |= {"proxy": session_options["proxy"]} if "proxy" in session_options else {}
    request = {"read_bufsize": MIB, **request, "headers": headers, "auto_decompress": False}
    try:
        reply = sync(
            system.loop, _send, system, "GET" if wanted else "HEAD", _as_written(url), request
        )
        try:
            read = partial(sync, system.loop, replies.read_up_to, reply.content.read)
            yield Answer(reply.status, reply.headers, read)
        finally:
            system.loop.call_soon_threadsafe(reply.release)
    except TimeoutError:
        raise PassingError(replies.TOO_SLOW) from None
    except aiohttp.ClientSSLError:
        raise RefusedError("the server's certificate cannot be trusted") from None
    except aiohttp.ClientHttpProxyError as error:
        cause = f"the proxy answered with status {error.status}"
        raise RefusedError(replies.PROXY_LOGIN if error.status == 407 else cause) from None
    except aiohttp.ClientProxyConnectionError:
        raise PassingError("the proxy in HTTP_PROXY or HTTPS_PROXY cannot be reached") from None
    except aiohttp.ClientPayloadError:
        raise PassingError(replies.CUT_SHORT) from None
    except (aiohttp.ClientConnectionError, aiohttp.ClientResponseError):
        raise PassingError(replies.NO_CONNECTION) from None
