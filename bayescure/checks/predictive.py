"""The posterior predictive check."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.checks.check import LEVEL, Check, fitted, of_subset
from bayescure.checks.replication import Replicator
from bayescure.checks.several import has_several, of_all
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.remedies import takes_shape
from bayescure.data.concerns import heavy_ties
from bayescure.data.observations import Kind, Observations
from bayescure.data.periods import HANDFUL
from bayescure.data.remedies import declare_rounding
from bayescure.errors import ModelError, check_count
from bayescure.frequentist.nonparametric import survival_at
from bayescure.results.batches.batch import batch_of
from bayescure.results.description import a_time, time_name
from bayescure.results.estimands.groups import By, by_columns, split
from bayescure.results.kinds.posterior import Posterior


def _sound_start(rows: Observations) -> float:
    """The origin; but for interval-censored rows, the time by which a quarter have entered.

    Turnbull's curve can put any mass between the first few entries. How much depends on just where
    their visits fell, which the simulated cohorts do not reproduce.
    """
    if rows.on_grid or not rows.has(Kind.WINDOW):
        return rows.origin
    return float(np.quantile(rows.entry, 0.25, method="lower"))


def _curve_since(
    start: float, rows: Observations, weights: np.ndarray, times: np.ndarray
) -> np.ndarray:
    later = np.where(rows.event, rows.upper, rows.lower) > start
    rows = replace(rows, entry=np.maximum(rows.entry, start), lower=np.maximum(rows.lower, start))
    return survival_at(rows.take(later), weights[later], times) if later.any() else times**0


@public
def predictive(
    result: Any,
    *,
    by: By = None,
    replicates: int = 200,
    seed: int = 0,
    subjects: int | None = None,
) -> Check:
    """Compare the cohort's survival curve with those of cohorts simulated from the fit.

    Each simulated subject keeps its covariates and entry time, has an event time drawn given
    that entry, and is censored and rounded in the way that real subjects were. The curves run
    through the plateau, and are Kaplan-Meier's or, with intervals, Turnbull's from when a quarter
    have entered. The statistic is the mean squared distance from the simulated curves' mean, in
    their standard deviations. ``table`` has, by ``group`` and ``time``, the ``observed`` curve and
    the simulated curves' median (``estimate``) and 95% band.

    Parameters
    ----------
    result
        A posterior, or an estimate, whose parameters are then held fixed. For competing risks, each
        cause's own curve is checked, which together fix the incidences; ``table`` gains ``cause``.
        Of a pool, each imputed data set is checked.
    by
        A column whose groups are compared one by one. This is what exposes a wrong effect.
    replicates, seed
        The number of simulated cohorts, and their seed.
    subjects
        Check a random subset of at most so many, which is quicker.
    """
    if has_several(result):
        return of_all(
            result, partial(predictive, by=by, replicates=replicates, seed=seed, subjects=subjects)
        )
    whole, rng = batch_of(fitted(result)).problem.expanded(), np.random.default_rng(seed)
    problem = whole.some_subjects(subjects, rng)
    check_count("replicates", replicates, 20, most=10_000)
    if isinstance(problem.specification.background_hazard, str):
        raise ModelError(
            "The predictive check cannot simulate other-cause deaths from one rate a subject. "
            "Give the model a LifeTable instead."
        )
    rows, weights = problem.observations, problem.cohort.weights
    groups = {group.name: group.rows for group in split(problem, by)}
    ends = rows.upper[rows.event]
    times = np.unique(np.quantile(ends, np.linspace(0.02, 1, 50), method="higher"))
    # The plateau is what a cure model claims, so it is followed for as long as a few remain.
    later = np.sort(rows.lower[~rows.event & (rows.lower > times[-1])])
    later = later[: max(len(later) - HANDFUL, 1)]
    if len(later):
        times = np.union1d(times, np.quantile(later, np.linspace(0.1, 1, 10), method="higher"))

    start = _sound_start(rows)

    def curves(cohort: Observations) -> np.ndarray:
        kept = (
            g if problem.cohort.subjects is None else g[replicator.reached(cohort)[g]]
            for g in groups.values()
        )
        return np.array([_curve_since(start, cohort.take(g), weights[g], times) for g in kept])

    batch = (
        batch_of(result).parameters if isinstance(result, Posterior) else batch_of(result).central()
    )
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
    named = {group.name: group.label for group in split(problem, by)} if by else {"all": "Observed"}
    table.attrs |= {
        "time": time_name(problem.specification.outcome, problem.specification.labels),
        "labels": named,
    }
    worst = table.iloc[np.abs(scaled[0]).argmax()]
    message = "Cohorts simulated from the fit look like the real one."
    if p_value < LEVEL:
        remedy = "Try other terms or the other family"
        if heavy_ties(problem.cohort):
            rounded = declare_rounding(problem.cohort, problem.specification.outcome)
            remedy = f"The times are heavily tied; if they are rounded, {rounded}"
        elif not isinstance(problem.basis, StepBasis):
            is_covariate = isinstance(by, str) and by in problem.cohort.covariates
            may_cross = is_covariate and takes_shape(problem.specification)
            crossing = f"shape={by!r}, " if may_cross else ""
            remedy = f"Try {crossing}a more flexible baseline, other terms or the other family"
        message = (
            f"The real curve is unlike the simulated ones, most of all at "
            f"{a_time(problem, worst['time'])}"
            f"{'' if by is None else ' for ' + named[worst['group']]}. {remedy}."
        )
    variables = " and ".join(map(problem.specification.labels.column, by_columns(by)))
    name = f"Predictive check by {variables}" if variables else "Predictive check"
    check = Check(name, float(distances[0]), p_value, p_value >= LEVEL, message, table)
    return of_subset(check, whole, problem)
