"""How much each result owes to the prior: power-scaling, refits, and a verdict from both."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayescure import _compat
from bayescure._parallel import run_tasks
from bayescure.bayes.engine import likelihood_totals
from bayescure.checks.alternatives import refit
from bayescure.core.priors.prior import law_of
from bayescure.core.problem import Problem
from bayescure.core.variables import log_priors, top_level_draws
from bayescure.errors import ConvergenceWarning, ModelError, collecting, emit, listing
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.combined import equally_long
from bayescure.results.batches.intervals import Interval, from_draws
from bayescure.results.description import ratio_names
from bayescure.results.estimands.population import population_risk
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.posterior import Posterior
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


def contrast_time(problem: Problem) -> float | None:
    """Without cure everyone has the event in the end, so risks are compared at the last one."""
    return problem.observations.last_event if problem.specification.family == "none" else None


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


def single_fits(result: Any) -> dict[str, Posterior]:
    """The posterior, or each cause's, by the prefix of its quantities' names."""
    if isinstance(result, CompetingFit):
        return {f"{name}:": result[name] for name in result.causes}
    return {"": result}


def _batches(result: Any) -> dict[str, Any]:
    fits = single_fits(result)
    return dict(zip(fits, equally_long([*map(batch_of, fits.values())]), strict=True))


def _quantities(
    posterior: Any, contrast: str | None, estimands: Estimands
) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    batches = _batches(posterior)
    for prefix, batch in batches.items():
        index, values = batch.coefficients()
        found |= {
            prefix + ":".join(key): column for key, column in zip(index, values.T, strict=True)
        }
    problem = next(
        (b.problem for b in batches.values() if contrast in b.problem.cohort.covariates),
        batch.problem,
    )
    if "" not in batches:
        risks = posterior.standardised(draws=True).stack(sample=("chain", "draw"))
        found |= {
            f"{prefix}incidence": row for prefix, row in zip(batches, risks.values, strict=True)
        }
    elif problem.specification.family != "none":
        found["cure probability"] = 1 - population_risk(batch)
    for prefix in batches if contrast is not None else ():
        options: dict[str, Any] = (
            {"cause": prefix[:-1]} if prefix else {"time": contrast_time(problem)}
        )
        draws = posterior.contrast(
            contrast, contrasted_values(problem, str(contrast)), draws=True, **options
        )
        draws = draws.stack(sample=("chain", "draw"))
        for kind, level, row in zip(
            draws["quantity"].values, draws["level"].values, draws.values, strict=True
        ):
            if kind != "risk":
                found[f"{prefix}risk {kind}, {contrast} {level}"] = row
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


def _with_every_column(problem: Problem) -> Problem:
    source = problem.cohort.source and problem.cohort.source.using_every_column()
    return replace(problem, cohort=replace(problem.cohort, source=source))


def _refit_summaries(
    settings: dict[str, dict[str, Any]],
    contrast: str | None,
    estimands: Estimands,
    level: Interval,
    problems: Sequence[Problem],
) -> tuple[pd.DataFrame, list[str]]:
    fits = {
        k[:-1]: refit(problem, own)
        for (k, own), problem in zip(settings.items(), problems, strict=True)
    }
    posterior = fits.get("") or CompetingFit(fits)
    notes = [str(note) for note in batch_of(posterior).notes]
    with collecting():  # The original fit's contrast has given the same warnings.
        return _summaries(_quantities(posterior, contrast, estimands), level), notes


def _power_scaling(posterior: Any, quantities: dict[str, np.ndarray]) -> pd.DataFrame:
    batches, values = _batches(posterior).values(), np.column_stack(list(quantities.values()))
    priors = [each for b in batches for each in log_priors(b.problem, b.variable_draws()).values()]
    likelihoods = [likelihood_totals(b.problem, b.parameters) for b in batches]
    by_chain = next(iter(batches)).by_chain
    found = {
        name: _compat.power_scaling(by_chain(values), by_chain(np.sum(terms, axis=0)))
        for name, terms in (("prior", priors), ("likelihood", likelihoods))
    }
    return pd.DataFrame(found, list(quantities))


def _on_another_scale(posterior: Any, problems: Sequence[Problem]) -> tuple[str, ...]:
    """The parts whose coefficients mean something else in a refit, such as a time ratio."""
    return tuple(
        f"{prefix}{part}:"
        for (prefix, batch), other in zip(_batches(posterior).items(), problems, strict=True)
        for part, name in ratio_names(batch.problem).items()
        if ratio_names(other)[part].split(" at ")[0] != name.split(" at ")[0]
    )


def _contradicted(prefix: str, batch: Any) -> list[str]:
    """The priors that the data pull away from.

    On the scale where a prior is standard normal, a posterior with mean m and variance v implies
    that the likelihood lies m / sqrt(1 - v) standard deviations from the prior's expectation.
    """
    found = []
    for key, prior, draws, _ in top_level_draws(batch.problem, batch.variable_draws()):
        scores = special.ndtri(np.clip(law_of(prior).cdf(draws), 1e-15, 1 - 1e-15))
        # The floor keeps Monte Carlo noise in a variance near 1 from looking like conflict.
        if abs(scores.mean()) > _CONFLICT_Z * np.sqrt(max(1 - scores.var(), 0.02)):
            found.append(prefix + key)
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
        covers = {
            label: fit["lower"] <= null <= fit["upper"]
            for label, fit in fits.items()
            if fit.notna().all()
        }
        if changed := [label for label in covers if covers[label] != covers[FITTED]]:
            words.append(f"Whether its interval covers no effect changes under {listing(changed)}.")
    return "robust", " ".join(words)


def _null(posterior: Any, name: str) -> float | None:
    prefix, fit = next(
        item
        for item in [*single_fits(posterior).items(), ("", posterior)]
        if name.startswith(item[0])
    )
    problem, name = batch_of(fit).problem, name.removeprefix(prefix)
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
    posterior: Any,
    problems: dict[str, list[Problem]],
    contrast: str | None,
    estimands: Estimands,
    level: Interval,
    n_jobs: int | None,
    progress: bool,
) -> Table:
    """One row for each quantity and analysis; the quantity's own columns repeat on each."""
    quantities = _quantities(posterior, contrast, estimands)
    fits = {FITTED: _summaries(quantities, level)}
    if estimands:
        problems = {name: [*map(_with_every_column, each)] for name, each in problems.items()}
    task = partial(
        _refit_summaries,
        {k: fit.settings for k, fit in single_fits(posterior).items()},
        contrast,
        estimands,
        level,
    )
    results = run_tasks(
        task,
        list(problems.values()),
        description="Refitting under the alternatives",
        n_jobs=n_jobs,
        progress=progress and bool(problems),
    )
    doubtful = []
    for label, (summaries, notes) in zip(problems, results, strict=True):
        changed = _on_another_scale(posterior, problems[label])
        fits[label] = summaries[~summaries.index.str.startswith(changed)].reindex(list(quantities))
        doubtful += [f"The {label!r} refit: {note}" for note in notes]
    for message in doubtful:
        emit(ConvergenceWarning(message))
    scaling, contradicted, rows = (
        _power_scaling(posterior, quantities),
        [key for item in _batches(posterior).items() for key in _contradicted(*item)],
        {},
    )
    for name in quantities:
        each = {label: fit.loc[name] for label, fit in fits.items()}
        verdict, reason = _verdict(
            name, _null(posterior, name), scaling.loc[name], each, contradicted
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
