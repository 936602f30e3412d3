"""Comparing fits by leave-one-out cross-validation or AIC, and averaging over them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayescure import _compat
from bayescure._choices import Averaging
from bayescure._public import public
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.fits import is_pooled
from bayescure.core.layout import layout_of
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, check_choice
from bayescure.results.batches.batch import batch_of, by_cause
from bayescure.results.kinds.average import NOT_OF_AN_AVERAGE, Average
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.fit import Fit
from bayescure.results.loo import NOT_OF_A_POOL
from bayescure.results.side_by_side import result_names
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
    if not np.array_equal(one.cohort.histories[2], other.cohort.histories[2]):
        return "their rows belong to different subjects"
    if a.has(Kind.EXACT) and isinstance(one.basis, StepBasis) != isinstance(other.basis, StepBasis):
        return "a step baseline gives an event time a probability, and a smooth one a density"
    return None


def named_fits(given: Sequence[Any], names: Sequence[str] | None) -> dict[str, Any]:
    """Fits that were given one by one, as a list or as a dict."""
    if len(given) == 1 and isinstance(given[0], Mapping):
        return dict(given[0])
    fits = list(given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given)
    return dict(zip(result_names(fits, names), fits, strict=True))


def _mismatch_of_estimates(one: Problem, other: Problem) -> str | None:
    if one.specification.external != other.specification.external:
        return "their external data differ"
    if isinstance(one.basis, StepBasis) != isinstance(other.basis, StepBasis):
        return "a step baseline has no fixed number of parameters to set against a parametric one's"
    return None


def _mismatch_of_fits(one: Fit, other: Fit) -> str | None:
    ours, theirs = by_cause(one), by_cause(other)
    if ours.keys() != theirs.keys():
        return "they are not of the same causes, and so do not predict the same events"
    for cause in ours:
        pair = batch_of(ours[cause]).problem, batch_of(theirs[cause]).problem
        if reason := _mismatch(*pair):
            return reason
        if not batch_of(one).has_draws and (reason := _mismatch_of_estimates(*pair)):
            return reason
    return None


def _are_posteriors(fits: dict[str, Any], usage: str) -> bool:
    """Whether they are, rather than estimates. Fits that cannot be compared are refused."""
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError(usage)
    for name, fit in fits.items():
        if isinstance(fit, Average):
            raise ModelError(f"{name!r} is an average. {NOT_OF_AN_AVERAGE}")
        if is_pooled(batch_of(fit).record):
            raise ModelError(f"{name!r} is a pool. {NOT_OF_A_POOL}")
    if len(kinds := {batch_of(fit).has_draws for fit in fits.values()}) > 1:
        raise ModelError(usage)
    (first, one), *others = fits.items()
    for name, other in others:
        if reason := _mismatch_of_fits(one, other):
            raise ModelError(f"Cannot compare {first!r} with {name!r}: {reason}.")
    return kinds.pop()


def _parameters(fit: Estimate | CompetingFit) -> int:
    return sum(map(_parameters_of, batch_of(fit).problems))


def _parameters_of(problem: Problem) -> int:
    jumps = (
        len(problem.basis.breaks) - problem.basis.size
        if isinstance(problem.basis, StepBasis)
        else 0
    )
    return layout_of(problem)["baseline"].stop + jumps - len(problem.entry_units)


def aic(fit: Estimate | CompetingFit) -> float:
    return 2 * (_parameters(fit) - fit.log_likelihood)


def _by_information(fits: dict[str, Estimate]) -> Table:
    cohort = batch_of(next(iter(fits.values()))).problem.cohort
    if not cohort.counted:
        raise ModelError(
            "With sampling weights there is no likelihood for AIC. Compare posteriors."
        )
    if any(
        fit.settings["method"] == "map" or fit.settings["algorithm"] == "ghost"
        for fit in fits.values()
    ):
        raise ModelError("AIC needs the likelihood's maximum. Compare fits from mle() or npmle().")
    rows = [
        (fit.log_likelihood, _parameters(fit), aic(fit), fit.converged) for fit in fits.values()
    ]
    names = ["log_likelihood", "parameters", "aic", "converged"]
    frame = pd.DataFrame(rows, pd.Index(list(fits), name="model"), names).sort_values("aic")
    frame.insert(3, "difference", frame["aic"] - frame["aic"].min())
    frame.insert(
        4,
        "bic",
        np.log(cohort.subject_counts.sum()) * frame["parameters"] - 2 * frame["log_likelihood"],
    )
    caption = (
        "Lower is better, and an AIC difference under 2 is a tie. BIC counts the subjects. Both "
        "judge the fit within the follow-up, not an extrapolation."
    )
    if not frame["converged"].all():
        caption += " A fit that did not converge is shown where its search stopped."
    return table(frame, caption)


@public
def compare(*posteriors: Any, names: Sequence[str] | None = None) -> Table:
    """Rank fits, best first: posteriors by leave-one-out prediction, and estimates by AIC.

    Fits of different rows, or of different observed quantities, are refused: their densities are
    not comparable. Fits of competing risks are compared on all of their causes together.

    Returns
    -------
    Table
        For posteriors, ``elpd`` (PSIS-LOO) with its ``se``; the ``difference`` from the best with
        its ``difference_se``; ``p_loo``, the effective number of parameters; and ``unreliable``,
        the number of subjects whose Pareto k-hat is above 0.7. For estimates, ``log_likelihood``,
        ``parameters``, ``aic`` with its ``difference`` from the best, ``bic`` and ``converged``.
    """
    named = named_fits(posteriors, names)
    labels, fits = list(named), list(named.values())
    usage = "compare takes two or more posteriors, from fit(), or else only estimates."
    if not _are_posteriors(named, usage):
        return _by_information(named)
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


def _stacking_weights(terms: np.ndarray) -> np.ndarray:
    """The mixture of the models' leave-one-out predictions that predicts best."""
    densities, count = np.exp(terms - terms.max(axis=0)), len(terms)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weights @ densities + 1e-300
        return -np.log(mixed).sum(), -(densities / mixed).sum(axis=1)

    whole = optimize.LinearConstraint(np.ones(count), 1, 1)
    options = {
        "bounds": [(0, 1)] * count,
        "constraints": whole,
        "options": {"ftol": 1e-10, "maxiter": 500},
    }
    found = optimize.minimize(
        loss, np.full(count, 1 / count), jac=True, method="SLSQP", **options
    ).x
    found = np.where(found > 1e-6, found, 0)
    return found / found.sum()


