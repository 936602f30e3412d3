"""Running a study with a checkpoint under .studies/."""

import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bayescure._parallel import run_tasks
from bayescure.errors import collecting
from bayescure.simulation import Design, Study, study
from bayescure.simulation.journal import Journal
from validation.pages import ROOT

SYMBOLS = {
    "incidence:Intercept": "α0",
    "incidence:Z1": "α1",
    "incidence:Z2": "α2",
    "latency:Z1": "β1",
    "latency:Z2": "β2",
    "entry:shape": "θ1",
    "entry:scale": "θ2",
    "risk:Z": "β",
    "risk:Z1": "β1",
    "risk:Z2": "β2",
    "cure probability": "cure",
}


def checkpoint(name: str) -> Path:
    (ROOT / ".studies").mkdir(exist_ok=True)
    return ROOT / ".studies" / (re.sub(r"[^\w.=-]+", "_", name) + ".jsonl")


def resumed(
    name: str, score: Callable[[int, int], dict[str, Any]], seed: int, total: int, jobs: int
) -> list[dict[str, Any]]:
    """``score(seed, number)`` for each number, from the checkpoint as far as it goes."""
    journal = Journal(checkpoint(f"{name} {seed}"), {"seed": seed})
    remaining, task = [*range(len(journal.records), total)], partial(score, seed)
    for record in run_tasks(task, remaining, description=name.title(), n_jobs=jobs, progress=True):
        journal.add(record)
    return journal.records[:total]


def run(purpose: str, design: Design, estimators: Any, replicates: int, jobs: int) -> Study:
    # Cells get unrelated seeds, so that one's Monte Carlo error says nothing of another's.
    seed, path = zlib.crc32(design.name.encode()), checkpoint(f"{purpose} {design.name}")
    with collecting():  # The tables count the failures.
        return study(
            design, estimators, replicates=replicates, seed=seed, n_jobs=jobs, checkpoint=path
        )
