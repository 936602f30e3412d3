"""Replacing several files in a folder, all or none."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bayescure._files import cannot_write
from bayescure._permissions import OWNER_ONLY, Permissions

_EARLIER = "earlier-"
_Move = tuple[Path, Path]


def replace_together(
    source: Path, folder: Path, names: Sequence[str], outdated: Sequence[str] = ()
) -> None:
    """Move files from ``source`` into ``folder``, and remove the ``outdated`` ones from it.

    The caller holds the folder (`_locks.holding`). The earlier files all leave before a new one
    arrives, so that the two are never side by side. After a failure they are put back. If that
    fails too, or the process is killed, they stay in a subfolder whose name starts "earlier-".
    """
    for name in names:
        _pass_permissions_on(folder / name, source / name)
    present = [name for name in (*outdated, *reversed(names)) if os.path.lexists(folder / name)]
    try:
        aside = Path(tempfile.mkdtemp(prefix=_EARLIER, dir=folder))
    except OSError as error:
        raise cannot_write(folder, error) from None
    moves = [(folder / name, aside / name) for name in present]
    moves += [(source / name, folder / name) for name in names]
    begun: list[_Move] = []
    try:
        for origin, destination in moves:
            begun.append((origin, destination))
            try:
                os.replace(origin, destination)
            except OSError as error:
                raise cannot_write(folder / origin.name, error) from None
    except BaseException:
        _undo(begun, folder, aside)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _pass_permissions_on(earlier: Path, new: Path) -> None:
    if earlier.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"Cannot write {earlier}: it is a folder.")
    try:
        if earlier.is_symlink():  # Its target may have been protected by the folder that it is in.
            new.chmod(OWNER_ONLY)
        elif permissions := Permissions.of(earlier):
            permissions.give_to(new)
    except OSError as error:
        raise cannot_write(earlier, error) from None


def _undo(begun: list[_Move], folder: Path, aside: Path) -> None:
    try:
        for origin, destination in reversed(begun):
            if not os.path.lexists(origin):  # Otherwise that move did not happen.
                os.replace(destination, origin)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write to {folder} ({error.strerror}), nor put its earlier files back. They "
            f"are in {aside}.",
        ) from None
    with suppress(OSError):
        aside.rmdir()
