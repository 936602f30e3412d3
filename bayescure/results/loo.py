"""Leave-one-out cross-validation, subject by subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure import _compat
from bayescure.core.backend import Parameters
from bayescure.core.likelihood import pointwise
from bayescure.core.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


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


def leave_one_out(problem: Problem, draws: Parameters, posterior: xr.Dataset) -> Any:
    """ArviZ's result. Each row is smoothed once, however many subjects share it."""
    import xarray as xr

    subjects, terms = subject_rows(problem), row_terms(problem, draws)
    # Whoever is censored before there is any hazard has a constant term, which has no tail to
    # smooth and is its own leave-one-out value.
    varies = np.ptp(terms, axis=0) > 1e-10
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    likelihood = xr.Dataset(
        {"outcome": (("chain", "draw", "subject"), terms[:, varies].reshape(shape))},
        {"chain": posterior["chain"], "draw": posterior["draw"], "subject": np.flatnonzero(varies)},
    )
    result = _compat.loo(
        _compat.inference_data({"posterior": posterior, "log_likelihood": likelihood})
    )
    if varies.all() and len(subjects) == len(varies):
        return result
    elpd, k_hat = terms[0].copy(), np.zeros(len(varies))
    elpd[varies], _, k_hat[varies] = _compat.loo_terms(result)
    top = terms.max(axis=0)
    fitted = top + np.log(np.exp(terms - top).mean(axis=0))
    effective = float((fitted - elpd)[subjects].sum())
    return _compat.with_loo_terms(result, elpd[subjects], effective, k_hat[subjects])
