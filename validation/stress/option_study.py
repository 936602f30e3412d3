"""Running the stress study of the options or of the terms, and tabulating it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescure.errors import collecting
from validation.papers import Tables
from validation.running import resumed
from validation.stress.fitting import Found
from validation.stress.options import OPTIONS
from validation.stress.scoring import counted
from validation.stress.terms import TERMS


@dataclass(frozen=True)
class Study:
    of: str
    """What its designs are of, which names its tables."""
    designs: dict[str, Callable[[np.random.Generator], Found]]
    cohorts: int
    """Of each design."""
    seed: int

    def score(self, seed: int, number: int) -> dict[str, Any]:
        name = list(self.designs)[number % len(self.designs)]
        with collecting() as notes, threadpool_limits(1):
            found, figures = self.designs[name](np.random.default_rng([seed, 1, number]))
        covered = {
            key: float(np.mean((rows["lower"] <= truth) & (truth <= rows["upper"])))
            for key, (truth, rows) in found.items()
        }
        return {"option": name, "covered": covered, "figures": figures, "warnings": counted(notes)}

    def summarise(self, records: list[dict[str, Any]]) -> Tables:
        rows, side = [], []
        for name in self.designs:
            own = [record for record in records if record["option"] == name]
            covered = 100 * pd.DataFrame([record["covered"] for record in own])
            rows.append(
                {
                    self.of: name,
                    "fits": len(own),
                    "cover": f"{covered.mean().mean():.1f} ± {covered.mean(axis=1).sem():.1f}",
                    "by quantity": "; ".join(f"{k} {v:.0f}" for k, v in covered.mean().items()),
                }
            )
            for figure, values in pd.DataFrame([record["figures"] for record in own]).items():
                result = f"{values.mean():.2f} ± {values.sem():.2f}"
                side.append({self.of: name, "figure": figure, "result": result})
        return {f"{self.of}s": rows, f"{self.of} figures": side}

    def tables(self, jobs: int) -> Tables:
        total = self.cohorts * len(self.designs)
        return self.summarise(resumed(f"{self.of}s", self.score, self.seed, total, jobs))


OF_OPTIONS = Study("option", OPTIONS, cohorts=75, seed=6)
OF_TERMS = Study("term", TERMS, cohorts=100, seed=8)
