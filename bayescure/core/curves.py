"""Survival, hazard and their summaries for given subjects, at each of a batch of parameters."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayescure.core.backend import NUMPY, Backend, Parameters, Value
from bayescure.core.baselines.base import Basis, Effects
from bayescure.core.families import LINKS
from bayescure.core.likelihood import (
    Arrays,
    hazard_effects,
)
from bayescure.core.problem import Problem


def baseline_cumulative(basis: Basis, parameters: Parameters, times: np.ndarray) -> np.ndarray:
    """The baseline cumulative hazard since the origin, of shape (draws, times)."""
    total = basis.cumulative(np.clip(times, basis.origin, basis.horizon), parameters)
    return np.where(basis.exhausted(times), np.inf, total)


class _Paired(Backend):
    """For times that differ from subject to subject, or from draw to draw."""

    def dot(self, matrix: Value, vector: Value) -> Value:
        return np.einsum("jdsk,dsj->dsk", matrix, vector)


class Survivor(ABC):
    """Curves that start at ``start``. Results have shape (draws, subjects, times)."""

    basis: Basis
    start: float

    @abstractmethod
    def log_survival(self, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def hazard(self, times: np.ndarray) -> np.ndarray: ...

    @property
    def bases(self) -> list[Basis]:
        return [self.basis]

    def kinks(self) -> np.ndarray:
        """Times, beside the baseline's, at which the curves are not smooth."""
        return np.empty(0)

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.exp(self.log_survival(times))

    def density(self, times: np.ndarray) -> np.ndarray:
        return self.survival(times) * self.hazard(times)

    def risk(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(self.log_survival(times))

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        return 0.0 - self.log_survival(times)

    def restricted_mean(self, times: np.ndarray) -> np.ndarray:
        """E[min(T, time)], on the outcome's own clock."""
        ends = np.append(times, self.kinks()[self.kinks() < times.max()])
        nodes, weights = integration_rule(self.bases, self.start, ends)
        return times - self.risk(nodes) @ (weights[:, None] * (nodes[:, None] < times))

    def time_lost(self, times: np.ndarray) -> np.ndarray:
        """The area under the risk."""
        return times - self.restricted_mean(times)

    def of(self, subject: int) -> Survivor:
        """The curves of one of the subjects."""
        raise NotImplementedError

    def search_grid(self) -> np.ndarray:
        return np.unique(np.concatenate([search_grid(basis, self.start) for basis in self.bases]))

    def log_survival_on(self, grid: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function that takes each draw's and subject's own positions in the grid."""
        raise NotImplementedError

    def time_of(self, log_survival: np.ndarray) -> np.ndarray:
        """The first time at which log survival falls to a level; infinite if it never does."""
        grid = self.search_grid()
        level = self.log_survival_on(grid)
        shape = np.broadcast_shapes(self.log_survival(grid[:1]).shape, log_survival.shape)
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


def risk_of(curves: Survivor, times: np.ndarray) -> np.ndarray:
    return curves.risk(times)


class Curves(Survivor):
    """The curves of subjects whose covariates stay as they are.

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
        basis = problem.basis
        self.basis, self.family, self.parameters = basis, problem.family, parameters
        self.start = max(basis.origin, given or 0.0)
        self.susceptible = susceptible
        blank = np.zeros((len(parameters["baseline"]), subjects))

        def column(value: Value) -> np.ndarray:
            return (blank if value is None else blank + value)[..., None]

        incidence = problem.terms.predictor(NUMPY, "incidence", arrays, parameters)
        with np.errstate(over="ignore", divide="ignore"):
            self.log_odds = LINKS[problem.specification.link](NUMPY, column(incidence))
        log_ratio, effects = hazard_effects(NUMPY, problem, problem.terms, arrays, parameters)
        self.ratio = np.exp(column(log_ratio))
        # Where covariates act inside the baseline, each subject has its own.
        self.personal = any(effect is not None for effect in effects)
        self.own = {name: values[:, None] for name, values in parameters.items()}
        if basis.has_term_ratios and self.personal:
            factors = basis.term_ratios(effects, parameters)
            self.own["baseline"], effects = self.own["baseline"] * factors.swapaxes(1, 2), Effects()
        self.effects = Effects(*(None if each is None else column(each) for each in effects))

    @cached_property
    def total(self) -> np.ndarray:
        return self.at(np.array([np.inf]))

    @cached_property
    def at_start(self) -> np.ndarray:
        return self.at(np.array([self.start]))

    @cached_property
    def _normaliser(self) -> np.ndarray:
        return self._unnormalised(self.at_start)

    def of(self, subject: int) -> Curves:
        one = copy.copy(self)
        for name in ("log_odds", "ratio", "total", "at_start", "_normaliser"):
            setattr(one, name, getattr(self, name)[:, subject, None])
        one.own = {k: v[:, min(subject, v.shape[1] - 1), None] for k, v in self.own.items()}
        one.effects = Effects(*(None if e is None else e[:, subject, None] for e in self.effects))
        return one

    def _spans(self, times: np.ndarray) -> np.ndarray:
        basis = self.basis
        clipped = np.clip(times, basis.origin, basis.horizon)
        return basis.span(np.full(len(times), basis.origin), clipped)

    def _personal(self, xp: Backend, spans: np.ndarray, exhausted: np.ndarray) -> np.ndarray:
        gain = self.basis.since_origin(xp, spans, self.own, self.effects)
        return self.ratio * np.where(exhausted, np.inf, gain)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The subjects' cumulative hazards H, in the sense of `families`."""
        if self.personal:
            return self._personal(NUMPY, self._spans(times), self.basis.exhausted(times))
        return self.ratio * baseline_cumulative(self.basis, self.parameters, times)[:, None]

    def each(self, times: np.ndarray) -> np.ndarray:
        """The same at one time a subject."""
        if self.personal:
            spans = self._spans(times)[:, None, :, None]
            return self._personal(_Paired(), spans, self.basis.exhausted(times)[:, None])
        distinct, which = np.unique(times, return_inverse=True)
        return (
            self.ratio * baseline_cumulative(self.basis, self.parameters, distinct)[:, which, None]
        )

    def _unnormalised(self, cumulative: np.ndarray) -> np.ndarray:
        if not self.susceptible:
            return self.family.log_surviving(NUMPY, self.log_odds, cumulative)
        left = self.family.log_susceptible(NUMPY, self.log_odds, cumulative)
        # Nobody susceptible is left at the horizon. A law that levels off leaves some for ever.
        with np.errstate(divide="ignore", invalid="ignore"):
            return left + NUMPY.log_failure(np.fmax(self.total - cumulative, 0))

    def log_survival_of(self, cumulative: np.ndarray) -> np.ndarray:
        later = np.maximum(cumulative, self.at_start)
        with np.errstate(invalid="ignore"):  # Undefined for the susceptible once none is left.
            return self._unnormalised(later) - self._normaliser

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        return self.log_survival_of(self.at(times))

    def risk(self, times: np.ndarray) -> np.ndarray:
        """The share who are susceptible at the start, times their risk: one exponential a value."""
        if self.susceptible or np.isinf(self.at_start).any():
            return super().risk(times)
        acting = self.family.log_susceptible(NUMPY, self.log_odds, self.at_start)
        risks = self.at(np.maximum(times, self.start))
        np.subtract(self.at_start, risks, out=risks)
        np.expm1(np.minimum(risks, 0, out=risks), out=risks)
        risks *= -np.exp(acting - self._normaliser)
        return np.add(risks, 0.0, out=risks)  # So that no risk is printed as -0.

    def _hazard(self, xp: Backend, instants: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
        rate = self.basis.hazard(xp, instants, self.own, self.effects)
        acting = self.family.log_susceptible(NUMPY, self.log_odds, cumulative)
        with np.errstate(invalid="ignore"):  # Undefined for the susceptible once none is left.
            return np.exp(acting - self._unnormalised(cumulative)) * self.ratio * rate

    def hazard(self, times: np.ndarray) -> np.ndarray:
        hazard = self._hazard(NUMPY, self.basis.instant(times), self.at(times))
        return np.where(times < self.start, np.nan, hazard)

    def density(self, times: np.ndarray) -> np.ndarray:
        rate = self.basis.hazard(NUMPY, self.basis.instant(times), self.own, self.effects)
        acting = self.family.log_susceptible(NUMPY, self.log_odds, self.at(times))
        with np.errstate(invalid="ignore"):  # Undefined for the susceptible once none is left.
            density = np.exp(acting - self._normaliser) * self.ratio * rate
        return np.where(times < self.start, np.nan, density)

    def hazard_each(self, times: np.ndarray) -> np.ndarray:
        instants = self.basis.instant(times)[:, None, :, None]
        return self._hazard(_Paired(), instants, self.each(times))

    def log_survival_on(self, grid: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        draw, exhausted = np.arange(len(self.ratio))[:, None, None], self.basis.exhausted(grid)
        if self.personal:
            spans = self._spans(grid)
            return lambda index: self.log_survival_of(
                self._personal(_Paired(), spans[:, index], exhausted[index])
            )
        table = baseline_cumulative(self.basis, self.parameters, grid)
        return lambda index: self.log_survival_of(self.ratio * table[draw, index])


def search_grid(basis: Basis, start: float) -> np.ndarray:
    """Times from ``start`` on, close enough for the curves to be linear between them."""
    times = basis.grid(start)
    return np.unique(np.append(start, times[times > start]))


def panel_ends(bases: Sequence[Basis], start: float, times: np.ndarray) -> tuple[np.ndarray, int]:
    """Panels from ``start`` to the last of ``times``, one ending at each; and their order."""
    stop, edges, orders = max(times.max(), start), [times, np.array([start])], []
    for basis in bases:
        own, order = basis.panels(start, stop)
        edges += [basis.breaks, own, np.array([basis.start, basis.end])]
        orders.append(order)
    return np.unique(np.clip(np.concatenate(edges), start, stop)), max(orders)


_legendre_rule = cache(leggauss)


def gauss_rule(ends: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    (x, w), widths = _legendre_rule(order), np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()


def integration_rule(
    bases: Sequence[Basis], start: float, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights over `panel_ends`."""
    return gauss_rule(*panel_ends(bases, start, times))
