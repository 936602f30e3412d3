"""Leave-one-out cross-validation, subject by subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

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
from bayescure.results.pareto import smoothed_terms

if TYPE_CHECKING:
    import xarray as xr

HIGHEST_K_HAT = 0.7
_CONSTANT = 1e-10
"""The range of a term that is the same at every draw, but for round-off. Whoever is censored before
there is any hazard has one. It has no tail to smooth, and is its own leave-one-out value."""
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


def _by_arviz(terms: np.ndarray, posterior: xr.Dataset, efficiency: float) -> Any:
    """ArviZ's result for these columns of log-likelihood terms."""
    import xarray as xr

    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    likelihood = xr.Dataset(
        {"outcome": (("chain", "draw", "subject"), terms.reshape(shape))},
        {"chain": posterior["chain"], "draw": posterior["draw"], "subject": range(terms.shape[1])},
    )
    # Its warning would come before the unreliable terms are replaced.
    with ignoring(UserWarning, message="Estimated shape parameter of Pareto"):
        groups = {"posterior": posterior, "log_likelihood": likelihood}
        return _compat.loo(_compat.inference_data(groups), efficiency)


def with_smoothable_tails(terms: np.ndarray) -> np.ndarray:
    """ArviZ refuses a constant term, so each is spread evenly over a range too small to matter."""
    constant = np.ptp(terms, axis=0) <= _CONSTANT
    terms[:, constant] += _CONSTANT * np.linspace(-1, 1, len(terms))[:, None]
    return terms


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


class Terms(NamedTuple):
    """One value a subject, and an ArviZ result to put them in."""

    elpd: np.ndarray
    k_hat: np.ndarray
    within_sample: np.ndarray
    container: Any

    def result(self) -> Any:
        effective = float((self.within_sample - self.elpd).sum())
        unreliable = int((self.k_hat > (limit := _k_hat_limit(self.container.n_samples))).sum())
        if unreliable:
            words = (
                f"The leave-one-out terms of {unreliable:,} subjects have a Pareto k above "
                f"{limit:.2g}, so the total is too optimistic. Each of them moves the fit too "
                "much: use fewer terms or tighter priors."
            )
            emit(ConvergenceWarning(words))
        return _compat.with_loo_terms(
            self.container, self.elpd, effective, self.k_hat, unreliable > 0
        )


def _k_hat_limit(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), HIGHEST_K_HAT)  # ArviZ's, for so many draws.


def _smoothed(terms: np.ndarray, posterior: xr.Dataset) -> Terms:
    efficiency = _compat.relative_efficiency(posterior)
    tail = _compat.pareto_tail(len(terms), efficiency)
    elpd, k_hat, within_sample, spread = smoothed_terms(terms, tail)
    constant = spread <= _CONSTANT
    elpd[constant], k_hat[constant] = terms[0, constant], 0.0
    # ArviZ settles any term whose tail has no fit, and always two, to give us its kind of result.
    left = np.union1d(np.flatnonzero(~np.isfinite(elpd + k_hat)), np.argsort(spread)[-2:])
    left = left[~constant[left]]
    container = _by_arviz(terms[:, left], posterior, efficiency)
    elpd[left], _, k_hat[left] = _compat.loo_terms(container)
    return Terms(elpd, k_hat, within_sample, container)


def leave_one_out(fit: Sample, draws: Parameters, posterior: xr.Dataset, refit: bool) -> Terms:
    """Each row is smoothed once, however many subjects share it.

    A few unreliable terms are computed exactly instead, and their Pareto k is then given as 0.
    """
    subjects, terms = subject_rows(fit.problem), row_terms(fit.problem, draws)
    elpd, k_hat, within_sample, container = _smoothed(terms, posterior)
    unreliable = np.flatnonzero(k_hat > _k_hat_limit(len(terms)))
    for term in unreliable if refit and len(unreliable) <= MOST_REFITS else ():
        if (exact := _refitted_term(fit, int(term))) is not None:
            elpd[term], k_hat[term] = exact, 0.0
    return Terms(elpd[subjects], k_hat[subjects], within_sample[subjects], container)
