"""Changing a setting of the whole process for a while, when other threads may do the same.

The libraries' own context managers each put back what they found. Of two that overlap, the second
finds the first one's value, and leaves it behind for good if it ends last.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from threadpoolctl import ThreadpoolController

_POOLS_LOCK = threading.Lock()


class SharedSetting:
    """A context manager that the first thread to arrive enters, and the last to leave exits."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread.

    Some libraries keep a limit for each thread, and some let only the thread that set a limit lift
    it. So this is no `SharedSetting`: each caller restores the pools that it lowered, and no other.
    """
    pools, undo = ThreadpoolController(), ExitStack()
    try:
        with _POOLS_LOCK:
            wide = [pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]
            undo.enter_context(pools.select(filepath=wide).limit(limits=1))
        yield
    finally:
        with _POOLS_LOCK:
            undo.close()


@contextmanager
def ignoring(category: type[Warning], *, message: str = "", module: str = "") -> Iterator[None]:
    """Ignore a library's warning, by adding one filter and then removing that filter alone."""
    entry = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # Another thread has reset the filters.
            filters.remove(entry)