@public
def average(
    *posteriors: Any, names: Sequence[str] | None = None, method: Averaging = "stacking"
) -> Average:
    """Mix several models' posteriors, so that intervals carry the doubt about the model.

    The weights judge prediction within the follow-up, so a
    model that extrapolates differently can get none; look at `bayescure.plot.extrapolation` too.
    If the models' origins differ, every curve is conditional on being event-free at the latest.

    Parameters
    ----------
    method
        ``"stacking"`` (Yao et al.), or ``"pseudo-bma"``, their weights by leave-one-out fit with a
        Bayesian bootstrap, which shares more among models that predict alike.
    """
    named = named_fits(posteriors, names)
    check_choice("method", method, ("stacking", "pseudo-bma"))
    usage = "average takes two or more posteriors, from fit(), since it mixes their draws."
    if not _are_posteriors(named, usage):
        raise ModelError(usage)
    terms = np.array([_compat.loo_terms(fit.loo())[0] for fit in named.values()])
    if method == "stacking":
        weights = _stacking_weights(terms)
    else:
        rng, size = np.random.default_rng(0), terms.shape[1]
        totals = [size * terms @ rng.dirichlet(np.ones(size)) for _ in range(1000)]
        weights = special.softmax(totals, axis=1).mean(axis=0)
    return Average(named, weights.tolist())
