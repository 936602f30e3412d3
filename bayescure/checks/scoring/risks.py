"""A fit's predicted risk for each subject: a mean over draws, perhaps without that subject."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescure import _compat
from bayescure._manual import Section
from bayescure._parallel import on_threads
from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.core.terms.base import Arrays
from bayescure.errors import ConvergenceWarning, emit
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands import targets
from bayescure.results.estimands.estimand import working_cells
from bayescure.results.loo import HIGHEST_K_HAT
from bayescure.results.pareto import smoothed_weights
from bayescure.results.pointwise import row_terms

_MOST_CELLS, _FEWEST_DRAWS = 20_000_000, 200
"""Draws x subjects. In a cohort that is large enough to take few draws, a risk hardly varies."""
_MOST_UNRELIABLE = 0.05
"""The share of subjects whose leave-one-out weights may fail before the scores are doubted."""


class Question(NamedTuple):
    times: np.ndarray
    start: float
    """The risks are of those who are event-free then."""
    cause: int
    """Its place among the fit's causes."""


def draws_of(component: Batch, subjects: int) -> list[Parameters]:
    """Of each cause: evenly spaced draws, or an estimate alone."""
    if not component.has_draws:
        return [cause.central() for cause in component.causes]
    count = min(max(_MOST_CELLS // subjects, _FEWEST_DRAWS), component.size)
    chosen = np.arange(count) * component.size // count
    return [{k: v[chosen] for k, v in cause.parameters.items()} for cause in component.causes]


def leave_one_out_weights(component: Batch, draws: Sequence[Parameters]) -> np.ndarray:
    """Of shape (draws, subjects): those of the posterior that has not seen each subject."""
    terms = sum(row_terms(p, own) for p, own in zip(component.problems, draws, strict=True))
    assert isinstance(terms, np.ndarray)
    weights, k_hat = smoothed_weights(terms, _compat.pareto_tail(len(terms), 1.0))
    # A k-hat is noisy where the weights hardly vary, and then it does not matter.
    is_unreliable = (k_hat > HIGHEST_K_HAT) & (weights.max(axis=0) > 10 / len(weights))
    if is_unreliable.mean() > _MOST_UNRELIABLE:
        message = (
            f"The leave-one-out predictions of {is_unreliable.sum():,} subjects have a Pareto k "
            f"above {HIGHEST_K_HAT}, so the scores are too optimistic. Fit part of the cohort and "
            "score the rest, with data=; or use fewer terms or tighter priors."
        )
        emit(ConvergenceWarning(message, see=Section.LOO))
    return weights


def mean_risks(
    component: Batch,
    draws: Sequence[Parameters],
    arrays: Sequence[Arrays],
    weights: np.ndarray,
    question: Question,
) -> np.ndarray:
    """(subjects, times), from each cause's ``arrays`` and ``weights`` of (draws, subjects)."""
    estimand, (size, subjects) = (
        targets.incidence(component, question.times, averaged=True),
        weights.shape,
    )
    step = max(CHUNK_CELLS // (size * working_cells(component, estimand)), 1)

    def of_some(first: int) -> np.ndarray:
        some, each = slice(first, first + step), []
        count = len(range(subjects)[some])
        for problem, own, columns in zip(component.problems, draws, arrays, strict=True):
            chosen = {name: array[..., some] for name, array in columns.items()}
            each.append(Curves(problem, own, chosen, count, given=question.start))
        risks = estimand.compute(component.combine(each), question.times)
        risks = risks.reshape(size, count, len(question.times), -1)[..., question.cause]
        return np.einsum("ds,dst->st", weights[:, some], risks)

    return np.vstack(on_threads(of_some, range(0, subjects, step)))
