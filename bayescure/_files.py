"""Writing files so that a failure leaves the earlier ones whole, and a success as private."""

from __future__ import annotations

import errno
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from bayescure._permissions import OWNER_ONLY, Permissions


@contextmanager
def replacing(path: str | os.PathLike[str], *, private: bool = False) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it there if the block succeeds.

    As with `open`, a link is followed and an earlier file's permissions are kept. A ``private``
    file instead takes the place of whatever was there, and is its owner's alone.

    A failure to write, such as a full disk, is one `OSError` that names ``path``.
    """
    named = Path(path).expanduser()
    target = Path(os.path.realpath(named)) if named.is_symlink() and not private else named
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {named}: there is no folder {target.parent}.")
    if named.is_dir():
        raise IsADirectoryError(f"Cannot write {named}: it is a folder. Give a file's name.")
    if named.exists() and not named.is_file():
        raise OSError(f"Cannot write {named}: it is a device or a pipe. Give a file's name.")
    earlier = None if private else Permissions.of(target)
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        if private or earlier:  # Nobody else may open it while it is being written.
            temporary.touch(OWNER_ONLY, exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # A network disk reports that it is full only now.
        if earlier:
            earlier.give_to(temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None or str(error.filename or temporary) != str(temporary):
            raise
        raise cannot_write(named, error) from None
    finally:
        with suppress(OSError):  # It has been moved, or could never be made.
            temporary.unlink()


def cannot_write(target: Path, error: OSError) -> OSError:
    """The system's error, with the file's name and a remedy."""
    remedy = "Choose another place."
    # Windows refuses access to a file that Excel, say, has open.
    if error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY) and target.exists():
        remedy = "Close any program that has it open, or choose another place."
    reason = os.strerror(error.errno) if error.errno else str(error)
    return OSError(error.errno, f"Cannot write {target}: {reason}. {remedy}")


def replace_together(
    source: Path, folder: Path, names: Sequence[str], outdated: Sequence[str] = ()
) -> None:
    """Move files from ``source`` into ``folder``, and remove the ``outdated`` ones from it.

    The earlier files all leave before a new one arrives, so that the two are never side by side,
    even if the process is killed. After a failure, both folders are as they were.
    """
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, f"Cannot write {folder / name}: it is a folder.")
        if earlier := Permissions.of(folder / name):
            earlier.give_to(source / name)
    aside = Path(tempfile.mkdtemp(dir=source))
    present = [name for name in (*outdated, *reversed(names)) if os.path.lexists(folder / name)]
    moves = [(folder / name, aside / name) for name in present]
    moves += [(source / name, folder / name) for name in names]
    begun: list[tuple[Path, Path]] = []
    try:
        for origin, destination in moves:
            begun.append((origin, destination))
            try:
                os.replace(origin, destination)
            except OSError as error:
                raise cannot_write(folder / origin.name, error) from None
    except BaseException:
        for origin, destination in reversed(begun):
            if not os.path.lexists(origin):  # Otherwise that move did not happen.
                os.replace(destination, origin)
        raise
    for name in present:
        (aside / name).unlink()
    aside.rmdir()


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
