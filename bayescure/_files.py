"""Replacing a file, so that a failure leaves the earlier one whole and its permissions stay."""

from __future__ import annotations

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
