"""A score test of proportional hazards, from Schoenfeld-type residuals."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from bayescure._public import public
from bayescure.checks.check import LEVEL, Check, fitted, of_subset
from bayescure.checks.several import has_several, of_all
from bayescure.core import remedies
from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.curves import Curves, baseline_cumulative
from bayescure.core.problem import Problem
from bayescure.data.concerns import heavy_ties
from bayescure.data.observations import Kind
from bayescure.data.remedies import declare_rounding
from bayescure.errors import ModelError
from bayescure.results.batches.batch import batch_of
from bayescure.results.shrunk import unlisted_columns

_MOST_TIMES = 1000
"""Each event time costs a pass over its risk set, and so many give ample power."""


def _instead(problem: Problem) -> str:
    if isinstance(problem.specification.background_hazard, str):
        return "Give the model a LifeTable, and use checks.predictive(fit, by=...) instead."
    return "Use checks.predictive(fit, by=...) instead."


def _remedy(problem: Problem, column: str) -> str:
    """What to do about an effect that changes with time."""
    specification = problem.specification
    if heavy_ties(problem.cohort):
        rounded = declare_rounding(problem.cohort, specification.outcome)
        return f"The times are heavily tied; if they are rounded, {rounded}."
    change = f"Let it change with shape={column!r}"
    if specification.entry_model is not None:
        change += ", entry_model=None"
    if not problem.basis.shape_terms and problem.basis.takes_latency:
        return f"{change}, under a baseline other than the exponential."
    return f"{change} and {remedies.posterior_call(specification)}, or try the other family."


def _require_testable_model(problem: Problem) -> None:
    if not problem.assumes_proportional_hazards:
        raise ModelError(f"This model does not assume proportional hazards. {_instead(problem)}")
    if not problem.is_proportional and (problem.family.bounded or problem.observations.threshold):
        raise ModelError(
            f"This model's hazards are not proportional by design. {_instead(problem)}"
        )
    if untested := [term for term in problem.terms.added if term.effects()]:
        raise ModelError(f"This test does not allow for {untested[0].title}. {_instead(problem)}")
    if unlisted_columns([problem]) or any(d.needs_shrinkage for d in problem.designs.values()):
        raise ModelError(f"This test does not allow for so many columns. {_instead(problem)}")
    if not problem.designs[part := problem.family.hazard_part].names:
        raise ModelError(f"The {part} formula has no covariates whose hazards could be tested.")


def _require_testable_rows(problem: Problem) -> None:
    rows = problem.observations
    fullest = np.unique(rows.upper[rows.event], return_counts=True)[1].max() / rows.event.sum()
    fine = rows.on_grid and fullest <= 0.2
    if (rows.kind == Kind.WINDOW).sum() > rows.event.sum() / 3 and not fine:
        raise ModelError(
            "Too many events are interval-censored, or coarsely rounded, for residuals to be "
            f"placed in time. {_instead(problem)}"
        )
    if problem.specification.background_hazard or not problem.cohort.counted:
        raise ModelError(
            "The proportional-hazards test takes neither sampling weights nor a background hazard."
        )


def _score_for_a_trend(problem: Problem, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Each term's score and their covariance, both allowing for the fitted coefficients."""
    rows, part = problem.observations, problem.family.hazard_part
    names, weights, exits = problem.designs[part].names, problem.cohort.weights, rows.exit
    arrays = problem.arrays()
    curves = Curves(problem, parameters, arrays, len(rows))
    log_odds, slopes = curves.log_odds.ravel(), arrays[part]
    ratio = np.exp(problem.terms.predictor(NUMPY, part, arrays, parameters)).ravel()
    times = np.unique(exits[rows.event])
    ranks = (
        np.searchsorted(np.sort(exits[rows.event]), times, side="right") / rows.event.sum() - 0.5
    )
    cumulative = baseline_cumulative(problem.basis, parameters, times)[0]
    drifted = np.cumsum(ranks * np.diff(cumulative, prepend=0))
    size = 2 * len(names) + len(arrays.get("incidence", ()))
    score, information = np.zeros(size), np.zeros((size, size))
    for k in np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)):
        at = (rows.entry < times[k]) & (times[k] <= exits)
        r, z, failed = ratio[at], slopes[:, at], (rows.event & (exits == times[k]))[at]
        cured = 0.0 if "incidence" not in arrays else expit(r * cumulative[k] - log_odds[at])
        # The derivatives of each subject's log hazard: in the drift, then in the coefficients.
        terms = [z * (ranks[k] - cured * r * drifted[k]), z * (1 - cured * r * cumulative[k])]
        terms += [arrays["incidence"][:, at] * cured] if "incidence" in arrays else []
        hazard = weights[at] * r * (1 - cured) + 1e-300
        residuals = np.vstack(terms)
        residuals -= np.average(residuals, axis=1, weights=hazard)[:, None]
        score += residuals @ failed
        information += failed.sum() * (residuals * hazard) @ residuals.T / hazard.sum()
    tested, nuisance = slice(len(names)), slice(len(names), None)
    carried = information[tested, nuisance] @ np.linalg.pinv(information[nuisance, nuisance], 1e-10)
    score = score[tested] - carried @ score[nuisance]
    variance = information[tested, tested] - carried @ information[nuisance, tested]
    if np.linalg.eigvalsh(variance)[0] < 1e-9:
        raise ModelError("There are too few distinct event times to test for a change with time.")
    return score, variance


