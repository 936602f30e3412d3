"""How much each result owes to the prior: power-scaling, refits, and a verdict from both."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescure import _compat
from bayescure._parallel import run_tasks
from bayescure.bayes.engine import likelihood_totals
from bayescure.checks.alternatives import Alternative, under
from bayescure.checks.defaults import Contrasted
from bayescure.checks.quantities import Estimands, Quantity, quantities_of
from bayescure.checks.refits import plan_refit, run_refit
from bayescure.core.priors.prior import law_of
from bayescure.core.problem import Problem
from bayescure.core.variables import log_priors, top_level_draws
from bayescure.errors import ConvergenceWarning, collecting, emit, listing
from bayescure.results import shrunk
from bayescure.results.batches.batch import Batch, batch_of, population_of
from bayescure.results.batches.intervals import Interval, from_draws
from bayescure.results.description import a_time
from bayescure.results.table import Table, table

FITTED = "as fitted"
SENSITIVE = 0.05
"""The power-scaling threshold of Kallioinen et al."""
_CONFLICT_Z = 2.5
"""A prior that is right puts the likelihood this far from its centre about once in a hundred."""
_MOVED_SDS, _WIDENED = 0.5, 1.5
"""A shift, and a ratio of widths, that a reader of the two intervals would notice."""
_NOISE_SDS = 0.15
"""Two runs of the sampler under the same priors can differ by nearly this."""


def _summaries(quantities: list[Quantity], level: Interval) -> pd.DataFrame:
    values = np.column_stack([quantity.draws for quantity in quantities])
    return pd.DataFrame(from_draws(values, level), [quantity.name for quantity in quantities])


def _with_every_column(problem: Problem) -> Problem:
    source = problem.cohort.source and problem.cohort.source.using_every_column()
    return replace(problem, cohort=replace(problem.cohort, source=source))


def _refitted_quantities(
    contrast: Contrasted | None, estimands: Estimands, plan: Any
) -> tuple[list[Quantity], list[str]]:
    result = run_refit(plan)
    with collecting():  # The original fit's contrast has given the same warnings.
        return quantities_of(result, contrast, estimands), [*map(str, batch_of(result).notes)]


def _comparable(refitted: list[Quantity], fitted: list[Quantity]) -> list[Quantity]:
    """Without the coefficients that mean something else in a refit, such as a time ratio."""
    scales = {quantity.name: quantity.scale for quantity in fitted}
    return [
        quantity
        for quantity in refitted
        if not (scale := scales.get(quantity.name))
        or not quantity.scale
        or scale.is_comparable(quantity.scale)
    ]


def _log_densities(component: Batch) -> np.ndarray:
    """The top-level priors' and the likelihood's, at each draw.

    They are centred, so that a power of them does not move weight between imputations.
    """
    batches: list[Any] = component.single_batches()
    priors = [each for b in batches for each in log_priors(b.problem, b.variable_draws()).values()]
    likelihoods = [likelihood_totals(b.problem, b.parameters) for b in batches]
    both = np.column_stack([np.sum(priors, axis=0), np.sum(likelihoods, axis=0)])
    return both - both.mean(axis=0)


def _power_scaling(batch: Batch, quantities: list[Quantity]) -> pd.DataFrame:
    values = np.column_stack([quantity.draws for quantity in quantities])
    values, densities = (
        values.reshape(batch.chains, -1, len(quantities)),
        batch.stack(_log_densities),
    )
    found = {
        name: _compat.power_scaling(values, density.reshape(batch.chains, -1))
        for name, density in zip(("prior", "likelihood"), densities.T, strict=True)
    }
    return pd.DataFrame(found, [quantity.name for quantity in quantities])


def _contradicted_in(component: Batch) -> Iterator[str]:
    """The priors that the data pull away from.

    On the scale where a prior is standard normal, a posterior with mean m and variance v implies
    that the likelihood lies m / sqrt(1 - v) standard deviations from the prior's expectation.
    """
    batches: list[Any] = component.single_batches()
    for cause, batch in zip(component.cause_names or ("",), batches, strict=True):
        for key, prior, draws, _ in top_level_draws(batch.problem, batch.variable_draws()):
            scores = special.ndtri(np.clip(law_of(prior).cdf(draws), 1e-15, 1 - 1e-15))
            # The floor keeps Monte Carlo noise in a variance near 1 from looking like conflict.
            if abs(scores.mean()) > _CONFLICT_Z * np.sqrt(max(1 - scores.var(), 0.02)):
                yield f"{cause}:{key}" if cause else key


def _contradicted(batch: Batch) -> list[str]:
    """In at least half of any imputed data sets."""
    counts = Counter(key for component in batch.components for key in _contradicted_in(component))
    return [key for key, count in counts.items() if 2 * count >= len(batch.components)]


def _verdict(
    quantity: Quantity,
    scaling: pd.Series,
    fits: dict[str, pd.Series],
    contradicted: list[str],
) -> tuple[str, str]:
    """The verdict, and its reason."""
    name, null = quantity.name, quantity.null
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
        reason = (
            "It is sensitive to the priors, and the data contradict the prior of "
            f"{listing(contradicted)}."
        )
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


def halving_refits(found: pd.DataFrame) -> dict[str, list[str]]:
    """For each effect, the refits that leave half of it or less; a ratio's, on the log scale."""
    halved = {}
    for name, null in found.attrs["nulls"].items():
        rows = found.loc[name]
        effects = np.log(rows["estimate"]) if null else rows["estimate"]
        is_halved = (effects / effects[FITTED] <= 0.5) & (rows["shift"].abs() > _NOISE_SDS)
        if is_halved.any():
            halved[name] = list(rows.index[is_halved])
    return halved


