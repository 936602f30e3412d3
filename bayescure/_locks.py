"""Locks between processes, which end with their holder."""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_MARKER = ".publishing"
_PATIENCE = 30.0
"""In seconds. A folder is held only while a few files are renamed."""


def lock(file: IO[bytes]) -> None:
    """Lock a file until it is closed or the process dies; `OSError` if another has it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_locked(path: Path) -> bool:
    """Whether another program holds a lock on a file, as HDF5 does on one that it has open."""
    try:
        with path.open("rb") as file:
            lock(file)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    return False


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Wait until no other run is moving files into a folder, and keep the others waiting."""
    marker, deadline = folder / _MARKER, time.monotonic() + _PATIENCE
    while (file := _acquire(marker)) is None:
        if time.monotonic() > deadline:
            raise OSError(
                errno.EBUSY,
                f"Another run is writing to {folder}. Give each run its own folder; or, if none "
                f"is running, delete {marker}.",
            )
        time.sleep(0.02)
    with file:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps a file that is open.
                marker.unlink()


def _acquire(marker: Path) -> IO[bytes] | None:
    """The marker, open and locked; or None if another run has it."""
    try:
        file = marker.open("ab")
    except PermissionError:
        if not marker.exists():
            raise
        return None
    try:
        lock(file)
        # Its last holder may have removed it since it was opened.
        is_ours = os.path.samestat(os.fstat(file.fileno()), marker.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        is_ours = False
    except OSError:  # Some network disks have no locks.
        is_ours = True
    if is_ours:
        return file
    file.close()
    return None
