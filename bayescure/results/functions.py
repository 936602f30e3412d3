"""Functions that make or combine results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

from bayescure._public import public
from bayescure.core.fits import Group, Optimum, Sample
from bayescure.errors import ModelError
from bayescure.results import storage
from bayescure.results.batches.batch import HasBatch, batch_of, population_of
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.pooled import Pooled, pool_single
from bayescure.results.kinds.posterior import Posterior


def result_of(fit: Sample | Optimum | Group) -> Any:
    """The public result of what an engine, or a file, gave."""
    if not isinstance(fit, Group):
        return Posterior(fit) if isinstance(fit, Sample) else Estimate(fit)
    members = {name: result_of(member) for name, member in fit.members.items()}
    if fit.kind == "average":
        return Average(members, fit.weights or ())
    if fit.kind == "pooled":
        return Pooled(list(members.values()))
    whole = CompetingFit(members, fit.covariances, weighs_every_cause=fit.weighs_every_cause)
    return whole if fit.cause is None else whole[fit.cause]


@public
def load(path: str | os.PathLike[str]) -> Posterior | Estimate | Pooled | CompetingFit | Average:
    """Open a result that ``save`` wrote. A damaged or newer file raises `DataError`.

    Parameters
    ----------
    path
        The file, from this or any earlier release.
    """
    return result_of(storage.read(path))


@overload
def pool(fits: Sequence[Posterior | Estimate]) -> Pooled: ...
@overload
def pool(fits: Sequence[CompetingFit]) -> CompetingFit: ...
@public
def pool(fits: Sequence[Any]) -> Any:
    """Combine the fits of one model to several imputed data sets.

    Posteriors are pooled by stacking their draws, with convergence judged within each, and
    estimates by Rubin's rules. The result is a `Pooled` or, for competing risks, a `CompetingFit`.
    Use at least 20 imputations, from a model that includes the outcome.

    Parameters
    ----------
    fits
        One for each data set, all by the same method.
    """
    fits = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, Mapping) else [fits]
    records: list[Any] = [population_of(fit).record for fit in fits if isinstance(fit, HasBatch)]
    named = {getattr(record, "cause", None) for record in records}
    if len(named) == 1 and None not in named and len(records) == len(fits):
        # One cause's averages need the other causes' fits, so those are pooled too.
        return pool([result_of(replace(record, cause=None)) for record in records])[named.pop()]
    if not (fits and all(isinstance(fit, CompetingFit) for fit in fits)):
        return pool_single(fits)
    if len({fit.causes for fit in fits}) > 1:
        raise ModelError("To be pooled, the fits must have the same causes, in the same order.")
    causes = {name: pool_single([fit[name] for fit in fits]) for name in fits[0].causes}
    joints: list[Any] = [batch_of(fit) for fit in fits]
    covariances = None if joints[0].has_draws else [joint.covariance for joint in joints]
    weighs = all(record.weighs_every_cause for record in records)
    return CompetingFit(causes, covariances, weighs_every_cause=weighs)
