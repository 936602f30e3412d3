"""The log-likelihood as a function of one packed vector, with its bounds and a starting point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayescure.core import entry_units
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.jets import Jet
from bayescure.core.layout import layout_of, unpack
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.frequentist.curvature import Curvature
from bayescure.frequentist.derivatives import Derivatives

_INVERSE_LINKS = {
    "logit": special.logit,
    "probit": special.ndtri,
    "cloglog": lambda p: np.log(-np.log1p(-p)),
}


class Objective:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, layout_of(problem)
        self.likelihood = build_likelihood(problem)
        self.baseline = self.layout["baseline"]
        self.jumps = problem.basis.size if isinstance(problem.basis, StepBasis) else 0
        self.bounded = np.arange(self.baseline.stop) >= self.baseline.start
        # The likelihood vanishes if one of these reaches zero, so they never meet their bound.
        self.essential = np.zeros_like(self.bounded)
        if self.jumps and Kind.EXACT in self.likelihood.blocks:
            self.essential[self.baseline][self.likelihood.blocks[Kind.EXACT]["instant"][0]] = True
        elif problem.specification.baseline.extrapolates:
            self.essential[self.baseline.start] = True
        self.held = np.zeros_like(self.bounded)
        """The exposures of rounded entries, which the data cannot estimate."""
        self.held[self.layout.get(entry_units.PARAMETER, slice(0))] = True
        # A window at the end holds its event for certain, and so says nothing of the tail term.
        rows = problem.observations
        self.movable = ~self.held
        if problem.basis.has_tail and problem.basis.local_tail is not None:
            self.movable[-1] = rows.last_event in rows.lower[rows.kind == Kind.EXACT]
        self.ridge = 0.0
        """The precision of a pull towards zero on the unbounded parameters, for finding a start."""
        self.unit = float(problem.cohort.weights.mean())

    def estimated(self, point: np.ndarray) -> np.ndarray:
        """The parameters that have a variance at a maximum: not held, and not at their bound."""
        return ~self.held & (~self.bounded | (point > 0))

    def value(self, point: np.ndarray) -> float:
        with np.errstate(all="ignore"):  # A trial point may be impossible; it is then rejected.
            value = float(self.likelihood.total(unpack(self.layout, point)))
            value -= self.ridge * (point[~self.bounded] ** 2).sum() / 2
        return value if np.isfinite(value) else -np.inf

    def jets(self, point: np.ndarray) -> tuple[Derivatives, list[tuple[Jet, np.ndarray]]]:
        xp = Derivatives(point, self.jumps)
        terms = self.likelihood.by_block(xp, self.layout)
        return xp, [(terms[kind], b["weight"]) for kind, b in self.likelihood.blocks.items()]

    def curvature(self, point: np.ndarray) -> Curvature:
        with np.errstate(all="ignore"):  # The solver refuses a curvature that is not finite.
            xp, terms = self.jets(point)
            found = xp.curvature(terms)
        pulled = np.flatnonzero(~self.bounded)
        found.gradient[pulled] -= self.ridge * point[pulled]
        found.corner[pulled, pulled] += self.ridge
        return found

    def scores(self, point: np.ndarray, directions: np.ndarray, power: int) -> Iterator[np.ndarray]:
        """Each subject's score along ``directions``, times the root of its weight^power.

        They come in the cohort's order, a few at a time. A subject's is the sum of its rows'.
        """
        (xp, terms), cohort = self.jets(point), self.problem.cohort
        (first, _, which), positions = cohort.histories, self.likelihood.positions
        factors = cohort.weights if cohort.subjects is not None else cohort.weights ** (power / 2)
        starts = np.cumsum([0] + [len(weights) for _, weights in terms])
        order = np.argsort(which, kind="stable")
        cuts = np.searchsorted(which[order], np.arange(0, len(first), 30_000))[1:]
        for rows in np.split(order, cuts):
            scores = np.zeros((len(rows), directions.shape[1]))
            for (jet, weights), start in zip(terms, starts, strict=False):
                at = positions[rows] - start
                own = (at >= 0) & (at < len(weights))
                scores[own] = xp.scores(jet, directions, at[own]) * factors[rows[own], None]
            if cohort.subjects is not None:
                scores = np.add.reduceat(scores, np.flatnonzero(np.diff(which[rows], prepend=-1)))
            yield scores

    def start(self) -> np.ndarray:
        """No covariate effects, and a baseline near the Nelson-Aalen curve."""
        problem, point = self.problem, np.zeros(self.baseline.stop)
        rows, weights = problem.observations, problem.cohort.weights
        times, which = np.unique(rows.exit[rows.event], return_inverse=True)
        events = np.bincount(which, weights[rows.event])
        at_risk = np.maximum(rows.at_risk(times, weights), events)
        hazard = events / at_risk
        total = hazard.sum()
        if "incidence" in self.layout:
            risk = np.clip(-np.expm1(-total), 0.01, 0.9)
            point[0] = _INVERSE_LINKS[problem.specification.link](risk)
            susceptible = -np.expm1(-np.cumsum(hazard[::-1])[::-1])
            hazard = events / np.maximum(at_risk * susceptible, events)
            total = 1.0
        elif not problem.family.bounded:
            total = max(hazard[times <= np.median(times)].sum(), 0.01)
        if "entry" in self.layout:
            point[self.layout["entry"]][1] = np.log(np.median(rows.entry) / problem.basis.horizon)
            point[self.layout["entry"]][2:] = 1.0
        if not self.jumps:
            point[self.baseline] = self.movable[self.baseline]
            point[self.baseline][: len(problem.basis.flat)] = total * problem.basis.flat
        elif rows.has(Kind.WINDOW):
            support = self.essential[self.baseline] | self._covering()
            support[0] |= not support.any()
            point[self.baseline] = support * total / support.sum()
        else:
            at = np.searchsorted(problem.basis.breaks, times)
            point[self.baseline] = np.bincount(at, hazard, self.jumps)
        return point

    def _covering(self) -> np.ndarray:
        """Few jumps that still put one in every window. The solver adds those it needs."""
        windows = self.likelihood.blocks[Kind.WINDOW]
        spans = np.unique(windows["across"][::-1][:, windows["open"] > 0], axis=1)
        chosen, reached = np.zeros(self.jumps, dtype=bool), 0
        for stop, start in spans.T.tolist():
            if start >= reached:
                chosen[stop - 1], reached = True, stop
        return chosen
