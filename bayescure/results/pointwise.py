"""The log-likelihood with one term a subject, however many rows or counts make that up."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.core.likelihood import pointwise
from bayescure.core.problem import Problem

CONSTANT = 1e-10
"""The range of a term that is the same at every draw, but for round-off. Whoever is censored before
there is any hazard has one. It has no tail to smooth, and is its own leave-one-out value."""


def is_tabulated(problem: Problem) -> bool:
    cohort = problem.cohort
    return cohort.counted and cohort.subjects is None and not (cohort.weights % 1).any()


def subject_count(problem: Problem) -> int:
    cohort = problem.cohort
    return round(cohort.weights.sum()) if is_tabulated(problem) else len(cohort.histories[0])


def subject_rows(problem: Problem) -> np.ndarray:
    """The row behind each term of the log-likelihood: a count of 3 is three subjects."""
    return problem.subject_rows() if is_tabulated(problem) else np.arange(subject_count(problem))


def row_terms(problem: Problem, draws: Parameters) -> np.ndarray:
    """The log-likelihood of one of each row's subjects, or of each history: (draws, rows)."""
    terms = pointwise(problem, draws, weighted=not is_tabulated(problem))
    if problem.cohort.subjects is None:
        return terms
    which = problem.cohort.histories[2]
    order = np.argsort(which, kind="stable")
    return np.add.reduceat(
        terms[:, order], np.flatnonzero(np.diff(which[order], prepend=-1)), axis=1
    )


def with_smoothable_tails(terms: np.ndarray) -> np.ndarray:
    """ArviZ refuses a constant term, so each is spread evenly over a range too small to matter."""
    constant = np.ptp(terms, axis=0) <= CONSTANT
    terms[:, constant] += CONSTANT * np.linspace(-1, 1, len(terms))[:, None]
    return terms
