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
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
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


class _WarningState:
    """What `warnings.catch_warnings` swaps, as it was before calls began to overlap."""

    _SWAPPED = ("filters", "showwarning", "_showwarnmsg_impl")

    def __init__(self) -> None:
        self._lock, self._overlapped = threading.Lock(), False
        self._callers: list[int] = []
        self._before: dict[str, Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._before = {k: v for k, v in vars(warnings).items() if k in self._SWAPPED}
                self._overlapped = False
            self._callers.append(threading.get_ident())
            self._overlapped |= len(set(self._callers)) > 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers.remove(threading.get_ident())
            if self._overlapped and not self._callers:
                vars(warnings).update(self._before)


_WARNING_STATE = _WarningState()


def keeps_warning_filters(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Undo what libraries leave behind when their `warnings.catch_warnings` overlap in threads.

    The user's own list of filters is put back, so a filter that was added to it meanwhile stays.
    """

    @wraps(function)
    def guarded(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with _WARNING_STATE:
            return function(*arguments, **options)

    return guarded
