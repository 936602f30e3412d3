"""`pool` and `Pooled`: one result from the fits of several imputed data sets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from bayescure._manual import Section
from bayescure.core.baselines.steps import Steps
from bayescure.core.fits import Group
from bayescure.core.problem import Problem
from bayescure.core.specification import to_plain
from bayescure.data import life_table
from bayescure.errors import DataWarning, ModelError, emit
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.combined import Imputed
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.fit import Fit
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.verbs.chains import Chains
from bayescure.results.verbs.covariances import Covariances
from bayescure.results.verbs.draws import Draws
from bayescure.results.verbs.effects import Effects
from bayescure.results.verbs.summaries import Result


class Pooled(Fit, Result, Covariances, Effects, Draws, Chains):
    """The fits of imputed data sets as one, with a single fit's summary and estimands.

    Each estimand is computed within each fit and then pooled. Every table gains the column
    ``missing_information``: the share of the variance that is due to the missing values.
    """

    _UNAVAILABLE: ClassVar[dict[str, str]] = dict.fromkeys(
        ("log_likelihood", "history", "converged"),
        "Each imputed data set has its own likelihood and its own search. See its .fits.",
    )

    def __init__(self, fits: Sequence[Posterior | Estimate]) -> None:
        self._fits, batches = tuple(fits), [*map(batch_of, fits)]
        record = Group("pooled", {str(k): each.record for k, each in enumerate(batches)})
        self._batch = Imputed(batches, record)

    @property
    def fits(self) -> tuple[Posterior | Estimate, ...]:
        """The fit of each data set."""
        return self._fits

    @property
    def settings(self) -> dict[str, Any]:
        """The first fit's settings, and the number of imputations."""
        return self._fits[0].settings | {"imputations": len(self._fits)}


def _definition(problem: Problem) -> dict[str, Any]:
    plain = to_plain(problem.specification)
    if problem.life_table is not None:
        plain["background_hazard"] = life_table.definition(problem.life_table)
    return plain


def _difference(one: Any, other: Any) -> str | None:
    a: Problem = batch_of(one).problem
    b: Problem = batch_of(other).problem
    for name in ("method", "variance"):
        if one.settings.get(name) != other.settings.get(name):
            return f"its {name} is {other.settings.get(name)!r}, not {one.settings.get(name)!r}"
    ours, theirs = _definition(a), _definition(b)
    for name in ours:
        unused = name == "priors" and isinstance(a.specification.baseline, Steps)
        if repr(ours[name]) != repr(theirs[name]) and not unused:
            return f"it differs in its {name}"
    if len(a.cohort) != len(b.cohort) or a.basis.origin != b.basis.origin:
        return "it has other rows, or another origin; each data set must complete the same cohort"
    if any(a.designs[part].names != b.designs[part].names for part in a.designs):
        return "it has other terms, as when a category is absent from one data set"
    return None


def pool_single(fits: Sequence[Any]) -> Pooled:
    if len(fits) < 2 or not all(isinstance(fit, Posterior | Estimate) for fit in fits):
        raise ModelError("pool takes a list of two or more fits, one for each imputed data set.")
    for number, fit in enumerate(fits, 1):
        if reason := _difference(fits[0], fit):
            raise ModelError(
                f"Fit {number} is of another model than fit 1: {reason}. Fit each data set with "
                "model.with_data(...). To average over models, use bayescure.average."
            )
        if isinstance(fit, Estimate) and not fit.converged:
            raise ModelError(f"Fit {number} did not converge, so there is no estimate to pool.")
    learnt = {
        repr([(d.transforms, d.learnt) for d in batch_of(fit).problem.designs.values()])
        for fit in fits
    }
    if len(learnt) > 1:
        message = (
            "A transform such as scale(), poly() or bs() was learnt anew in each data set, so the "
            "pooled coefficients mix slightly different columns. Contrasts and predictions are "
            "not affected. For the coefficients, give the transform its knots or centre."
        )
        emit(DataWarning(message, see=Section.NOTICES))
    return Pooled(fits)