def qualified_verdicts(found: pd.DataFrame) -> pd.Series:
    """Each verdict; with "robust", also what the refits that do not decide it have done."""
    verdicts, halved = found["verdict"].xs(FITTED, level="analysis").copy(), halving_refits(found)
    for name in verdicts.index[verdicts == "robust"]:
        shifts = found.loc[name, "shift"].abs()
        if name in halved:
            verdicts[name] += f", but halved by the {halved[name][0]} refit"
        elif shifts.max() > _MOVED_SDS:
            verdicts[name] += f", but moved {shifts.max():.1f} SDs by the {shifts.idxmax()} refit"
    return verdicts


def _table(batch: Batch, quantities: list[Quantity], fits: dict[str, pd.DataFrame]) -> pd.DataFrame:
    scaling, contradicted, rows = _power_scaling(batch, quantities), _contradicted(batch), {}
    for quantity in quantities:
        each = {label: fit.loc[quantity.name] for label, fit in fits.items()}
        own = scaling.loc[quantity.name]
        verdict, reason = _verdict(quantity, own, each, contradicted)
        for label, fit in each.items():
            rows[quantity.name, label] = {
                **fit,
                "shift": (fit["estimate"] - each[FITTED]["estimate"]) / each[FITTED]["se"],
                "prior_sensitivity": own["prior"],
                "likelihood_sensitivity": own["likelihood"],
                "verdict": verdict,
                "reason": reason,
            }
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", "analysis"])
    return pd.DataFrame(list(rows.values()), index)


def assess(
    result: Any,
    alternatives: Mapping[str, Alternative],
    contrast: Contrasted | None,
    estimands: Estimands,
    level: Interval,
    n_jobs: int | None,
    progress: bool,
) -> Table:
    """One row for each quantity and analysis; the quantity's own columns repeat on each."""

    def changed(alternative: Alternative, _: str, problem: Problem) -> Problem:
        other = under(problem, alternative)
        return _with_every_column(other) if estimands else other  # They may read any column.

    plans = [plan_refit(result, partial(changed, each)) for each in alternatives.values()]
    minor = {":".join(key) for key in shrunk.minor_keys(batch_of(result))}
    quantities = [q for q in quantities_of(result, contrast, estimands) if q.name not in minor]
    fits, doubtful = {FITTED: _summaries(quantities, level)}, []
    refits = run_tasks(
        partial(_refitted_quantities, contrast, estimands),
        plans,
        description="Refitting under the alternatives",
        n_jobs=n_jobs,
        progress=progress and bool(plans),
    )
    for label, (found, notes) in zip(alternatives, refits, strict=True):
        fits[label] = _summaries(_comparable(found, quantities), level).reindex(fits[FITTED].index)
        doubtful += [f"The {label!r} refit: {note}" for note in notes]
    for message in doubtful:
        emit(ConvergenceWarning(message))
    caption = (
        f"Posterior medians with {level.level} credible intervals (equal-tailed); shift is in "
        f"posterior SDs. A power-scaling sensitivity of {SENSITIVE} or more is notable."
    )
    if minor:
        caption += f" {shrunk.minor_in_words(batch_of(result))}"
    if contrast is not None and contrast.time is not None:
        caption += (
            f" The contrast's risks are by {a_time(batch_of(result).problem, contrast.time)}."
        )
    return table(
        _table(population_of(result), quantities, fits),
        caption,
        prob=level.prob,
        time=None if contrast is None else contrast.time,
        imputations=len(population_of(result).components),
        warnings=tuple(doubtful),
        labels={quantity.name: quantity.label for quantity in quantities},
        nulls={
            quantity.name: quantity.null for quantity in quantities if quantity.null is not None
        },
        named={label: kind for label, kind in alternatives.items() if isinstance(kind, str)},
    )
