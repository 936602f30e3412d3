"""How much each result owes to the prior: power-scaling, refits, and a verdict from both."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayescure import _compat
from bayescure._parallel import run_tasks
from bayescure.checks.alternatives import refit
from bayescure.core.likelihood import totals
from bayescure.core.priors.prior import scipy_law
from bayescure.core.problem import Problem
from bayescure.core.variables import log_priors, top_level_draws
from bayescure.errors import ConvergenceWarning, ModelError, collecting, emit, listing
from bayescure.results.batch import batch_of
from bayescure.results.drawn import drawn_of
from bayescure.results.intervals import Interval, from_draws
from bayescure.results.population import population_risk
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table, table

Estimands: TypeAlias = Mapping[str, Callable[[Posterior], Any]]
FITTED = "as fitted"
SENSITIVE = 0.05
"""The power-scaling threshold of Kallioinen et al."""
_CONFLICT_Z, _MOVED_SDS, _WIDENED = 2.5, 0.5, 1.5


def groupings(problem: Problem) -> list[str]:
    """The covariates that split the cohort into a few groups, in the formulas' order."""
    data = problem.cohort.covariates
    names = dict.fromkeys(n for design in problem.designs.values() for n in design.parsed.variables)
    return [n for n in names if data[n].nunique() <= (2 if data[n].dtype.kind == "f" else 8)]


def first_grouping(problem: Problem) -> str | None:
    return next(iter(groupings(problem)), None)


def contrasted_values(problem: Problem, variable: str) -> list[float] | None:
    """A continuous covariate's quartiles, or its extremes if those coincide; None for groups."""
    cohort = problem.cohort
    column = cohort.covariates.get(variable)
    if column is None or column.dtype.kind != "f" or column.nunique() <= 2:
        return None
    low, high = cohort.quantiles(column.to_numpy(), [0.25, 0.75])
    low, high = (low, high) if low < high else (column.min(), column.max())
    digits = 2 - int(np.floor(np.log10(high - low)))
    return np.clip(np.round([low, high], digits), column.min(), column.max()).tolist()


def _quantities(
    posterior: Posterior, contrast: str | None, estimands: Estimands
) -> dict[str, np.ndarray]:
    index, values = batch_of(posterior).coefficients()
    found = dict(zip(map(":".join, index), values.T, strict=True))
    found["cure probability"] = 1 - population_risk(batch_of(posterior))
    if contrast is not None:
        draws = posterior.contrast(
            contrast, contrasted_values(batch_of(posterior).problem, contrast), draws=True
        )
        draws = draws.stack(sample=("chain", "draw"))
        for kind, level, row in zip(
            draws["quantity"].values, draws["level"].values, draws.values, strict=True
        ):
            if kind != "risk":
                found[f"risk {kind}, {contrast} {level}"] = row
    for name, function in estimands.items():
        found[name] = np.ravel(function(posterior))
        if found[name].shape != (len(values),) or not np.isfinite(found[name]).all():
            raise ModelError(
                f"The estimand {name!r} must give one finite value a draw: use draws=True, with "
                "one subject and one time."
            )
    return found


def _summaries(quantities: dict[str, np.ndarray], level: Interval) -> pd.DataFrame:
    return pd.DataFrame(
        from_draws(np.column_stack(list(quantities.values())), level), list(quantities)
    )


def _refit_summaries(
    settings: dict[str, Any],
    contrast: str | None,
    estimands: Estimands,
    level: Interval,
    problem: Problem,
) -> tuple[pd.DataFrame, list[str]]:
    posterior = refit(problem, settings)
    notes = [str(note) for note in batch_of(posterior).notes]
    with collecting():  # The original fit's contrast has given the same warnings.
        return _summaries(_quantities(posterior, contrast, estimands), level), notes


def _power_scaling(posterior: Posterior, quantities: dict[str, np.ndarray]) -> pd.DataFrame:
    problem, values = batch_of(posterior).problem, np.column_stack(list(quantities.values()))
    prior = np.sum(list(log_priors(problem, drawn_of(posterior).variable_draws()).values()), axis=0)
    found = {
        name: _compat.power_scaling(
            drawn_of(posterior).by_chain(values), drawn_of(posterior).by_chain(log_density)
        )
        for name, log_density in (
            ("prior", prior),
            ("likelihood", totals(problem, batch_of(posterior).parameters)),
        )
    }
    return pd.DataFrame(found, list(quantities))


def _contradicted(posterior: Posterior) -> list[str]:
    """The priors that the data pull away from.

    On the scale where a prior is standard normal, a posterior with mean m and variance v implies
    that the likelihood lies m / sqrt(1 - v) standard deviations from the prior's expectation.
    """
    found = []
    for key, prior, draws in top_level_draws(
        batch_of(posterior).problem, drawn_of(posterior).variable_draws()
    ):
        scores = special.ndtri(np.clip(scipy_law(prior).cdf(draws), 1e-15, 1 - 1e-15))
        # The floor keeps Monte Carlo noise in a variance near 1 from looking like conflict.
        if abs(scores.mean()) > _CONFLICT_Z * np.sqrt(max(1 - scores.var(), 0.02)):
            found.append(key)
    return found


