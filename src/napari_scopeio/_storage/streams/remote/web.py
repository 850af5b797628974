"""Requests over HTTP. Only the session and its settings are fsspec's.

fsspec's own reads take any failure for a missing file, and any reply for the range.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote

import aiohttp
import yarl
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem

from ...._limits import MIB
from . import replies
from .replies import Answer, PassingError, RefusedError, Wanted

# The first honours HTTP_PROXY and its kin. The second keeps the signature of a redirect.
_SESSION = {"trust_env": True, "requote_redirect_url": False}
_STRAY_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")


def _as_written(url: str) -> yarl.URL:
    """A signature covers the very bytes, so only what no request could hold is escaped."""
    host, rest = re.fullmatch(r"(.*?//[^/?#]*)(.*)", url, re.DOTALL).groups()  # type: ignore[union-attr]
    rest = quote(_STRAY_PERCENT.sub("%25", rest), safe="%/?#[]@!$&'()*+,;=:|")
    return yarl.URL(str(yarl.URL(host)).removesuffix("/") + rest, encoded=True)


@contextmanager
def ask(url: str, options: Mapping[str, Any], wanted: "Wanted | None") -> Iterator[Answer]:
    session_options = _SESSION | (options.get("client_kwargs") or {})
    system = HTTPFileSystem(**{**options, "client_kwargs": session_options})
    request = dict(system.kwargs)
    headers = {**request.pop("headers", {}), "Accept-Encoding": "identity"}
    if text := replies.range_header(wanted):
        headers["Range"] = text
    if "timeout" not in session_options:
        seconds = replies.seconds_to_wait()
        request.setdefault(
            "timeout", aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds)
        )
    request = {"read_bufsize": MIB, **request, "headers": headers, "auto_decompress": False}

    async def send() -> aiohttp.ClientResponse:
        session: aiohttp.ClientSession = await system.set_session()
        return await session.request("GET" if wanted else "HEAD", _as_written(url), **request)

    try:
        reply = sync(system.loop, send)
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
        raise RefusedError(f"the proxy answered with status {error.status}") from None
    except aiohttp.ClientProxyConnectionError:
        raise PassingError("the proxy in HTTP_PROXY or HTTPS_PROXY cannot be reached") from None
    except aiohttp.TooManyRedirects:
        raise RefusedError("the server's redirects run in a circle") from None
    except aiohttp.ClientPayloadError:
        raise PassingError(replies.CUT_SHORT) from None
    except (aiohttp.ClientConnectionError, aiohttp.ClientResponseError):
        raise PassingError(replies.NO_CONNECTION) from None
