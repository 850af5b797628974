"""Giving a new file the owner, permissions and extended attributes of the one that it replaces."""

import ctypes
import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ACCESS_LIST, _INHERITED_LIST = "system.posix_acl_access", "system.posix_acl_default"
_ABOUT_CONTENT = ("security.ima", "security.evm", "security.capability")
_LIST, _ATTRIBUTES = "access list", "extended attributes"


def copy_access(old: Path, new: Path) -> list[str]:
    """Copy the owner, permissions and attributes from `old` to `new`, and list what was lost.

    Failures to set the owner or mode are ignored: only root can change an owner, and some drives
    have no modes.
    """
    status = old.stat()
    lost: set[str] = set()
    # A colleague who could change the old folder must be able to change all of the new one.
    for path in (*(new.rglob("*") if new.is_dir() else ()), new):
        if hasattr(os, "chown"):
            for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
                with suppress(OSError):
                    os.chown(path, owner, group)
        lost.update(_copy_lists(old, path, is_inside=path != new))
        mode = stat.S_IMODE(status.st_mode) & (0o7777 if path == new or path.is_dir() else 0o666)
        if _LIST in lost and sys.platform == "linux":
            mode &= ~stat.S_IRWXG  # with an ACL these bits were its mask, not the group's rights
        with suppress(OSError):
            os.chmod(path, mode)
    return sorted(lost | ({"group"} if new.stat().st_gid != status.st_gid else set()))


if sys.platform == "linux":

    def _names(path: Path) -> set[str]:
        with suppress(OSError):
            return set(os.listxattr(path)).difference(_ABOUT_CONTENT)
        return set()

    def _copy_lists(old: Path, new: Path, is_inside: bool) -> Iterator[str]:
        names = {name for name in _names(old) if not is_inside or name.startswith("system.")}
        names -= set() if new.is_dir() else {_INHERITED_LIST}
        # Also remove any ACL that the new file inherited from its folder and the old file lacks.
        for name in names | (_names(new) & {_ACCESS_LIST, _INHERITED_LIST}):
            try:
                if name in names:
                    os.setxattr(new, name, os.getxattr(old, name))
                else:
                    os.removexattr(new, name)
            except OSError:
                if not name.startswith("security."):  # the system labels new files by itself
                    yield _LIST if name.startswith("system.") else _ATTRIBUTES

elif sys.platform == "darwin":

    def _copy_lists(old: Path, new: Path, is_inside: bool) -> Iterator[str]:
        copyfile = ctypes.CDLL(None, use_errno=True).copyfile
        # The flags are COPYFILE_ACL and COPYFILE_XATTR.
        for flag, what in ((1, _LIST), (4, _ATTRIBUTES))[: 1 if is_inside else 2]:
            has_failed = copyfile(os.fsencode(old), os.fsencode(new), None, flag) < 0
            if has_failed and ctypes.get_errno() != errno.ENOTSUP:
                yield what

elif sys.platform == "win32":

    def _copy_lists(old: Path, new: Path, is_inside: bool) -> Iterator[str]:
        security, only_list, size = ctypes.WinDLL("advapi32"), 4, ctypes.c_ulong()
        security.GetFileSecurityW(str(old), only_list, None, 0, ctypes.byref(size))
        found = ctypes.create_string_buffer(size.value)
        # This call fails on a drive without access lists, such as a memory card.
        if security.GetFileSecurityW(str(old), only_list, found, size, ctypes.byref(size)):
            yield from [] if security.SetFileSecurityW(str(new), only_list, found) else [_LIST]

else:

    def _copy_lists(old: Path, new: Path, is_inside: bool) -> Iterator[str]:
        return iter(())
