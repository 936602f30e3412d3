"""Progress bars, and running independent tasks on threads or through joblib."""

from __future__ import annotations

import html
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TextIO, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from rich import progress as bars
from rich.console import Console

_Result = TypeVar("_Result")
_MOST_THREADS = 4
"""Each holds its own working arrays."""


def say(text: str, stream: TextIO | None) -> None:
    """Print a line. No console's encoding, and no closed pipe, may stop the work behind it."""
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Otherwise Python tries the same text again as it exits, and reports a failure.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def _notebook_bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """The browser's own bar, because rich's needs ipywidgets. It leaves nothing behind."""
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        state = f'value="{done}" max="{total}"' if total else ""
        return {"text/html": f"{html.escape(description)} <progress {state}></progress>"}

    handle, shown = display(bar(0), raw=True, display_id=True), time.monotonic()

    def report(done: int) -> None:
        nonlocal shown
        if time.monotonic() > shown + 0.15:
            handle.update(bar(done), raw=True)
            shown = time.monotonic()

    try:
        yield report
    finally:
        handle.update({"text/html": ""}, raw=True)


@contextmanager
def progress_bar(
    description: str, total: int | None, show: bool
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the count done so far. Without a total, the bar pulses."""
    if not show:
        yield lambda _: None
        return
    console = Console(stderr=True)
    if console.is_jupyter:
        with _notebook_bar(description, total) as report:
            yield report
        return
    if not console.is_terminal:  # A log wants lines, not animation.
        say(f"{description} ...", sys.stderr)
        yield lambda _: None
        return
    columns = [bars.TextColumn("{task.description}", markup=False), bars.BarColumn()]
    columns += [bars.TaskProgressColumn(), bars.TimeElapsedColumn()]
    with bars.Progress(*columns, console=console) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)
        bar.update(task, total=total or 1, completed=total or 1)


def on_threads(
    function: Callable[[Any], _Result],
    tasks: Sequence[Any],
    threads: int | None = None,
    report: Callable[[int], None] = lambda _: None,
) -> list[_Result]:
    """Each task's result, in order. It is for array work, which releases the interpreter."""
    threads, handling = min(len(tasks), threads or min(cpu_count(), _MOST_THREADS)), np.geterr()

    def run(task: Any) -> _Result:
        with np.errstate(**handling):  # A new thread would have NumPy's defaults.
            return function(task)

    pool, results = ThreadPoolExecutor(max(threads, 1)), []
    try:
        for result in (pool.map if threads > 1 else map)(run, tasks):
            results.append(result)
            report(len(results))
    finally:
        pool.shutdown(cancel_futures=True)  # So that Ctrl-C does not wait for the rest.
    return results


def run_tasks(
    function: Callable[[Any], _Result],
    tasks: Sequence[Any],
    *,
    description: str,
    n_jobs: int | None,
    progress: bool,
) -> Iterator[_Result]:
    """Yield each task's result in order. ``n_jobs=None`` defers to `joblib.parallel_config`."""
    with progress_bar(description, len(tasks), progress) as report:
        for done, result in enumerate(_results(function, tasks, n_jobs), 1):
            report(done)
            yield result


def _results(
    function: Callable[[Any], _Result], tasks: Sequence[Any], n_jobs: int | None
) -> Iterator[_Result]:
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator")(delayed(function)(t) for t in tasks)
        return
    # The multiprocessing back end returns whole lists only, and cannot pickle a closure.
    with Parallel(n_jobs) as parallel:
        size = 8 * effective_n_jobs(parallel.n_jobs)
        for start in range(0, len(tasks), size):
            calls = (partial(function, task) for task in tasks[start : start + size])
            yield from parallel(delayed(wrap_non_picklable_objects(call))() for call in calls)
