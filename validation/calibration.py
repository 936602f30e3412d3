"""Simulation-based calibration: a truth drawn from the prior ranks uniformly in its posterior.

The covariates, entry times and knots are fixed, so every replicate has the same prior.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayescure as bc
from bayescure._parallel import run_tasks
from bayescure.core.curves import Curves
from bayescure.core.likelihood import totals
from bayescure.errors import collecting
from bayescure.results.batches.batch import batch_of
from bayescure.simulation.journal import Journal
from validation.papers import Tables
from validation.running import checkpoint

REPLICATES, ROWS, THRESHOLD, KEPT, BINS = 400, 150, 10.0, 199, 10


def _model(family: str, cohort: pd.DataFrame) -> Any:
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry", threshold=THRESHOLD, origin=0)
    baseline = bc.Spline(knots=[2, 4, 6, 8])
    if family == "promotion":
        return bc.PromotionTimeCure(cohort, outcome, risk="x + z", baseline=baseline)
    return bc.MixtureCure(cohort, outcome, incidence="x + z", latency="x + z", baseline=baseline)


def _subjects() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    entry = np.maximum(rng.uniform(-1, 4, ROWS), 0)
    columns = {"x": rng.binomial(1, 0.4, ROWS), "z": rng.normal(size=ROWS), "entry": entry}
    return pd.DataFrame(columns | {"lower": entry + 1, "upper": entry + 1})  # A placeholder.


def _event_times(truth: Any, rng: np.random.Generator) -> np.ndarray:
    """Given entry, by bisection; the threshold itself for the cured."""
    problem, draw = (
        truth._problem,
        {name: values[:1] for name, values in batch_of(truth).parameters.items()},
    )
    curves = Curves(problem, draw, problem.arrays(), ROWS)

    def log_survival(times: np.ndarray) -> np.ndarray:
        return curves.log_survival_of(curves.each(times)).ravel()

    low, high = problem.observations.entry, np.full(ROWS, THRESHOLD)
    level = log_survival(low) - rng.exponential(size=ROWS)
    cured = log_survival(high) > level
    for _ in range(45):
        middle = (low + high) / 2
        later = log_survival(middle) > level
        low, high = np.where(later, middle, low), np.where(later, high, middle)
    return np.where(cured, np.inf, high)


def _observe(subjects: pd.DataFrame, time: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Half are seen only at whole times. The last unit is a window for all, since the mixture's
    prior can put events closer to the threshold than floating point can tell."""
    entry = subjects["entry"].to_numpy()
    end = np.minimum(np.ceil(entry + rng.uniform(0.1, 25, ROWS)), THRESHOLD)
    visit, window = np.ceil(time), (rng.random(ROWS) < 0.5) | (time > THRESHOLD - 1)
    lower = np.where(window, np.maximum(visit - 1, entry), time)
    upper = np.where(window, visit, time)
    seen = time <= end
    return subjects.assign(lower=np.where(seen, lower, end), upper=np.where(seen, upper, np.inf))


def _quantities(result: Any, problem: Any) -> dict[str, np.ndarray]:
    index, values = batch_of(result).coefficients()
    found = dict(zip(map(":".join, index), values.T, strict=True))
    survival = result.survival({"x": 1, "z": 0}, [3, THRESHOLD], draws=True).to_numpy()
    found["survival at 3"], found["cure probability"] = survival.reshape(-1, 2).T
    return found | {"log-likelihood": totals(problem, batch_of(result).parameters)}


def _replicate(family: str, number: int) -> dict[str, Any] | None:
    rng, subjects = np.random.default_rng([family == "mixture", number]), _subjects()
    with collecting():
        template = _model(family, subjects)
        truth = template.prior_predictive(draws=10, seed=int(rng.integers(2**32)))
        cohort = _observe(subjects, _event_times(truth, rng), rng)
        if np.isinf(cohort["upper"]).all():  # Leaving out by the data alone keeps ranks uniform.
            return None
        model = _model(family, cohort)
        assert model._problem.priors == template._problem.priors
        posterior = model.fit(chains=2, cores=1, seed=number, progress=False)
    true, drawn = (_quantities(result, model._problem) for result in (truth, posterior))
    kept = np.linspace(0, len(drawn["log-likelihood"]) - 1, KEPT).astype(int)
    ranks = {name: int((drawn[name][kept] < true[name][0]).sum()) for name in true}
    return {"ranks": ranks, "divergences": posterior.divergences}


def tables(jobs: int) -> Tables:
    rows = []
    for family in ("mixture", "promotion"):
        journal = Journal(checkpoint(f"calibration {family}"), {"family": family})
        remaining, task = range(len(journal.records), REPLICATES), partial(_replicate, family)
        for record in run_tasks(task, remaining, description=family, n_jobs=jobs, progress=True):
            journal.add(record)
        fits = [record for record in journal.records if record is not None]
        divergent = sum(fit["divergences"] > 0 for fit in fits)
        label = f"{family} ({len(fits)} fits, {divergent} with a divergence)"
        for name, ranks in pd.DataFrame([fit["ranks"] for fit in fits]).items():
            counts = np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)
            shown = {"counts by tenth": " ".join(map(str, counts))}
            rows.append(
                {
                    "family": label,
                    "quantity": name,
                    **shown,
                    "p": f"{stats.chisquare(counts).pvalue:.2f}",
                }
            )
            label = ""
    return {"calibration": rows}