def _verdict(
    name: str,
    null: float | None,
    scaling: pd.Series,
    fits: dict[str, pd.Series],
    contradicted: list[str],
) -> tuple[str, str]:
    """``null`` is the value that means no effect, for a quantity that has one."""
    base, vague = fits[FITTED], fits.get("vague", fits[FITTED])
    moved = abs(vague["estimate"] - base["estimate"]) / base["se"]
    widened = (vague["upper"] - vague["lower"]) / (base["upper"] - base["lower"])
    # Power-scaling also reacts to a posterior's far tail. A borderline value is let go if the
    # data inform the quantity and the vague refit leaves its interval where it was.
    steady = "vague" in fits and moved < _MOVED_SDS / 2 and widened < (1 + _WIDENED) / 2
    limit = 2 * SENSITIVE if steady and scaling["likelihood"] >= SENSITIVE else SENSITIVE
    sensitive = scaling["prior"] >= limit or moved > _MOVED_SDS or widened > _WIDENED
    if name in contradicted:
        return "in conflict", "The data pull it away from its prior. Reconsider that prior."
    if sensitive and contradicted and scaling["likelihood"] >= SENSITIVE:
        reason = f"It is sensitive to the priors, and the data contradict {listing(contradicted)}."
        return "in conflict", reason
    if widened > _WIDENED:
        return "prior-driven", f"The vague refit makes its interval {widened:.1f} times as wide."
    if moved > _MOVED_SDS:
        return "prior-driven", f"The vague refit moves it by {moved:.1f} posterior SDs."
    if sensitive:
        more = "more than" if scaling["prior"] > scaling["likelihood"] else "though no more than"
        return "prior-driven", f"It responds to a power of the priors, {more} to one of the data."
    tried = "Neither a slight power of the priors nor the vague refit moves it much."
    words = [tried if "vague" in fits else "A slight power of the priors barely moves it."]
    for label, fit in fits.items():
        if (shift := abs(fit["estimate"] - base["estimate"]) / base["se"]) > _MOVED_SDS:
            words.append(f"The {label!r} refit moves it by {shift:.1f} posterior SDs.")
    if null is not None:
        covers = {label: fit["lower"] <= null <= fit["upper"] for label, fit in fits.items()}
        if changed := [label for label in fits if covers[label] != covers[FITTED]]:
            words.append(f"Whether its interval covers no effect changes under {listing(changed)}.")
    return "robust", " ".join(words)


def _null(problem: Problem, name: str) -> float | None:
    part, _, term = name.partition(":")
    slope = part in problem.designs and term in problem.designs[part].names
    return (
        1.0
        if name.startswith("risk ratio")
        else 0.0
        if slope or name.startswith("risk difference")
        else None
    )


def assess(
    posterior: Posterior,
    problems: dict[str, Problem],
    contrast: str | None,
    estimands: Estimands,
    level: Interval,
    n_jobs: int | None,
    progress: bool,
) -> Table:
    """One row for each quantity and analysis; the quantity's own columns repeat on each."""
    quantities = _quantities(posterior, contrast, estimands)
    fits = {FITTED: _summaries(quantities, level)}
    task = partial(_refit_summaries, posterior.settings, contrast, estimands, level)
    results = run_tasks(
        task,
        list(problems.values()),
        description="Refitting under the alternatives",
        n_jobs=n_jobs,
        progress=progress and bool(problems),
    )
    doubtful = []
    for label, (summaries, notes) in zip(problems, results, strict=True):
        fits[label] = summaries
        doubtful += [f"The {label!r} refit: {note}" for note in notes]
    for message in doubtful:
        emit(ConvergenceWarning(message))
    scaling, contradicted, rows = (
        _power_scaling(posterior, quantities),
        _contradicted(posterior),
        {},
    )
    for name in quantities:
        each = {label: fit.loc[name] for label, fit in fits.items()}
        verdict, reason = _verdict(
            name, _null(batch_of(posterior).problem, name), scaling.loc[name], each, contradicted
        )
        for label, fit in each.items():
            rows[name, label] = {
                **fit,
                "shift": (fit["estimate"] - each[FITTED]["estimate"]) / each[FITTED]["se"],
                "prior_sensitivity": scaling.loc[name, "prior"],
                "likelihood_sensitivity": scaling.loc[name, "likelihood"],
                "verdict": verdict,
                "reason": reason,
            }
    frame = pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["quantity", "analysis"])
    )
    caption = (
        f"Posterior medians with {level.level} equal-tailed intervals; shift is in posterior SDs. "
        f"A power-scaling sensitivity of {SENSITIVE} or more is notable."
    )
    return table(frame, caption, prob=level.prob, warnings=tuple(doubtful))