def _message(problem: Problem, table: pd.DataFrame, p_value: float) -> str:
    part = problem.family.hazard_part
    if p_value >= LEVEL:
        return f"There is no sign that any {part} effect changes with time."
    design, clearest = problem.designs[part], int(table["z"].abs().argmax())
    column = next(term for term, places in design.terms.items() if clearest in places)
    found = f"The {part} effects change with time together, though none does clearly alone."
    if table["p_value"].min() < LEVEL:
        label = problem.term_labels[part, design.names[clearest]]
        found = (
            f"The effect of {label.variable} changes with time, so its hazard ratio is only an "
            "average."
        )
    joint = " The p-value is of all the terms together." if len(table) > 1 else ""
    return f"{found}{joint} {_remedy(problem, column)}"


@public
def proportional_hazards(result: Any, *, subjects: int | None = None) -> Check:
    """Test whether each latency (or risk) effect changes with time.

    At each event time the covariates of those who had the event are compared with the risk
    set's, each subject weighted by its fitted hazard. The test is for a trend of those residuals
    in the rank of time, allowing for the fitted coefficients. An interval-censored event counts
    at its midpoint, and beyond 1,000 event times an evenly spaced 1,000 are used. The statistic is
    the joint chi-squared; ``table`` has each term's ``z``, positive if its effect grows, and
    ``p_value``.

    Parameters
    ----------
    result
        A fit with latency or risk covariates, in which at most a third of events are
        interval-censored; or, with rounded times, at most a fifth lie in one unit. Each competing
        cause's own hazard is tested, and each imputed data set of a pool.
    subjects
        Test a random subset of at most so many, which is quicker.
    """
    if has_several(result):
        return of_all(result, partial(proportional_hazards, subjects=subjects))
    whole, parameters = batch_of(fitted(result)).problem.expanded(), batch_of(result).central()
    _require_testable_model(whole)
    problem = whole.some_subjects(subjects, np.random.default_rng(0))
    _require_testable_rows(problem)
    score, variance = _score_for_a_trend(problem, parameters)
    names, z = problem.designs[problem.family.hazard_part].names, score / np.sqrt(np.diag(variance))
    table = pd.DataFrame(
        {"z": z, "p_value": 2 * stats.norm.sf(np.abs(z))}, pd.Index(names, name="term")
    )
    statistic = float(score @ np.linalg.solve(variance, score))
    p_value = float(stats.chi2.sf(statistic, len(names)))
    message = _message(problem, table, p_value)
    check = Check("Proportional hazards", statistic, p_value, p_value >= LEVEL, message, table)
    return of_subset(check, whole, problem)
