"""What modelling the entry time gains, and how often the checks reject."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import bayescure as bc
from bayescure._parallel import run_tasks
from bayescure.errors import collecting
from bayescure.simulation import Design, hou, piao
from validation.papers import Tables
from validation.running import SYMBOLS, run


def _gain(jobs: int) -> list[dict[str, Any]]:
    design = piao(300, entry="uniform", censoring=0.1)
    estimators = {
        "modelled": "npmle",
        "conditional": lambda cohort, _: design.model(cohort, entry_model=None).npmle(),
    }
    table = run("gain", design, estimators, 500, jobs).table
    return [
        {"": SYMBOLS[name]}
        | {
            f"{heading}, {estimator}": f"{table[key][estimator, name]:.3f}"
            for heading, key in {"SD": "sd", "SE": "mean_se"}.items()
            for estimator in estimators
        }
        for name in design.truth
    ]


def _rejects(check: Callable[[Any], Any], design: Design, seed: int) -> bool:
    with collecting():
        return not check(design.model(design.simulate(seed))).passed


def tables(jobs: int) -> Tables:
    cases = [
        ("stationarity", bc.checks.stationarity, piao(300, censoring=0), True, 2000),
        ("stationarity", bc.checks.stationarity, piao(300, censoring=0.3), True, 2000),
        ("stationarity", bc.checks.stationarity, piao(300, entry="weibull"), False, 200),
        (
            "proportional_hazards",
            lambda m: bc.checks.proportional_hazards(m.npmle()),
            hou(1000),
            True,
            500,
        ),
    ]
    rows = []
    for name, check, design, holds, count in cases:
        task = partial(_rejects, check, design)
        share = np.mean(
            list(run_tasks(task, range(count), description=name, n_jobs=jobs, progress=True))
        )
        rows.append(
            {
                "check": f"`{name}`",
                "design": f"`{design.name}`",
                "assumption": "true" if holds else "false",
                "replicates": f"{count:,}",
                "rejected": f"{100 * share:.1f}%",
            }
        )
    return {"gain": _gain(jobs), "checks": rows}
