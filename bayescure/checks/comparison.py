"""Comparing fits by leave-one-out cross-validation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescure import _compat
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError
from bayescure.results.batch import batch_of
from bayescure.results.functions import result_names
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table, table


def _mismatch(one: Problem, other: Problem) -> str | None:
    a, b = one.observations, other.observations
    if (one.specification.entry_model is None) != (other.specification.entry_model is None):
        return "one models the entry times and the other conditions on them"
    if len(a) != len(b):
        return f"they analyse different rows ({len(a):,} and {len(b):,}); fit both to the same rows"
    if not all(np.array_equal(getattr(a, k), getattr(b, k)) for k in ("entry", "lower", "upper")):
        return "their rows, row order, time unit, threshold or origin differ"
    if not np.array_equal(one.cohort.weights, other.cohort.weights):
        return "their weights differ"
    if not np.array_equal(np.asarray(one.cohort.background), np.asarray(other.cohort.background)):
        return "their background hazards differ, and the likelihood omits expected survival"
    if a.has(Kind.EXACT) and isinstance(one.basis, StepBasis) != isinstance(other.basis, StepBasis):
        return "a step baseline gives an event time a probability, and a smooth one a density"
    return None


def compare(
    *posteriors: Posterior | Mapping[str, Posterior], names: Sequence[str] | None = None
) -> Table:
    """Rank posteriors by their expected log predictive density (PSIS-LOO), best first.

    Takes the fits one by one, or as a dict by name. Fits of different rows, or of different
    observed quantities, are refused: their densities are not comparable.

    Returns
    -------
    Table
        ``elpd`` with its ``se``; the ``difference`` from the best with its ``difference_se``;
        ``p_loo``, the effective number of parameters; and ``unreliable``, the number of subjects
        whose Pareto k-hat is above 0.7.
    """
    fits: list = list(posteriors)
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, fits = list(fits[0]), list(fits[0].values())
    if len(fits) < 2 or not all(isinstance(fit, Posterior) for fit in fits):
        raise ModelError("compare takes two or more posteriors, from fit().")
    labels = result_names(fits, names)
    for label, fit in zip(labels[1:], fits[1:], strict=True):
        if reason := _mismatch(batch_of(fits[0]).problem, batch_of(fit).problem):
            raise ModelError(f"Cannot compare {labels[0]!r} with {label!r}: {reason}.")
    terms, effective, k_hat = map(
        np.array, zip(*(_compat.loo_terms(f.loo()) for f in fits), strict=True)
    )
    behind, root = terms - terms[terms.sum(axis=1).argmax()], np.sqrt(terms.shape[1])
    columns = {
        "elpd": terms.sum(axis=1),
        "se": root * terms.std(axis=1),
        "difference": behind.sum(axis=1),
        "difference_se": root * behind.std(axis=1),
        "p_loo": effective,
        "unreliable": (k_hat > 0.7).sum(axis=1),
    }
    frame = pd.DataFrame(columns, pd.Index(labels, name="model"))
    caption = (
        "Leave-one-out predictive fit. A difference under 4, or under twice its SE, is a tie. "
        "Unreliable counts the subjects whose Pareto k-hat is above 0.7."
    )
    return table(frame.sort_values("elpd", ascending=False), caption)
