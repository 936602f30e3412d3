"""The posterior predictive check."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure.checks.check import LEVEL, Check, central, fitted
from bayescure.checks.replication import Replicator
from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.observations import Observations
from bayescure.errors import ModelError, check_count, suggest
from bayescure.frequentist.nonparametric import survival_at
from bayescure.results.description import time_name
from bayescure.results.posterior import Posterior

_MOST_GROUPS = 8


def groups_of(problem: Problem, by: str | None) -> dict[str, np.ndarray]:
    """Row positions by the label of each value of a covariate, or of each third of a number."""
    data = problem.cohort.covariates
    if by is None:
        return {"all": np.arange(len(data))}
    if by not in data:
        raise ModelError(f"by must be a column that the formulas use. {suggest(by, data)}")
    column = data[by]
    if column.nunique() <= _MOST_GROUPS:
        values = column.drop_duplicates().sort_values()
        return {f"{by} = {columns.label(v)}": np.flatnonzero(column == v) for v in values}
    if column.dtype.kind != "f":
        raise ModelError(f"by takes at most {_MOST_GROUPS} categories; {by!r} has more.")
    thirds = np.searchsorted(column.quantile([1 / 3, 2 / 3]).to_numpy(), column)
    rows = [np.flatnonzero(thirds == third) for third in np.unique(thirds)]
    return {f"{by} {column.iloc[r].min():.4g} to {column.iloc[r].max():.4g}": r for r in rows}


def predictive(
    result: Any, *, by: str | None = None, replicates: int = 200, seed: int = 0
) -> Check:
    """Compare the cohort's survival curve with those of cohorts simulated from the fit.

    Each simulated subject keeps its covariates and entry time, has an event time drawn given
    that entry, and is censored and windowed as the real subjects were. The curves are
    Kaplan-Meier's or, with windows, Turnbull's. The statistic is the mean squared distance from
    the simulated curves' mean, in their standard deviations. ``table`` has, by ``group`` and
    ``time``, the ``observed`` curve and the simulated curves' median (``estimate``) and 95% band.

    Parameters
    ----------
    result
        A posterior, or an estimate, whose parameters are then held fixed.
    by
        A covariate whose groups are compared one by one. This is what exposes a wrong effect.
    replicates, seed
        The number of simulated cohorts, and their seed.
    """
    problem, rng = fitted(result)._problem, np.random.default_rng(seed)
    check_count("replicates", replicates, 20)
    if problem.specification.background_hazard is not None:
        raise ModelError(
            "The predictive check cannot simulate other-cause deaths from one rate a subject. "
            "Compare survival(..., expected_survival=) with kaplan_meier instead."
        )
    rows, weights, groups = problem.observations, problem.cohort.weights, groups_of(problem, by)
    ends = rows.upper[rows.event]
    times = np.unique(np.quantile(ends, np.linspace(0.02, 1, 50), method="higher"))

    def curves(cohort: Observations) -> np.ndarray:
        return np.array([survival_at(cohort.take(g), weights[g], times) for g in groups.values()])

    batch = result._batch if isinstance(result, Posterior) else central(result)
    replicator = Replicator(problem, rng)
    simulated = [
        curves(replicator.draw({name: values[[k]] for name, values in batch.items()}))
        for k in rng.integers(len(batch["baseline"]), size=replicates)
    ]
    every = np.array([curves(rows), *simulated])
    scaled = (every - every.mean(axis=0)) / np.maximum(every.std(axis=0), 1e-9)
    distances = (scaled**2).mean(axis=(1, 2))
    p_value = float((distances >= distances[0]).mean())
    lower, median, upper = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0).reshape(3, -1)
    table = pd.DataFrame(
        {
            "group": np.repeat(list(groups), len(times)),
            "time": np.tile(times, len(groups)),
            "observed": every[0].ravel(),
            "estimate": median,
            "lower": lower,
            "upper": upper,
        }
    )
    table.attrs["time"] = time_name(problem)
    worst = table.iloc[np.abs(scaled[0]).argmax()]
    message = (
        "Cohorts simulated from the fit look like the real one."
        if p_value >= LEVEL
        else f"The real curve is unlike the simulated ones, most of all at time {worst['time']:g}"
        f"{'' if by is None else ' for ' + worst['group']}. Try a more flexible baseline, other "
        "terms or the other family."
    )
    name = "Predictive check" + ("" if by is None else f" by {by}")
    return Check(name, float(distances[0]), p_value, p_value >= LEVEL, message, table)
