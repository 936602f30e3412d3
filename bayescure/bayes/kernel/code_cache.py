"""Machine code kept on disk, where no fault can cost more than a recompilation.

Numba's own cache writes beside the source, inside the installed package. It also raises on a full
disk, runs damaged code unchecked, and misses a change in a function that was inlined.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from bayescure._process import SharedSetting
from bayescure.bayes.kernel import code_files

_KNOWN_NUMBA = (0, 61), (0, 68)
"""The first and the last series whose internals this is known to fit. Others compile plainly."""


def _build() -> str:
    """All that compiled code can depend on, apart from its own source and the processor."""
    here, core = Path(__file__).parent, Path(__file__).parents[2] / "core"
    sources = [*sorted(here.glob("*.py")), core / "backend.py", core / "gamma_tail.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return f"{digest} {sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}"


# Taken on import, so that an upgrade under a running process cannot label old code as new.
_BUILD = _build()


@contextmanager
def _jit_enabled() -> Iterator[None]:
    config: Any = numba.config
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


_COMPILING = SharedSetting(_jit_enabled)
"""The sampler calls the kernel as a C function, so NUMBA_DISABLE_JIT cannot apply to it."""
_JIT_DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))


def _can_cache() -> bool:
    series = tuple(int(part) for part in numba.__version__.split(".")[:2] if part.isdigit())
    return _KNOWN_NUMBA[0] <= series <= _KNOWN_NUMBA[1] and not _JIT_DISABLED


class _Store:
    """One function's machine code, a file for each signature, in the form of a cache of Numba's.

    If code cannot be loaded or saved, the function is compiled as if there were no cache.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def enable(self) -> None:
        """Numba may call this, `disable` and `flush` on any cache. Here they have no work."""

    disable = flush = enable

    def _file(self, signature: Any, codegen: Any) -> str:
        key = repr((_BUILD, self.name, signature, codegen.magic_tuple()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            target_context.refresh()
            name = self._file(sig, target_context.codegen())
        except Exception:
            return None
        if (code := code_files.read(name)) is not None:  # Its warnings must not be caught.
            with suppress(Exception):
                return _codec().rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            from numba.core import serialize

            if cres.library.has_dynamic_globals:  # Addresses mean nothing to another process.
                return
            name, code = self._file(sig, cres.codegen), serialize.dumps(_codec().reduce(cres))
        except Exception:
            return
        code_files.write(name, code)


def _codec() -> Any:
    """Numba's way from compiled code to plain values and back, without its choice of folder."""
    from numba.core.caching import CompileResultCacheImpl

    # Its __init__ would choose that folder, and the two methods that are used need nothing of it.
    return object.__new__(CompileResultCacheImpl)


def _attach_store(compiler: Any, function: Callable[..., Any]) -> None:
    compiler._cache = _Store(function)  # noqa: SLF001 - Numba takes a cache in no public way


def uncached_function(function: Callable[..., Any], **options: Any) -> Any:
    """What `numba.njit` makes, even under NUMBA_DISABLE_JIT."""
    with _COMPILING:
        dispatcher: Any = numba.njit(**options)(function)
    if _JIT_DISABLED:
        compile_signature = dispatcher.compile

        def compile_anyway(signature: Any) -> Any:
            with _COMPILING:
                return compile_signature(signature)

        dispatcher.compile = compile_anyway
    return dispatcher


def cached_function(function: Callable[..., Any], **options: Any) -> Any:
    """What `numba.njit` makes, with this cache where it can be used."""
    dispatcher = uncached_function(function, **options)
    if _can_cache():
        _attach_store(dispatcher, function)
    return dispatcher


def cached_callback(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    """What `numba.cfunc` makes, with this cache where it can be used."""
    if _can_cache():
        try:
            return _callback_with_store(function, signature, options)
        except (ImportError, AttributeError, TypeError):
            pass  # Numba's internals have changed.
    with _COMPILING:
        return numba.cfunc(signature, **options)(function)


def _callback_with_store(
    function: Callable[..., Any], signature: str, options: dict[str, Any]
) -> Any:
    """From the parts of `numba.cfunc`, which compiles at once, before a cache can be attached."""
    from numba.core import ccallback, sigutils

    callback = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, options)
    _attach_store(callback, function)
    callback.compile()
    return callback
