"""Liu and Shen's ECM algorithm for the promotion-time model with interval-censored rows.

The missing datum is the innermost interval that holds each event, or that there is none. One
conditional step is Newton's method in the coefficients; the other finds the masses on the
simplex by a primal-dual interior-point method, whose Hessian is diagonal.

Most innermost intervals end with no mass, and EM takes thousands of steps to empty one. So the
steps work on the few that have mass, and between runs of steps that set is revised.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from bayescure.errors import ModelError
from bayescure.frequentist.acceleration import iterate
from bayescure.frequentist.newton import Ascent, best_of_each_run
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.regressions import Local, climb

_MOST_CELLS = 10_000_000
"""Rows x jumps, of which the published algorithm keeps several arrays of 80 MB."""


class _Ecm:
    def __init__(self, objective: Objective) -> None:
        problem, self.baseline = objective.problem, objective.baseline
        rows, self.weights = problem.observations, problem.cohort.weights
        # Subjects with the same covariates share everything but their windows.
        distinct, self.pattern = np.unique(problem.rows["risk"].matrix, axis=0, return_inverse=True)
        self.members = sparse.csr_array((np.ones(len(rows)), (self.pattern, np.arange(len(rows)))))
        self.matrix = np.column_stack([np.ones(len(distinct)), distinct])
        self.event, self.spans = rows.event, problem.basis.span(rows.lower, rows.upper)

    def restrict(self, support: np.ndarray) -> None:
        """Work on these intervals alone."""
        if len(self.event) * support.sum() > _MOST_CELLS:
            raise ModelError(
                f"With intervals, algorithm='em' needs rows x intervals with mass in memory, and "
                f"its limit is {_MOST_CELLS:,}. Use algorithm='newton'."
            )
        self.support = self.baseline.start + np.flatnonzero(support)
        start, stop = np.append(0, np.cumsum(support))[self.spans]
        classes = np.arange(len(self.support) + 1)  # The last class is cure.
        self.possible = (classes >= start[:, None]) & (classes < (stop + ~self.event)[:, None])

    def _expect(self, point: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pattern and interval, the expected events in it and survivors past it."""
        hazard = np.exp(self.matrix @ point)[:, None] * masses
        reached = np.exp(-np.cumsum(np.insert(hazard, 0, 0, axis=1), axis=1))
        reached[:, :-1] *= -np.expm1(-hazard)
        chances = self.possible * reached[self.pattern]
        counts = self.members @ (chances * (self.weights / chances.sum(axis=1))[:, None])
        return counts[:, :-1], np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]

    def _in_coefficients(
        self, events: np.ndarray, survivors: np.ndarray, masses: np.ndarray, point: np.ndarray
    ) -> Local:
        hazard = np.exp(self.matrix @ point)[:, None] * masses
        share, exposed = hazard / np.expm1(hazard), (survivors * hazard).sum(axis=1)
        value = (events * np.log(-np.expm1(-hazard))).sum() - exposed.sum()
        slope = (events * share).sum(axis=1) - exposed
        bend = (events * share * (hazard + share - 1)).sum(axis=1) + exposed
        return value, slope @ self.matrix, (self.matrix.T * bend) @ self.matrix

    def update(self, packed: np.ndarray) -> np.ndarray:
        total = packed[self.baseline].sum()
        masses = np.maximum(packed[self.support] / total, 1e-30)
        point = np.append(np.log(total), packed[: self.baseline.start])
        point = climb(partial(self._in_coefficients, *self._expect(point, masses), masses), point)
        masses = _interior_point(*self._expect(point, masses), np.exp(self.matrix @ point), masses)
        image = np.zeros(len(packed))
        image[: self.baseline.start], image[self.support] = point[1:], np.exp(point[0]) * masses
        return image


def _interior_point(
    events: np.ndarray, survivors: np.ndarray, ratios: np.ndarray, masses: np.ndarray
) -> np.ndarray:
    """Maximise the expected likelihood over masses that are positive and sum to one."""
    exposed, duals = ratios @ survivors, 1e-9 * events.sum(axis=0) / masses
    for _ in range(50):
        odds = 1 / np.expm1(ratios[:, None] * masses)
        slope = ratios @ (events * odds) - exposed
        bend = ratios**2 @ (events * odds * (1 + odds))
        barrier = masses * duals / 100
        scale = duals + masses * bend + 1e-300
        multiplier = ((masses * slope + barrier) / scale).sum() / (masses / scale).sum()
        step = (masses * (slope - multiplier) + barrier) / scale
        dual_step = barrier / masses - duals - duals * step / masses
        shrink = max((-step / masses).max(), (-dual_step / (duals + 1e-300)).max())
        length = min(1.0, 0.995 / shrink) if shrink > 0 else 1.0
        masses, duals = masses + length * step, duals + length * dual_step
        if not np.abs(step / masses).max() > 1e-11:
            break
    return masses


def _revised(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Empty the masses that are dying and seed those that should grow, never going downhill."""
    gradient, total = objective.curvature(point).gradient, point[objective.baseline].sum()
    value = objective.value(point)
    dying = np.flatnonzero(
        objective.bounded & (point > 0) & (point < 1e-3 * total) & (gradient < 0)
    )
    for j in dying:
        trial = point.copy()
        trial[j] = 0.0
        if (emptied := objective.value(trial)) >= value - 1e-14 * abs(value):
            point, value = trial, emptied
    # An extrapolation can also strand a mass so near zero that EM cannot move it.
    pull = np.where(objective.bounded & (point < 1e-7 * total), gradient, 0.0)
    growing = (pull > 1e-4 * objective.unit) & best_of_each_run(pull)
    seeded = (point + size * total * growing for size in 3.0 ** np.arange(-3, -18, -1))
    return next((p for p in seeded if growing.any() and objective.value(p) > value), point)


def ecm(objective: Objective) -> Ascent:
    """Run the ECM until it stops on a support that needs no change."""
    algorithm, point = _Ecm(objective), objective.start()
    history: list[float] = []
    for _ in range(300):
        algorithm.restrict(point[objective.baseline] > 0)
        ascent = iterate(objective, algorithm.update, point, monotone=True, most=25)
        history += ascent.history[bool(history) :]
        point = _revised(objective, ascent.point)
        # A run that is short but not finished has met a coefficient that grows without bound.
        if point is ascent.point and (ascent.finished or len(ascent.history) <= 25):
            return Ascent(point, history, ascent.finished)
    return Ascent(point, history, False)
