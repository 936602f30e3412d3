"""Survival, hazard and their summaries for given subjects, at each of a batch of parameters."""

from __future__ import annotations

import copy

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.base import Basis
from bayescure.core.families import LINKS
from bayescure.core.likelihood import Arrays, group_name, linear_predictor, spread_name
from bayescure.core.problem import Problem


def baseline_cumulative(basis: Basis, parameters: Parameters, times: np.ndarray) -> np.ndarray:
    """The baseline cumulative hazard since the origin, of shape (draws, times)."""
    total = basis.cumulative(np.clip(times, basis.origin, basis.horizon), parameters)
    return np.where(basis.exhausted(times), np.inf, total)


class Curves:
    """Results have shape (draws, subjects, times).

    They are conditional on being event-free at ``given`` and, with ``susceptible``, on having
    the event at some time.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        arrays: Arrays,
        subjects: int,
        *,
        given: float | None = None,
        susceptible: bool = False,
    ) -> None:
        self.basis, self.family, self.parameters = problem.basis, problem.family, parameters
        self.start = max(self.basis.origin, given or 0.0)
        self.susceptible = susceptible
        blank = np.zeros((len(parameters["baseline"]), subjects))

        def predictor(part: str) -> np.ndarray:
            value = linear_predictor(NUMPY, part, arrays, parameters)
            return (blank if value is None else blank + value)[..., None]

        with np.errstate(over="ignore", divide="ignore"):
            self.log_odds = LINKS[problem.specification.link](NUMPY, predictor("incidence"))
        self.ratio = np.exp(predictor(self.family.hazard_part))
        self.total = self.at(np.array([np.inf]))
        self.at_start = self.at(np.array([self.start]))

    def of(self, subject: int) -> Curves:
        """The curves of one of the subjects."""
        one = copy.copy(self)
        for name in ("log_odds", "ratio", "total", "at_start"):
            setattr(one, name, getattr(self, name)[:, subject, None])
        return one

    def at(self, times: np.ndarray) -> np.ndarray:
        """The subjects' cumulative hazards H, in the sense of `families`."""
        return self.ratio * baseline_cumulative(self.basis, self.parameters, times)[:, None]

    def _unnormalised(self, cumulative: np.ndarray) -> np.ndarray:
        if not self.susceptible:
            return self.family.log_surviving(NUMPY, self.log_odds, cumulative)
        left = self.family.log_susceptible(NUMPY, self.log_odds, cumulative)
        if not self.family.bounded:
            return left
        with np.errstate(divide="ignore"):  # Nobody susceptible is left at the horizon.
            return left + NUMPY.log_failure(np.maximum(self.total - cumulative, 0))

    def log_survival_of(self, cumulative: np.ndarray) -> np.ndarray:
        later = np.maximum(cumulative, self.at_start)
        with np.errstate(invalid="ignore"):  # Undefined for the susceptible once none is left.
            return self._unnormalised(later) - self._unnormalised(self.at_start)

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.exp(self.log_survival_of(self.at(times)))

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        return 0.0 - self.log_survival_of(self.at(times))

    def hazard(self, times: np.ndarray) -> np.ndarray:
        cumulative = self.at(times)
        rate = self.basis.hazard(NUMPY, self.basis.instant(times), self.parameters)[:, None]
        acting = self.family.log_susceptible(NUMPY, self.log_odds, cumulative)
        with np.errstate(invalid="ignore"):  # Undefined for the susceptible once none is left.
            hazard = np.exp(acting - self._unnormalised(cumulative)) * self.ratio * rate
        return np.where(times < self.start, np.nan, hazard)

    def restricted_mean(self, times: np.ndarray) -> np.ndarray:
        """E[min(T, time)], on the outcome's own clock."""
        nodes, weights = integration_rule(self.basis, self.start, times)
        areas = self.survival(nodes) * weights
        return np.minimum(times, self.start) + areas @ (nodes[:, None] < times)

    def time_of(self, log_survival: np.ndarray) -> np.ndarray:
        """The first time at which log survival falls to a level; infinite if it never does."""
        grid = search_grid(self.basis, self.start)
        table = baseline_cumulative(self.basis, self.parameters, grid)
        draw = np.arange(len(table))[:, None, None]

        def level(index: np.ndarray) -> np.ndarray:
            return self.log_survival_of(self.ratio * table[draw, index])

        shape = np.broadcast_shapes(self.ratio.shape, log_survival.shape)
        low, high = np.zeros(shape, dtype=int), np.full(shape, len(grid) - 1)
        reached = level(high) <= log_survival
        for _ in range(len(grid).bit_length()):
            middle = (low + high) // 2
            below = level(middle) <= log_survival
            low, high = np.where(below, low, middle), np.where(below, middle, high)
        if self.basis.is_stepped:
            return np.where(reached, grid[high], np.inf)
        before, after = level(low), level(high)
        with np.errstate(invalid="ignore", divide="ignore"):  # Only where it is never reached.
            share = (before - log_survival) / (before - after)
            return np.where(reached, grid[low] + share * (grid[high] - grid[low]), np.inf)


def with_new_groups(problem: Problem, parameters: Parameters) -> Parameters:
    """Give each set of group intercepts one level: a group that is not in the data."""
    changed = dict(parameters)
    for seed, group in enumerate(problem.groups):
        spread = parameters[spread_name(*group)]
        # A fixed stream, so that a prediction does not depend on what else is predicted.
        normal = np.random.default_rng(seed).standard_normal(spread.shape)
        changed[group_name(*group)] = spread * normal
    return changed


def search_grid(basis: Basis, start: float) -> np.ndarray:
    """Times from ``start`` on, close enough for the curves to be linear between them."""
    times = basis.grid(start)
    return np.unique(np.append(start, times[times > start]))


def integration_rule(
    basis: Basis, start: float, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights from ``start`` to the last of ``times``, with a panel ending at each."""
    stop = max(times.max(), start)
    own, order = basis.panels(start, stop)
    edges = np.concatenate([times, basis.breaks, own, [start, basis.start, basis.end]])
    ends = np.unique(np.clip(edges, start, stop))
    (x, w), widths = leggauss(order), np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()
