"""Output that appears whole or not at all."""

import os
import re
import shutil
import socket
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_DRAFT = re.compile(r"\.scopeio-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-[0-9a-f]{8}\.part")
_CLOCK_STEPS_NS = (10**6, 10**9, 2 * 10**9)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path beside the target to write a file or folder to; rename it at the end."""
    target = target.resolve()  # write through a symbolic link, not over it
    _remove_orphans(target.parent)
    draft = _draft_path(target.parent)
    try:
        yield draft
        if target.is_dir():
            _swap_folder(draft, target)
        else:
            if target.exists():
                _prepare_to_replace(draft, target)
            os.replace(draft, target)
    finally:
        _remove(draft)


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _draft_path(folder: Path) -> Path:
    return folder / f".scopeio-{_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.part"


def _prepare_to_replace(draft: Path, target: Path) -> None:
    # Without this, a power cut just after the rename could lose the old and the new file.
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):  # some network drives have no permissions to copy
        shutil.copymode(target, draft)
    # Readers tell a replaced file by its size and time, and some drives count in whole seconds.
    old = target.stat().st_mtime_ns
    for step in _CLOCK_STEPS_NS:
        if draft.stat().st_mtime_ns == old:
            with suppress(OSError):
                os.utime(draft, ns=(old + step, old + step))


def _swap_folder(draft: Path, target: Path) -> None:
    # No system renames onto a full folder. The old one's name is not a draft's, so that
    # nothing clears it away if we are killed between the two steps.
    old = target.with_name(f"{target.name}.old-{uuid.uuid4().hex[:8]}")
    os.replace(target, old)
    try:
        os.replace(draft, target)
    except BaseException:
        os.replace(old, target)
        raise
    _remove(old)


def _remove_orphans(folder: Path) -> None:
    """Remove the drafts that killed processes of this computer left behind."""
    for path in folder.glob(".scopeio-*.part"):
        match = _DRAFT.fullmatch(path.name)
        if match and match["host"] == _host() and not psutil.pid_exists(int(match["pid"])):
            _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
