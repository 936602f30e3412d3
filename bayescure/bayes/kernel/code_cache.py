"""Machine code kept on disk, where no fault can cost more than a recompilation.

Numba's own cache writes beside the source, inside the installed package. It also raises on a full
disk, runs damaged code unchecked, and misses a change in a function that was inlined.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, ccallback, registry, serialize, sigutils

from bayescure._files import replacing


def _build() -> str:
    """All that compiled code can depend on, apart from its own source and the processor."""
    here, core = Path(__file__).parent, Path(__file__).parents[2] / "core"
    sources = [*sorted(here.glob("*.py")), core / "backend.py", core / "gamma_tail.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return f"{digest} {sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}"


# Taken on import, so that an upgrade under a running process cannot label old code as new.
_BUILD = _build()


def _folder() -> Path:
    if chosen := os.environ.get("BAYESCURE_CACHE"):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "bayescure"


class _Codec(caching.CompileResultCacheImpl):
    """Numba's way from compiled code to plain values and back, without its choice of folder."""

    def __init__(self) -> None:
        pass


class _Store(caching.NullCache):
    """One function's machine code: a file for each signature, which starts with its checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((_BUILD, self.name, signature, codegen.magic_tuple()))
        return _folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        # RuntimeError is for a user without a home folder.
        with suppress(OSError, RuntimeError):
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            if stored == _sealed(path, stored[32:]):
                return _Codec().rebuild(target_context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses, which mean nothing to another process.
            return
        with suppress(OSError, RuntimeError):
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(_sealed(path, serialize.dumps(_Codec().reduce(cres))))


def _sealed(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest() + code


class CachedFunction(registry.CPUDispatcher):
    """What `numba.njit` makes, with this cache."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, locals={}, targetoptions={"nopython": True, **options})
        self._cache = _Store(function)


class CachedCallback(ccallback.CFunc):
    """What `numba.cfunc` makes, with this cache."""

    def __init__(self, function: Callable[..., Any], signature: str, **options: Any) -> None:
        super().__init__(function, sigutils.normalize_signature(signature), {}, options)
        self._cache = _Store(function)
        self.compile()
