"""Curves that are made of others: along a path of covariates, and under competing causes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import exprel

from bayescure.core.baselines.base import Basis
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.curves import Curves, Survivor
from bayescure.core.problem import Problem

_MOST_JUMPS_A_STEP = 15
"""Taking every jump is exact, and is worth up to so many times the cost of the usual grid."""


class Path(Survivor):
    """One subject, who has each of the curves' subjects' hazards from its start to the next."""

    def __init__(self, curves: Curves, starts: np.ndarray, which: np.ndarray) -> None:
        """``which`` is the subject of the curves for each piece. The first goes back to 0."""
        self.curves, self.which, self.changes = curves, which, starts[1:]
        self.basis, self.start = curves.basis, curves.start
        ends = curves.log_survival(np.concatenate([[0], self.changes, [np.inf]]))
        pieces = np.arange(len(which))
        self.first, self.last = ends[:, which, pieces, None], ends[:, which, pieces + 1, None]

    def kinks(self) -> np.ndarray:
        return self.changes

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        each = np.clip(self.curves.log_survival(times)[:, self.which], self.last, self.first)
        return (each - self.first).sum(axis=1, keepdims=True)

    def hazard(self, times: np.ndarray) -> np.ndarray:
        piece = self.which[self.changes.searchsorted(times)]
        return self.curves.hazard(times)[:, None, piece, np.arange(len(times))]


def incidence_grid(problems: Sequence[Problem], steps: int) -> np.ndarray:
    """Times between which no cause's share of the hazard changes much. Every jump, if few."""
    events = np.concatenate([p.observations.exit[p.observations.event] for p in problems])
    distinct, rows = np.unique(events), problems[0].observations
    found = [
        np.quantile(distinct, np.linspace(0, 1, steps)),
        np.linspace(rows.origin, rows.end_of_follow_up, steps // 3),
    ]
    jumps = [p.basis.grid(0.0) for p in problems if isinstance(p.basis, StepBasis)]
    if jumps and len(every := np.unique(np.concatenate(jumps))) <= _MOST_JUMPS_A_STEP * steps:
        return every
    for basis in (problem.basis for problem in problems):
        if basis.unit_grid is not None and len(basis.breaks) <= _MOST_JUMPS_A_STEP * steps:
            found.append(basis.breaks)  # The causes' shares change from one unit to the next.
        found.append(np.array([basis.start, basis.end]))
        if np.isinf(basis.horizon):
            found.append(distinct[-1] * np.geomspace(1, 1e4, steps))
    times = np.unique(np.concatenate(found))
    return times[np.isfinite(times)]


class Competing(Survivor):
    """Survival from every cause. Its results by cause have the causes as their innermost axis."""

    def __init__(self, causes: Sequence[Survivor]) -> None:
        self.causes, self.start = causes, causes[0].start
        self.basis = causes[0].basis

    @property
    def bases(self) -> list[Basis]:
        return [cause.basis for cause in self.causes]

    def kinks(self) -> np.ndarray:
        return np.concatenate([cause.kinks() for cause in self.causes])

    def of(self, subject: int) -> Competing:
        return Competing([cause.of(subject) for cause in self.causes])

    def log_survival_on(self, grid: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        each = [cause.log_survival_on(grid) for cause in self.causes]
        return lambda index: np.sum([level(index) for level in each], axis=0)

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        return np.sum([cause.log_survival(times) for cause in self.causes], axis=0)

    def hazard(self, times: np.ndarray) -> np.ndarray:
        return np.sum([cause.hazard(times) for cause in self.causes], axis=0)

    def _incidences(self, times: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each fall in survival is shared among the causes as their hazards over that step are.

        So the incidences and the survival sum to 1, whatever the grid, and an infinite rate does
        no harm. For step baselines it is exact; otherwise its error falls with the step squared.
        """
        grid = np.append(grid, self.kinks())
        grid = np.unique(
            np.clip(np.concatenate([[0], grid, times]), self.start, max(times.max(), self.start))
        )
        logs = np.maximum([cause.log_survival(grid) for cause in self.causes], -1e6)
        steps = np.maximum(-np.diff(logs), 0)
        steps *= np.exp(logs.sum(axis=0)[..., :-1]) * exprel(-steps.sum(axis=0))
        logs[..., 0] = 0
        np.cumsum(steps, axis=-1, out=logs[..., 1:])
        return grid, logs

    def _picked(self, grid: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        chosen = np.moveaxis(values[..., grid.searchsorted(np.maximum(times, self.start))], 0, -1)
        return chosen.reshape(*chosen.shape[:2], -1)

    def incidence(self, times: np.ndarray, grid: np.ndarray) -> np.ndarray:
        return self._picked(*self._incidences(times, grid), times)

    def time_lost_by_cause(self, times: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """The area under each cumulative incidence."""
        exact = all(
            cause.basis.is_stepped and np.isin(cause.basis.breaks, grid).all()
            for cause in self.causes
        )
        grid, risks = self._incidences(times, grid)
        heights = risks[..., :-1] if exact else (risks[..., :-1] + risks[..., 1:]) / 2
        areas = np.insert(np.cumsum(heights * np.diff(grid), axis=-1), 0, 0, axis=-1)
        return self._picked(grid, areas, times)
