"""Functions that make or combine results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescure.core.fits import Group, Optimum, Sample
from bayescure.errors import ModelError
from bayescure.results import storage
from bayescure.results.batches.batch import HasBatch, batch_of, population_of
from bayescure.results.description import meaning_of_cure, ratio_names
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.pooled import Pooled, pool_single
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.results.verbs.summaries import Result


def _dressed(fit: Sample | Optimum | Group) -> Any:
    if not isinstance(fit, Group):
        return Posterior(fit) if isinstance(fit, Sample) else Estimate(fit)
    members = {name: _dressed(member) for name, member in fit.members.items()}
    if fit.kind == "average":
        return Average(members, fit.weights or ())
    if fit.kind == "pooled":
        return Pooled(list(members.values()))
    whole = CompetingFit(members, fit.covariances, weighs_every_cause=fit.weighs_every_cause)
    return whole if fit.cause is None else whole[fit.cause]


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that ``save`` wrote. A damaged or newer file raises `DataError`."""
    return _dressed(storage.read(path))


def pool(fits: Sequence[Any]) -> Any:
    """Combine the fits of one model to several imputed data sets.

    Posteriors are pooled by stacking their draws, with convergence judged within each, and
    estimates by Rubin's rules. The result is a `Pooled` or, for competing risks, a `CompetingFit`.
    Use at least 20 imputations, from a model that includes the outcome.
    """
    fits = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, Mapping) else [fits]
    records: list[Any] = [population_of(fit).record for fit in fits if isinstance(fit, HasBatch)]
    named = {getattr(record, "cause", None) for record in records}
    if len(named) == 1 and None not in named and len(records) == len(fits):
        # One cause's averages need the other causes' fits, so those are pooled too.
        return pool([_dressed(replace(record, cause=None)) for record in records])[named.pop()]
    if not (fits and all(isinstance(fit, CompetingFit) for fit in fits)):
        return pool_single(fits)
    if len({fit.causes for fit in fits}) > 1:
        raise ModelError("These fits are of different causes, so they cannot be pooled.")
    causes = {name: pool_single([fit[name] for fit in fits]) for name in fits[0].causes}
    joints: list[Any] = [batch_of(fit) for fit in fits]
    covariances = None if joints[0].has_draws else [joint.covariance for joint in joints]
    weighs = all(record.weighs_every_cause for record in records)
    return CompetingFit(causes, covariances, weighs_every_cause=weighs)


def result_names(results: Sequence[object], names: Sequence[str] | None) -> list[str]:
    """The names given or, by default, each result's method or law, numbered where they repeat."""
    if names is not None:
        if isinstance(names, str) or len(set(names)) != len(results):
            raise ModelError(f"names must be {len(results)} different names, one for each result.")
        return list(names)
    found = []
    for result in results:
        settings = getattr(result, "settings", None) or getattr(result, "attrs", {})
        method = settings.get("method", "prior" if isinstance(result, Result) else "table")
        method = "ghost" if settings.get("algorithm") == "ghost" else method
        found.append("posterior" if method == "nuts" else method)
    baselines = [
        type(batch_of(r).problem.specification.baseline).__name__
        + " without cure" * (batch_of(r).problem.specification.family == "none")
        for r in results
        if isinstance(r, Result)
    ]
    if (
        len(set(found)) == 1
        and len(set(baselines)) == len(results) > 1
        and not {*baselines} <= {"Spline", "Piecewise", "Steps", "Weibull"}
    ):
        return baselines
    return [
        name if found.count(name) == 1 else f"{name} {found[: i + 1].count(name)}"
        for i, name in enumerate(found)
    ]


def part_labels(results: Sequence[Any]) -> list[dict[str, str]]:
    """For each result, its parts' names, with their scale unless that is the usual one for all.

    A time ratio then never shares a row with a hazard ratio.
    """
    scales = [ratio_names(batch_of(r).problem) if isinstance(r, Result) else {} for r in results]
    odd = {
        p
        for each in scales
        for p, name in each.items()
        if p != "incidence" and name != "hazard ratio"
    }
    return [{p: f"{p} ({each.get(p, 'hazard ratio')})" for p in odd} for each in scales]


def side_by_side(
    *results: Result | Table,
    names: Sequence[str] | None = None,
    prob: float = 0.95,
    exponentiate: bool = False,
) -> Table:
    """Several fits' coefficients in one table, with columns (fit, statistic).

    Parameters
    ----------
    results
        Posteriors, estimates, or the table that ``model.naive()`` gives.
    names
        The fits' names; by default their methods.
    prob, exponentiate
        As for ``summary``.
    """
    if not results:
        raise ModelError("side_by_side needs at least one fit.")
    tables = {}
    for name, result in zip(result_names(results, names), results, strict=True):
        if isinstance(result, Result):
            tables[name] = result.summary(prob, exponentiate)
        elif not isinstance(result, Table) or "exponentiate" not in result.attrs:
            raise ModelError(f"side_by_side takes fits, not {type(result).__name__}.")
        elif (result.attrs["prob"], result.attrs["exponentiate"]) != (prob, exponentiate):
            raise ModelError("Give naive() the same prob and exponentiate as side_by_side.")
        else:
            tables[name] = result
    statistics = ["estimate", "se", "lower", "upper"]
    frames = {name: pd.DataFrame(each[statistics]) for name, each in tables.items()}
    for name, parts in zip(frames, part_labels(results), strict=True):
        frames[name] = frames[name].rename(index=parts, level="part")
    caption = " ".join(f"[{name}] {each.attrs['caption']}" for name, each in tables.items())
    cures = {meaning_of_cure(batch_of(r).problem) for r in results if isinstance(r, Result)}
    if len(cures) > 1:
        caption += f" The fits define cure differently: {'; '.join(sorted(cures))}."
    return table(pd.concat(frames, axis=1, sort=False), caption, prob=prob)
