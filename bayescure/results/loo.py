"""Leave-one-out cross-validation, subject by subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp

from bayescure import _compat
from bayescure._process import ignoring
from bayescure.bayes.engine import sample
from bayescure.core.backend import Parameters
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Sample
from bayescure.core.likelihood import pointwise
from bayescure.core.problem import Problem
from bayescure.errors import ConvergenceWarning, emit

if TYPE_CHECKING:
    import xarray as xr

HIGHEST_K_HAT = 0.7
MOST_REFITS = 10
"""With more unreliable terms than this the model is too flexible, and refits would only hide it."""


def _is_tabulated(problem: Problem) -> bool:
    cohort = problem.cohort
    return cohort.counted and cohort.subjects is None and not (cohort.weights % 1).any()


def subject_count(problem: Problem) -> int:
    cohort = problem.cohort
    return round(cohort.weights.sum()) if _is_tabulated(problem) else len(cohort.histories[0])


def subject_rows(problem: Problem) -> np.ndarray:
    """The row behind each term of the log-likelihood: a count of 3 is three subjects."""
    return problem.subject_rows() if _is_tabulated(problem) else np.arange(subject_count(problem))


def row_terms(problem: Problem, draws: Parameters) -> np.ndarray:
    """The log-likelihood of one of each row's subjects, or of each history: (draws, rows)."""
    terms = pointwise(problem, draws, weighted=not _is_tabulated(problem))
    if problem.cohort.subjects is None:
        return terms
    which = problem.cohort.histories[2]
    order = np.argsort(which, kind="stable")
    return np.add.reduceat(
        terms[:, order], np.flatnonzero(np.diff(which[order], prepend=-1)), axis=1
    )


def _smoothed(terms: np.ndarray, posterior: xr.Dataset) -> Any:
    """ArviZ's result for these columns of log-likelihood terms."""
    import xarray as xr

    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    likelihood = xr.Dataset(
        {"outcome": (("chain", "draw", "subject"), terms.reshape(shape))},
        {"chain": posterior["chain"], "draw": posterior["draw"], "subject": range(terms.shape[1])},
    )
    # Its warning would come before the unreliable terms are replaced.
    with ignoring(UserWarning, message="Estimated shape parameter of Pareto"):
        return _compat.loo(
            _compat.inference_data({"posterior": posterior, "log_likelihood": likelihood})
        )


def _log_mean(terms: np.ndarray) -> np.ndarray:
    return logsumexp(terms, axis=0) - np.log(len(terms))


def _refitted_term(fit: Sample, term: int) -> float | None:
    """One subject's exact term, from a fit to the others with the same knots and priors.

    It is None if there is no such fit to be had.
    """
    problem, cohort = fit.problem, fit.problem.cohort
    own = np.flatnonzero(cohort.histories[2] == term)
    weights = cohort.weights.copy()
    weights[own] = weights[own] - 1 if _is_tabulated(problem) else 0
    others = problem.taken(kept := np.flatnonzero(weights), weights[kept])
    if not others.observations.event.any():
        return None
    chains, draws = fit.points.shape[:2]
    seed = (fit.settings["seed"] or 0) + 1 + term
    sizes: dict[str, Any] = {"draws": max(draws, 250), "tune": None, "chains": chains}
    method = "laplace" if fit.settings["method"] == "laplace" else "nuts"
    refit = sample(others, **sizes, seed=seed, method=method, progress=False)
    if refit.statistics["diverging"].any():
        return None
    alone = problem.taken(own, cohort.weights[own])
    terms = pointwise(
        alone, parameter_draws(others, refit.points), weighted=not _is_tabulated(problem)
    )
    return float(_log_mean(terms.sum(axis=1)))


def leave_one_out(fit: Sample, draws: Parameters, posterior: xr.Dataset, refit: bool) -> Any:
    """ArviZ's result. Each row is smoothed once, however many subjects share it.

    A few unreliable terms are computed exactly instead, and their Pareto k is then given as 0.
    """
    subjects, terms = subject_rows(fit.problem), row_terms(fit.problem, draws)
    # Whoever is censored before there is any hazard has a constant term, which has no tail to
    # smooth and is its own leave-one-out value.
    varies = np.ptp(terms, axis=0) > 1e-10
    result = _smoothed(terms[:, varies], posterior)
    elpd, k_hat = terms[0].copy(), np.zeros(len(varies))
    elpd[varies], _, k_hat[varies] = _compat.loo_terms(result)
    limit = min(1 - 1 / np.log10(len(terms)), HIGHEST_K_HAT)  # ArviZ's, for so many draws.
    unreliable = np.flatnonzero(k_hat > limit)
    if varies.all() and len(subjects) == len(varies) and not len(unreliable):
        return result
    for term in unreliable if refit and len(unreliable) <= MOST_REFITS else ():
        if (exact := _refitted_term(fit, int(term))) is not None:
            elpd[term], k_hat[term] = exact, 0.0
    if left := int((k_hat[subjects] > limit).sum()):
        words = (
            f"The leave-one-out terms of {left:,} subjects have a Pareto k above {limit:.2g}, so "
            "the total is too optimistic. Each of them moves the fit too much: use fewer terms or "
            "tighter priors."
        )
        emit(ConvergenceWarning(words))
    effective = float((_log_mean(terms) - elpd)[subjects].sum())
    return _compat.with_loo_terms(result, elpd[subjects], effective, k_hat[subjects], left > 0)
