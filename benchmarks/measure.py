"""Timing, and running a measurement in a process of its own."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

Rows = list[dict[str, Any]]


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def alone(function: Callable[..., Any], *arguments: Any, cold: bool = False) -> Any:
    """Call a function in a new interpreter; if ``cold``, with every compiler's cache empty."""
    with tempfile.TemporaryDirectory() as folder:
        empty = {"BAYESCURE_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        empty["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"
        with (
            mock.patch.dict(os.environ, empty if cold else {}),
            ProcessPoolExecutor(1, get_context("spawn")) as pool,
        ):
            return pool.submit(function, *arguments).result()


def verdict(target: str, met: bool) -> str:
    return target if met else f"{target} (**exceeded**)"
