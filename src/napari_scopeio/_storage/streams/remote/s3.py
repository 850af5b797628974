"""Requests to S3. s3fs supplies only the client and its settings."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import aiohttp
import fsspec
from botocore import exceptions
from fsspec.asyn import sync

from . import replies
from .replies import Answer, PassingError, RefusedError, Wanted


def _send(url: str, options: Mapping[str, Any], wanted: "Wanted | None") -> tuple[Any, Any]:
    # botocore's retries would multiply with ours.
    config = {"retries": {"total_max_attempts": 1}} | (options.get("config_kwargs") or {})
    system, path = fsspec.core.url_to_fs(url, **{**options, "config_kwargs": config})
    system.connect_timeout = system.read_timeout = replies.seconds_to_wait()
    system.retries = 1
    bucket, key, version = system.split_path(path)
    request = {**system.s3_additional_kwargs, **system.req_kw, "Bucket": bucket, "Key": key}
    request |= {"VersionId": version, "Range": replies.range_header(wanted or slice(0, 1))}

    async def get() -> Any:
        await system.set_session()
        client = await system.get_s3(bucket)
        # s3_additional_kwargs may include options for writing, which GetObject refuses.
        known = client.meta.service_model.operation_model("GetObject").input_shape.members
        return await client.get_object(**{k: v for k, v in request.items() if v and k in known})

    try:
        return system.loop, sync(system.loop, get)
    except exceptions.ClientError as error:
        return system.loop, error.response
    except exceptions.NoCredentialsError:
        if "anon" in options:
            raise RefusedError("no credentials for S3 were found") from None
    # Retry anonymously: public buckets need no credentials, and napari has no option for that.
    return _send(url, {**options, "anon": True}, wanted)


@contextmanager
def ask(url: str, options: Mapping[str, Any], wanted: "Wanted | None") -> Iterator[Answer]:
    try:
        loop, reply = _send(url, options, wanted)
        facts = reply["ResponseMetadata"]
        status, headers = facts["HTTPStatusCode"], dict(facts.get("HTTPHeaders", {}))
        if "Body" not in reply:
            code = str(reply.get("Error", {}).get("Code"))
            yield Answer(
                status, headers, code=code if re.fullmatch("[A-Z][A-Za-z.]{2,60}", code) else ""
            )
            return
        # S3 never compresses in transit. Content-Encoding only repeats what the uploader set.
        headers.pop("content-encoding", None)
        try:
            yield Answer(
                status, headers, partial(sync, loop, replies.read_up_to, reply["Body"].read)
            )
        finally:
            loop.call_soon_threadsafe(reply["Body"].close)
    except (TimeoutError, exceptions.ReadTimeoutError, exceptions.ConnectTimeoutError):
        raise PassingError(replies.TOO_SLOW) from None
    except (exceptions.IncompleteReadError, aiohttp.ClientPayloadError):
        raise PassingError(replies.CUT_SHORT) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, aiohttp.ClientError):
        raise PassingError(replies.NO_CONNECTION) from None
