"""The weighted binary and Cox regressions that M-steps and the naive fits are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescure.core.families import LINKS
from bayescure.frequentist.derivatives import Derivatives

Local = tuple[float, np.ndarray, np.ndarray]
"""A function's value, gradient and negated Hessian at one point."""


def climb(function: Callable[[np.ndarray], Local], point: np.ndarray) -> np.ndarray:
    """Newton's method with step halving, for a small and nearly concave problem."""
    if not len(point):
        return point
    value, gradient, information = function(point)
    for _ in range(50):
        if not np.isfinite(information).all():
            return point * np.nan
        sizes, axes = np.linalg.eigh(information)
        step = axes @ (gradient @ axes / np.maximum(np.abs(sizes), 1e-300))
        longest = np.abs(step).max()
        if longest < 1e-5:  # The error left after this step is of the order of its square.
            return point + step
        for length in min(1, 3 / longest) * 0.5 ** np.arange(30):
            trial = function(point + length * step)
            if trial[0] >= value - 1e-14 * abs(value):
                break
        else:
            break
        point, (value, gradient, information) = point + length * step, trial
    return point


def binary(
    link: str, matrix: np.ndarray, successes: np.ndarray, trials: np.ndarray, point: np.ndarray
) -> Local:
    """A binary regression with fractional counts. ``matrix`` has a column for each subject."""
    xp = Derivatives(point)
    log_odds = LINKS[link](xp, xp.dot(matrix, slice(0, len(point))))
    terms = log_odds * successes - xp.softplus(log_odds) * trials
    curvature = xp.curvature([(terms, np.ones(len(trials)))])
    return terms.value.sum(), curvature.gradient, curvature.corner


@dataclass(frozen=True)
class Exposure:
    """How much of each subject is at risk at each jump, as a matrix that is never formed."""

    jumps: int
    spells: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    """Each is (start, stop, weight): at risk at jumps start to stop - 1, with that weight."""
    factors: tuple[np.ndarray, ...] = ()
    """Matrices whose product, subjects by jumps, is added."""

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """Each row of ``values`` summed over each risk set."""
        size = self.jumps + 1
        changes = np.zeros((len(values), size))
        for start, stop, weight in self.spells:
            for row, line in zip(changes, values * weight, strict=True):
                row += np.bincount(stop, line, size) - np.bincount(start, line, size)
        total = np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1]
        return total + np.linalg.multi_dot([values, *self.factors]) if self.factors else total

    def accumulated(self, hazard: np.ndarray) -> np.ndarray:
        """The baseline hazard that each subject is exposed to."""
        running = np.append(0, np.cumsum(hazard))
        total = np.sum([w * (running[stop] - running[at]) for at, stop, w in self.spells], axis=0)
        return total + np.linalg.multi_dot([*self.factors, hazard]) if self.factors else total


@dataclass(frozen=True)
class Cox:
    """Breslow's partial likelihood, with fractional events and exposure."""

    matrix: np.ndarray
    subject_events: np.ndarray
    jump_events: np.ndarray
    exposure: Exposure

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        sums = self.exposure.at_risk(values)
        sums[0] = np.maximum(sums[0], 1e-300)  # An empty risk set has no events either.
        return sums

    def hazard(self, point: np.ndarray) -> np.ndarray:
        return self.jump_events / self._at_risk(np.exp(point @ self.matrix)[None])[0]

    def means(self, point: np.ndarray) -> np.ndarray:
        """The covariates' mean in each risk set."""
        ratio = np.exp(point @ self.matrix)
        sums = self._at_risk(np.vstack([ratio, self.matrix * ratio]))
        return np.divide(sums[1:], sums[0], out=np.zeros_like(sums[1:]), where=self.jump_events > 0)

    def __call__(self, point: np.ndarray) -> Local:
        matrix, events, log_ratio = self.matrix, self.jump_events, point @ self.matrix
        hazard, means = self.hazard(point), self.means(point)
        expected = np.exp(log_ratio) * self.exposure.accumulated(hazard)
        value = self.subject_events @ log_ratio + events[events > 0] @ np.log(hazard[events > 0])
        information = (matrix * expected) @ matrix.T - (means * events) @ means.T
        return value, matrix @ (self.subject_events - expected), information
