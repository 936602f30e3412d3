"""A fit's predicted risk for each subject: a mean over draws, perhaps without that subject."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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
from bayescure.results.estimands.estimand import Estimand, working_cells
from bayescure.results.loo import HIGHEST_K_HAT
from bayescure.results.pareto import smoothed_weights
from bayescure.results.pointwise import row_terms

_MOST_CELLS, _FEWEST_DRAWS = 20_000_000, 200
"""Draws x subjects. In a cohort that is large enough to take few draws, a risk hardly varies."""
_MOST_RANKED_AGAINST = 500
"""Subjects. Ranks that are no finer move an AUC by under 0.001."""
_ROUND_OFF = 1e-12
_HEAVY = 10
"""Times the mean weight. If no draw has that, the weights hardly vary, and a high k is noise."""
_MOST_UNRELIABLE = 0.05
"""The share of subjects whose leave-one-out weights may fail before the scores are doubted."""


class Question(NamedTuple):
    times: np.ndarray
    start: float
    """The risks are of those who are event-free then."""
    cause: int
    """Its place among the fit's causes."""
    spared: np.ndarray | None
    """With a life table, each subject's chance of not dying of other causes by each time."""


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
    is_unreliable = (k_hat > HIGHEST_K_HAT) & (weights.max(axis=0) > _HEAVY * weights.mean())
    if is_unreliable.mean() > _MOST_UNRELIABLE:
        message = (
            f"The leave-one-out predictions of {is_unreliable.sum():,} subjects have a Pareto k "
            f"above {HIGHEST_K_HAT}, so the scores are too optimistic. Fit part of the cohort and "
            "score the rest, with data=; or use fewer terms or tighter priors."
        )
        emit(ConvergenceWarning(message, see=Section.LOO))
    return weights


@dataclass(frozen=True)
class RiskDraws:
    """Of some subjects, under one imputation or one averaged model."""

    component: Batch
    draws: Sequence[Parameters]
    arrays: Sequence[Arrays]
    """For each cause, as the ``draws`` are."""
    question: Question

    def _of(self, some: np.ndarray) -> np.ndarray:
        """Of shape (draws, subjects, times)."""
        component, question, curves = self.component, self.question, []
        for problem, own, columns in zip(component.problems, self.draws, self.arrays, strict=True):
            chosen = {name: array[..., some] for name, array in columns.items()}
            curves.append(Curves(problem, own, chosen, len(some), given=question.start))
        risks = self._estimand.compute(component.combine(curves), question.times)
        risks = risks.reshape(len(risks), len(some), len(question.times), -1)[..., question.cause]
        return risks if question.spared is None else 1 - (1 - risks) * question.spared[some]

    @cached_property
    def _estimand(self) -> Estimand:
        return targets.incidence(self.component, self.question.times, averaged=True)

    def _chunks(self, subjects: np.ndarray) -> list[np.ndarray]:
        cells = len(self.draws[0]["baseline"]) * working_cells(self.component, self._estimand)
        step = max(CHUNK_CELLS // cells, 1)
        return np.split(subjects, range(step, len(subjects), step))

    def means(self, subjects: int) -> np.ndarray:
        """Of shape (subjects, times)."""
        chunks = self._chunks(np.arange(subjects))
        return np.vstack(on_threads(lambda some: self._of(some).mean(axis=0), chunks))

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's risks under the posterior that has not seen it, and their ranks under it.

        Leaving out a case lowers everyone's risk, and leaving out a control raises it. So risks
        from different posteriors order like subjects against their outcomes (Airola et al., "An
        experimental comparison of cross-validation techniques for estimating the area under the
        ROC curve"). A subject's place among the others, all under its own posterior, does not.
        """
        weights = leave_one_out_weights(self.component, self.draws)
        subjects = np.arange(weights.shape[1])
        others = subjects[:: len(subjects) // _MOST_RANKED_AGAINST + 1]
        of_others = np.concatenate(on_threads(self._of, self._chunks(others)), axis=1)
        of_others = np.ascontiguousarray(of_others.transpose(2, 0, 1))

        def of_some(some: np.ndarray) -> np.ndarray:
            own = np.einsum("ds,dst->ts", weights[:, some], self._of(some))
            gaps = own[..., None] - weights[:, some].T @ of_others
            places = (gaps > _ROUND_OFF).sum(axis=-1) - (gaps < -_ROUND_OFF).sum(axis=-1)
            return np.array([own.T, places.T])

        risks, ranks = np.concatenate(on_threads(of_some, self._chunks(subjects)), axis=1)
        return risks, ranks
