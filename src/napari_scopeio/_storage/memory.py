"""How much memory this process may use, which can be far less than the machine has."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import psutil

from .._limits import MIB

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def current_worker() -> Any:
    """The worker of dask.distributed whose task this thread is running, or None."""
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    try:
        return get_worker and get_worker()
    except ValueError:
        return None


def worker_limit() -> int | None:
    limit = getattr(getattr(current_worker(), "memory_manager", None), "memory_limit", None)
    return int(limit) if limit else None


@cache
def process_limit() -> int:
    """The machine's memory, or the limit of the container or cluster job if that is lower."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        with suppress(OSError, ValueError):  # a group without a limit says "max"
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def available() -> int:
    return min(psutil.virtual_memory().available, process_limit())


def _limit_files() -> Iterator[Path]:
    """The files with the memory limits of our Linux control group and every enclosing group."""
    try:
        lines = _OWN_GROUPS.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # version 2 of control groups names no controllers
                yield from (_GROUPS / folder / file for file in ("memory.max", "memory.high"))
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def keep_scratch_memory() -> None:
    """Stop glibc from returning a chunk's temporary arrays to the system after every chunk.

    glibc keeps up to twice the largest block that it has seen freed, so we free a large array. Its
    pages are never touched.
    """
    np.empty(8 * MIB, np.uint8)
