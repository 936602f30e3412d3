"""Leave-one-out cross-validation, subject by subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayescure import _compat
from bayescure._manual import Section
from bayescure._process import ignoring
from bayescure.bayes.engine import sample
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Group, Optimum, Sample, is_pooled, single_fits
from bayescure.core.likelihood import pointwise
from bayescure.errors import ConvergenceWarning, UnavailableError, emit
from bayescure.results.batches.drawn import Sampled
from bayescure.results.estimands.subjects import MOST_STORED, check_size
from bayescure.results.pareto import smoothed_terms
from bayescure.results.pointwise import CONSTANT, is_tabulated, row_terms, subject_rows

if TYPE_CHECKING:
    import xarray as xr

NOT_OF_A_POOL = (
    "Each subject's outcome was used to impute the covariates, so leaving it out of the fit does "
    "not leave it out of the data, and the imputed data sets have different likelihoods. Compare "
    "nested models with wald_test, or compare them within each of the .fits."
)
HIGHEST_K_HAT = 0.7
"""Vehtari et al.'s limit for a reliable importance-sampling estimate."""
MOST_REFITS = 10
"""With more unreliable terms than this the model is too flexible, and refits would only hide it."""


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


def _log_mean(terms: np.ndarray) -> np.ndarray:
    return logsumexp(terms, axis=0) - np.log(len(terms))


def _refitted_term(fit: Sample, term: int) -> float | None:
    """One subject's exact term, from a fit to the others with the same knots and priors.

    It is None if there is no such fit to be had.
    """
    problem, cohort = fit.problem, fit.problem.cohort
    own = np.flatnonzero(cohort.histories[2] == term)
    weights = cohort.weights.copy()
    weights[own] = weights[own] - 1 if is_tabulated(problem) else 0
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
        alone, parameter_draws(others, refit.points), weighted=not is_tabulated(problem)
    )
    return float(_log_mean(terms.sum(axis=1)))


class _Smoothed(NamedTuple):
    """One value a subject; and ArviZ's result for two of them, to be filled with all."""

    elpd: np.ndarray
    k_hat: np.ndarray
    within_sample: np.ndarray
    arviz_result: Any


def _k_hat_limit(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), HIGHEST_K_HAT)  # ArviZ's, for so many draws.


def _smoothed(terms: np.ndarray, posterior: xr.Dataset) -> _Smoothed:
    efficiency = _compat.relative_efficiency(posterior)
    tail = _compat.pareto_tail(len(terms), efficiency)
    elpd, k_hat, within_sample, spread = smoothed_terms(terms, tail)
    constant = spread <= CONSTANT
    elpd[constant], k_hat[constant] = terms[0, constant], 0.0
    # ArviZ settles any term whose tail has no fit, and always two, to give us its kind of result.
    left = np.union1d(np.flatnonzero(~np.isfinite(elpd + k_hat)), np.argsort(spread)[-2:])
    left = left[~constant[left]]
    arviz_result = _by_arviz(terms[:, left], posterior, efficiency)
    elpd[left], _, k_hat[left] = _compat.loo_terms(arviz_result)
    return _Smoothed(elpd, k_hat, within_sample, arviz_result)


def _of_one_fit(fit: Sample, refit: bool) -> _Smoothed:
    """Each row is smoothed once, however many subjects share it.

    A few unreliable terms are computed exactly instead, and their Pareto k is then given as 0.
    """
    from bayescure.results.inference_data import variable_group

    batch = Sampled(fit)
    way_out = "Refit with fewer draws, or compare the models on a random subset of the rows."
    check_size("Draws x subjects", batch.size * len(fit.problem.cohort), MOST_STORED, way_out)
    subjects, terms = subject_rows(fit.problem), row_terms(fit.problem, batch.parameters)
    elpd, k_hat, within_sample, arviz_result = _smoothed(terms, variable_group(batch))
    unreliable = np.flatnonzero(k_hat > _k_hat_limit(len(terms)))
    for term in unreliable if refit and len(unreliable) <= MOST_REFITS else ():
        if (exact := _refitted_term(fit, int(term))) is not None:
            elpd[term], k_hat[term] = exact, 0.0
    return _Smoothed(elpd[subjects], k_hat[subjects], within_sample[subjects], arviz_result)


def leave_one_out(record: Sample | Optimum | Group, refit: bool) -> Any:
    """ArviZ's result. Competing causes have independent posteriors, so their terms add."""
    fits = single_fits(record)
    if is_pooled(record):
        raise UnavailableError(NOT_OF_A_POOL)
    each = [_of_one_fit(fit, refit) for fit in fits if isinstance(fit, Sample)]
    elpd, k_hat = sum(one.elpd for one in each), np.max([one.k_hat for one in each], axis=0)
    effective = float(sum((one.within_sample - one.elpd).sum() for one in each))
    limit = _k_hat_limit(min(one.arviz_result.n_samples for one in each))
    if unreliable := int((k_hat > limit).sum()):
        words = (
            f"The leave-one-out terms of {unreliable:,} subjects have a Pareto k above "
            f"{limit:.2g}, so the total is too optimistic. Each of them moves the fit too much: "
            "use fewer terms or tighter priors."
        )
        emit(ConvergenceWarning(words, see=Section.LOO))
    return _compat.with_loo_terms(
        each[0].arviz_result, np.asarray(elpd), effective, k_hat, unreliable > 0
    )
