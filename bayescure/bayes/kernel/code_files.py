"""The cache's files. They hold code that will be run, so only the user's own are read."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayescure._files import replacing
from bayescure._manual import Section
from bayescure._permissions import why_not_private
from bayescure.errors import CureWarning, emit

_CHECKSUM_SIZE = 32


def read(name: str) -> bytes | None:
    """What was written under that name, unless it is absent, damaged or not the user's alone."""
    # RuntimeError is for a user without a home folder.
    with suppress(OSError, RuntimeError):
        path = _folder() / name
        if not (path.parent.is_dir() and _is_private_folder(path.parent) and path.is_file()):
            return None
        with path.open("rb") as file:
            # Of the open file, which nobody can swap for another after it has been checked.
            if reason := why_not_private(path, os.fstat(file.fileno())):
                _warn_once(
                    f"A file in the compile cache {path.parent} {reason}, so it was not run. The "
                    "model is compiled again, and the file replaced. If you did not change it, "
                    "check who can write to that folder."
                )
                return None
            stored = file.read()
        code = stored[_CHECKSUM_SIZE:]
        if stored == _with_checksum(name, code):
            return code
    return None


def write(name: str, code: bytes) -> None:
    """Keep it, if there is room in a folder of the user's alone."""
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private_folder(folder):
            with replacing(folder / name, private=True) as temporary:
                temporary.write_bytes(_with_checksum(name, code))


def _folder() -> Path:
    if chosen := os.environ.get("BAYESCURE_CACHE"):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "bayescure"


def _is_private_folder(folder: Path) -> bool:
    if reason := why_not_private(folder, folder.stat()):
        _warn_once(
            f"The compile cache {folder} {reason}, so it is not used, and each process compiles "
            "its models again. Set BAYESCURE_CACHE to a folder that only you can write."
        )
    return reason is None


@cache
def _warn_once(why_untrusted: str) -> None:
    emit(CureWarning(why_untrusted, see=Section.NOTICES))


def _with_checksum(name: str, code: bytes) -> bytes:
    """Against damage. It is no signature: whoever can write the file can compute it."""
    return hashlib.sha256(name.encode() + code).digest() + code
