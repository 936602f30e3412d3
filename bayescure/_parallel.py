"""Progress bars, and running independent tasks through joblib."""

from __future__ import annotations

import html
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, delayed
from rich import progress as bars
from rich.console import Console

_Result = TypeVar("_Result")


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
        console.print(f"{description} ...", markup=False, highlight=False)
        yield lambda _: None
        return
    columns = [bars.TextColumn("{task.description}", markup=False), bars.BarColumn()]
    columns += [bars.TaskProgressColumn(), bars.TimeElapsedColumn()]
    with bars.Progress(*columns, console=console) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)
        bar.update(task, total=total or 1, completed=total or 1)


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
        results = Parallel(n_jobs, return_as="generator")(delayed(function)(t) for t in tasks)
        for done, result in enumerate(results, 1):
            report(done)
            yield result
