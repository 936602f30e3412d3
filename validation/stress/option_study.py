"""Running the stress study of the options, and tabulating it."""

from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescure.errors import collecting
from validation.papers import Tables
from validation.running import resumed
from validation.stress.options import OPTIONS
from validation.stress.scoring import counted

COHORTS = 75
"""Of each option."""
SEED = 6


def score(seed: int, number: int) -> dict[str, Any]:
    name = list(OPTIONS)[number % len(OPTIONS)]
    with collecting() as notes, threadpool_limits(1):
        found, figures = OPTIONS[name](np.random.default_rng([seed, 1, number]))
    covered = {
        key: bool(row["lower"] <= truth <= row["upper"]) for key, (truth, row) in found.items()
    }
    return {"option": name, "covered": covered, "figures": figures, "warnings": counted(notes)}


def summarise(records: list[dict[str, Any]]) -> Tables:
    rows, side = [], []
    for name in OPTIONS:
        own = [record for record in records if record["option"] == name]
        covered = 100 * pd.DataFrame([record["covered"] for record in own])
        rows.append(
            {
                "option": name,
                "fits": len(own),
                "cover": f"{covered.mean().mean():.1f} ± {covered.mean(axis=1).sem():.1f}",
                "by quantity": "; ".join(f"{k} {v:.0f}" for k, v in covered.mean().items()),
            }
        )
        for figure, values in pd.DataFrame([record["figures"] for record in own]).items():
            result = f"{values.mean():.2f} ± {values.sem():.2f}"
            side.append({"option": name, "figure": figure, "result": result})
    return {"options": rows, "option figures": side}


def run(seed: int, cohorts: int, jobs: int) -> list[dict[str, Any]]:
    return resumed("options", score, seed, cohorts * len(OPTIONS), jobs)


def tables(jobs: int) -> Tables:
    return summarise(run(SEED, COHORTS, jobs))
