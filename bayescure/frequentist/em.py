"""The EM algorithm that reaches the NPMLE, for exact and right-censored rows.

The missing data are who is susceptible, and the "ghosts" who had the event before they could
enter. A ghost has independent Poisson counts at the jumps up to its entry time, at least one of
them positive, so the complete-data likelihood is a binary regression times a Breslow Cox model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit, softmax

from bayescure.core import entry
from bayescure.core.backend import NUMPY
from bayescure.core.layout import unpack
from bayescure.frequentist.derivatives import Derivatives
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.regressions import Cox, Exposure, Local, binary, climb


@dataclass(frozen=True)
class State:
    """The model at one point, subject by subject."""

    log_odds: np.ndarray
    ratio: np.ndarray
    hazard: np.ndarray
    cumulative: np.ndarray
    """The baseline's, starting from 0."""
    susceptible: np.ndarray
    """The probability of being susceptible, given all that was seen of the subject."""
    node_weights: np.ndarray
    """A modelled entry law's probability at each quadrature node."""


@dataclass(frozen=True)
class Ghosts:
    """Expected, weighted totals over the unseen subjects."""

    count: np.ndarray
    subject_events: np.ndarray
    jump_events: np.ndarray
    spells: tuple[tuple[np.ndarray, np.ndarray, np.ndarray], ...] = ()
    factors: tuple[np.ndarray, ...] = ()
    entries: tuple[np.ndarray, np.ndarray] | None = None
    """For a modelled entry: the weight of each observed entry time and of each node."""


