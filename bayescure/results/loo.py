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
    return problem.cohort.counted and not (problem.cohort.weights % 1).any()


def subject_count(problem: Problem) -> int:
    return round(problem.cohort.weights.sum()) if _is_tabulated(problem) else len(problem.cohort)


def subject_rows(problem: Problem) -> np.ndarray:
    """The row behind each term of the log-likelihood: a count of 3 is three subjects."""
    return problem.subject_rows() if _is_tabulated(problem) else np.arange(len(problem.cohort))


def row_terms(problem: Problem, draws: Parameters) -> np.ndarray:
    """The log-likelihood of one of each row's subjects, of shape (draws, rows)."""
    return pointwise(problem, draws, weighted=not _is_tabulated(problem))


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
