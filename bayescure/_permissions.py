"""Who may read and write a file, and whether anyone but the user may change it."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

OWNER_ONLY = 0o600
_ACCESS_LIST = "system.posix_acl_access"


@dataclass(frozen=True)
class Permissions:
    """Those of an earlier file, for the one that replaces it."""

    mode: int
    owner: int
    group: int
    access_list: bytes | None

    @classmethod
    def of(cls, path: Path) -> Permissions | None:
        """None if there is no such file."""
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        return cls(stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid, _access_list(path))

    def give_to(self, path: Path) -> None:
        if sys.platform == "win32":  # A mode says nothing there of who may read.
            return
        mode = self.mode
        with suppress(OSError):  # Only root may give a file away.
            os.chown(path, self.owner, -1)
        try:
            if path.stat().st_gid != self.group:
                os.chown(path, -1, self.group)
            _set_access_list(path, self.access_list)
        except OSError:
            mode &= ~stat.S_IRWXG  # Those rights would go to other people than before.
        if stat.S_IMODE(path.stat().st_mode) != mode:  # Some disks have one mode, and no chmod.
            path.chmod(mode)


def _access_list(path: Path) -> bytes | None:
    if sys.platform == "linux":
        with suppress(OSError):  # It has none, or the disk knows of none.
            return os.getxattr(path, _ACCESS_LIST)
    return None


def _set_access_list(path: Path, access_list: bytes | None) -> None:
    if sys.platform != "linux":
        return
    if access_list is not None:
        os.setxattr(path, _ACCESS_LIST, access_list)
    elif _access_list(path) is not None:  # It came with the folder.
        os.removexattr(path, _ACCESS_LIST)


@contextmanager
def no_more_open_than(path: Path) -> Iterator[None]:
    """Deny to new files what ``path`` denies to the group and to others.

    This sets the umask, which all threads share, so it is for the command line alone.
    """
    denied = ~path.stat().st_mode & 0o077
    earlier = os.umask(0o077)
    os.umask(earlier | denied)
    try:
        yield
    finally:
        os.umask(earlier)


def why_not_private(path: Path, status: os.stat_result) -> str | None:
    """How someone else could have changed a file or a folder, or None if nobody could."""
    if sys.platform == "win32":
        # Its access lists are not in the status, but a profile is its user's own by default.
        inside = path.resolve().is_relative_to(Path.home().resolve())
        return None if inside else "is outside your user profile"
    if status.st_uid != os.geteuid():
        return "belongs to another user"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return "can be written by other users"
    return None
