"""Liu and Shen's ECM algorithm for the promotion-time model with interval-censored rows.

The missing datum is the innermost interval that holds each event, or that there is none. One
conditional step is Newton's method in the coefficients; the other finds the masses on the
simplex by a primal-dual interior-point method, whose Hessian is diagonal.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from bayescure.errors import ModelError
from bayescure.frequentist.acceleration import iterate
from bayescure.frequentist.newton import Ascent
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.regressions import Local, climb

_MOST_CELLS = 10_000_000


class _Ecm:
    def __init__(self, objective: Objective) -> None:
        problem, self.baseline = objective.problem, objective.baseline
        rows, self.weights = problem.observations, problem.cohort.weights
        if len(rows) * objective.jumps > _MOST_CELLS:
            raise ModelError(
                f"With windows, algorithm='em' needs rows x innermost intervals in memory, and "
                f"its limit is {_MOST_CELLS:,}. Use algorithm='newton'."
            )
        # Subjects with the same covariates share everything but their windows.
        distinct, self.pattern = np.unique(problem.rows["risk"].matrix, axis=0, return_inverse=True)
        self.matrix = np.column_stack([np.ones(len(distinct)), distinct])
        start, stop = problem.basis.span(rows.lower, rows.upper)
        classes = np.arange(objective.jumps + 1)  # The last class is cure.
        self.possible = (classes >= start[:, None]) & (classes < (stop + ~rows.event)[:, None])

    def _expect(self, point: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pattern and interval, the expected events in it and survivors past it."""
        hazard = np.exp(self.matrix @ point)[:, None] * masses
        reached = np.exp(-np.cumsum(np.insert(hazard, 0, 0, axis=1), axis=1))
        reached[:, :-1] *= -np.expm1(-hazard)
        chances = self.possible * reached[self.pattern]
        counts = np.zeros_like(reached)
        np.add.at(counts, self.pattern, chances * (self.weights / chances.sum(axis=1))[:, None])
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
        masses = np.maximum(packed[self.baseline] / total, 1e-30)
        point = np.append(np.log(total), packed[: self.baseline.start])
        point = climb(partial(self._in_coefficients, *self._expect(point, masses), masses), point)
        masses = _interior_point(*self._expect(point, masses), np.exp(self.matrix @ point), masses)
        return np.append(point[1:], np.exp(point[0]) * masses)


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


def ecm(objective: Objective) -> Ascent:
    """Run the ECM from equal masses, and set to zero those that it is driving there."""
    algorithm, baseline, point = _Ecm(objective), objective.baseline, objective.start()
    point[baseline] = point[baseline].mean()
    history: list[float] = []
    for _ in range(10):
        ascent = iterate(objective, algorithm.update, point, monotone=True)
        history += ascent.history[bool(history) :]
        point, gradient = ascent.point, objective.curvature(ascent.point).gradient
        tiny = objective.bounded & (point < 1e-6 * point[baseline].sum())
        # An extrapolation can strand a mass near zero that should grow, where EM cannot move it.
        stranded = tiny & (gradient > 1e-3 * objective.unit)
        revived = (point + size * stranded for size in 10.0 ** np.arange(-3, -9, -1))
        better = next((p for p in revived if objective.value(p) > history[-1]), None)
        if not stranded.any() or better is None:
            break
        point = better
    return Ascent(np.where(tiny & (gradient < 0), 0.0, point), history, ascent.finished)