class ExpectationMaximisation:
    def __init__(self, objective: Objective) -> None:
        problem = objective.problem
        self.objective, self.layout, self.jumps = objective, objective.layout, objective.jumps
        self.likelihood, self.rows, basis = (
            objective.likelihood,
            problem.observations,
            problem.basis,
        )
        self.weights = problem.cohort.weights * ~basis.exhausted(self.rows.entry)
        self.arrays = problem.arrays()
        self.hazard_part = problem.family.hazard_part
        self.matrix = problem.rows[self.hazard_part].matrix.T
        self.entered, self.left = basis.span(self.rows.entry, self.rows.lower)
        self.origin = np.zeros_like(self.left)
        self.cured = ~self.rows.event & basis.exhausted(self.rows.lower)
        self.events = self.weights * self.rows.event
        self.jump_events = np.bincount(self.left, self.events, self.jumps + 1)[1:]

    def state(self, point: np.ndarray) -> State:
        parameters = unpack(self.layout, point)
        log_odds, log_ratio, _ = self.likelihood.predictors(NUMPY, self.arrays, parameters)
        ratio = np.ones(len(self.rows)) if log_ratio is None else np.exp(log_ratio)
        hazard = parameters["baseline"]
        cumulative = np.append(0, np.cumsum(hazard))
        censored = expit(log_odds - ratio * cumulative[self.left]) * ~self.cured
        nodes = np.empty(0)
        if self.likelihood.entry_law is not None:
            nodes = softmax(self.likelihood.entry_nodes(NUMPY, parameters)[0])
        return State(
            log_odds, ratio, hazard, cumulative, np.maximum(censored, self.rows.event), nodes
        )

    def ghosts(self, state: State) -> Ghosts:
        if self.likelihood.entry_law is not None:
            return self._ghosts_of_modelled_entry(state)
        at_entry = state.ratio * state.cumulative[self.entered]
        odds = self.weights * expit(state.log_odds - at_entry) * np.exp(at_entry)  # p / S(entry)
        count, rate = odds * -np.expm1(-at_entry), odds * state.ratio
        rates = Exposure(self.jumps, [(self.origin, self.entered, rate)])
        jump_events = state.hazard * rates.at_risk(np.ones((1, len(rate))))[0]
        return Ghosts(count, odds * at_entry, jump_events, ((self.origin, self.entered, count),))

    def _ghosts_of_modelled_entry(self, state: State) -> Ghosts:
        reached = self.likelihood.nodes["span"][1]
        mixing, ratios = interpolation(state.ratio)
        lost = -np.expm1(-ratios[:, None] * state.cumulative[reached]) * state.node_weights
        risk, missed = expit(state.log_odds), mixing @ lost.sum(axis=1)
        odds = self.weights * risk / (1 - risk * missed)  # p / P(selected)
        mean_hazard = state.node_weights @ state.cumulative[reached]
        later = self.after_each_jump(state.node_weights[None])[0]
        return Ghosts(
            odds * missed,
            odds * state.ratio * mean_hazard,
            state.hazard * later * (odds @ state.ratio),
            factors=(mixing * odds[:, None], self.after_each_jump(lost)),
            entries=(self.weights, odds @ mixing @ lost),
        )

    def after_each_jump(self, at_nodes: np.ndarray) -> np.ndarray:
        """For each row and jump, the sum over the quadrature nodes that follow the jump."""
        first = np.searchsorted(self.likelihood.nodes["span"][1], np.arange(1, self.jumps + 1))
        return np.cumsum(at_nodes[:, ::-1], axis=1)[:, ::-1][:, first]

    def complete(self, point: np.ndarray) -> tuple[Cox, dict[str, Callable[[np.ndarray], Local]]]:
        """The E-step: the expected complete-data likelihood, one function for each part."""
        if self.likelihood.family.bounded:  # Nothing is missing: this family is a Cox model.
            exposure = Exposure(self.jumps, [(self.entered, self.left, self.weights)])
            cox = Cox(self.matrix, self.events, self.jump_events, exposure)
            return cox, {self.hazard_part: cox} if len(self.matrix) else {}
        state = self.state(point)
        ghosts, susceptible = self.ghosts(state), self.weights * state.susceptible
        spells = [(self.origin, self.left, susceptible), *ghosts.spells]
        cox = Cox(
            self.matrix,
            self.events + ghosts.subject_events,
            self.jump_events + ghosts.jump_events,
            Exposure(self.jumps, spells, ghosts.factors),
        )
        counts = susceptible + ghosts.count, self.weights + ghosts.count
        parts: dict[str, Callable[[np.ndarray], Local]] = {
            "incidence": partial(binary, self.likelihood.link, self.arrays["incidence"], *counts),
            "latency": cox,
            "entry": partial(self._entry_law, ghosts.entries),
        }
        return cox, {name: part for name, part in parts.items() if name in self.layout}

    def _entry_law(self, weights: tuple[np.ndarray, np.ndarray] | None, point: np.ndarray) -> Local:
        assert weights is not None and self.likelihood.entry_law is not None
        nodes, (seen, unseen), xp = self.likelihood.nodes, weights, Derivatives(point)
        shares = np.append(
            np.log(self.rows.entry / self.likelihood.basis.horizon), nodes["log_share"]
        )
        kernel = entry.log_kernel(xp, self.likelihood.entry_law, shares, {"entry": slice(0, 3)})
        mass = np.append(0 * seen, np.exp(kernel.value[len(seen) :] + nodes["log_weight"]))
        counts, total, scale = np.append(seen, unseen), seen.sum() + unseen.sum(), mass.sum()
        # Minus total x log(normaliser), to second order in the kernel at the nodes.
        moved, mass = kernel - kernel.value, mass / scale
        local = xp.curvature([(kernel, counts - total * mass), (moved * moved, -total * mass / 2)])
        mean = xp.pull_back(kernel, mass[None])[0][0]
        value = counts @ kernel.value - total * np.log(scale)
        return value, local.gradient, local.corner - total * np.outer(mean, mean)

    def update(self, point: np.ndarray, *, baseline_only: bool = False) -> np.ndarray:
        """One E-step and one M-step."""
        cox, parts = self.complete(point)
        updated = point.copy()
        for name, part in () if baseline_only else parts.items():
            updated[self.layout[name]] = climb(part, point[self.layout[name]])
        slopes = updated[self.layout.get(self.hazard_part, slice(0))]
        updated[self.layout["baseline"]] = cox.hazard(slopes)
        return updated


def interpolation(ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few hazard ratios, and weights with which functions of them give each subject's value."""
    logs = np.log(ratios)
    middle, half = NUMPY.span(logs)
    # The error falls by this factor with each node; ask for about twelve digits.
    rate = np.arcsinh(np.pi / 2 / np.nan_to_num(half[0], nan=1.0))
    count = int(np.clip(28 / max(rate, 1e-3), 6, 120))
    nodes = chebyshev.chebpts1(count)
    to_series = chebyshev.chebvander(nodes, count - 1).T * 2 / count
    to_series[0] /= 2
    mixing = chebyshev.chebvander((logs - middle) / half, count - 1) @ to_series
    return mixing, np.exp(middle + half * nodes)
