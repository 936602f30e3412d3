"""Writing a file so that a failure leaves the earlier one whole."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it there if the block succeeds.

    A failure to write, such as a full disk, is one `OSError` that names ``path``.
    """
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {target}: it is a folder. Give a file's name.")
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # A network disk reports that it is full only now.
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None or str(error.filename or temporary) != str(temporary):
            raise
        reason = f"Cannot write {target}: {os.strerror(error.errno)}. Choose another place."
        raise OSError(error.errno, reason) from None
    finally:
        with suppress(OSError):  # It has been moved, or could never be made.
            temporary.unlink()
