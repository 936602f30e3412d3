"""Covariances of a maximum-likelihood estimate, other than the bootstrap's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from bayescure.core import entry_units
from bayescure.core.baselines.steps import PooledStepBasis, StepBasis
from bayescure.core.problem import Problem
from bayescure.frequentist.curvature import NotPositiveDefiniteError, Solver, cholesky
from bayescure.frequentist.em import ExpectationMaximisation
from bayescure.frequentist.newton import maximise
from bayescure.frequentist.objective import Objective


@dataclass(frozen=True)
class Pooling:
    """The parameters that are reported: as fitted, but with a long step baseline pooled."""

    problem: Problem
    edges: np.ndarray
    """Reported parameter j is the sum of the fitted ones from ``edges[j]`` to the next edge."""

    @classmethod
    def of(cls, objective: Objective, point: np.ndarray) -> Pooling:
        basis, first = objective.problem.basis, objective.baseline.start
        if not isinstance(basis, StepBasis):
            return cls(objective.problem, np.arange(len(point) + 1))
        used = np.flatnonzero(point[first:] > 0)
        jumps, ends = point[first:][used], _pool_ends(len(used))
        running = np.cumsum(jumps)
        progress = np.interp(running, np.append(0, running[ends - 1]), np.arange(len(ends) + 1))
        progress[ends - 1] = np.arange(1, len(ends) + 1)
        frame = basis.origin, basis.horizon, basis.bounded
        opens = None if basis.opens is None else basis.opens[used]
        kept: dict[str, Any] = {"end": basis.end, "units": basis.units, "ends_all": basis.ends_all}
        pooled = PooledStepBasis(
            *frame, basis.times[used], basis.zero_tail, progress, opens=opens, **kept
        )
        edges = np.concatenate([np.arange(first + 1), first + used[ends - 1] + 1])
        edges[-1] = len(point)
        return cls(replace(objective.problem, basis=pooled), edges)

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    def pool(self, fitted: np.ndarray) -> np.ndarray:
        return np.add.reduceat(fitted, self.edges[:-1])

    def gradients(self, which: range) -> np.ndarray:
        """The gradient of each of these reported parameters, a column each."""
        columns = np.zeros((self.edges[-1], len(which)), order="F")
        for column, j in enumerate(which):
            columns[self.edges[j] : self.edges[j + 1], column] = 1
        return columns

    def covariance(self, solve: Solver) -> np.ndarray:
        step = max(2_000_000 // self.edges[-1], 1)
        chunks = (range(j, min(j + step, self.size)) for j in range(0, self.size, step))
        return np.hstack([self.pool(solve(self.gradients(which))) for which in chunks])


def _pool_ends(jumps: int) -> np.ndarray:
    """Pools are single jumps at both ends, where the variance changes fastest, and grow between."""
    most = 200 if jumps <= 20_000 else 80
    if jumps <= most:
        return np.arange(1, jumps + 1)
    early = np.geomspace(1, jumps, most * 5 // 8)
    late = jumps + 1 - np.geomspace(1, jumps, most // 4)
    return np.unique(np.rint([*early, *late, *np.linspace(1, jumps, most // 8)]).astype(int))


def outer_product(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Wu's estimate: the inverse of the summed outer products of the subjects' scores."""
    used = ~objective.held
    if objective.problem.basis.follows_events:
        # Default knots leave terms that rest on an event or two. One at zero is not estimated.
        used = objective.estimated(point)
    axes = np.eye(len(point))[:, used]
    products = sum(rows.T @ rows for rows in objective.scores(point, axes, power=1))
    return axes @ cholesky(np.asarray(products))(axes.T)


def influences(
    objective: Objective, point: np.ndarray, pooling: Pooling, solve: Solver
) -> Iterator[np.ndarray]:
    """Each subject's pull on the reported parameters, a row each and a few rows at a time."""
    directions = solve(pooling.gradients(range(pooling.size)))
    return objective.scores(point, directions, power=1 if objective.problem.cohort.counted else 2)


def sandwich(
    objective: Objective, point: np.ndarray, pooling: Pooling, solve: Solver
) -> np.ndarray:
    """The robust covariance, which treats sampling weights as known."""
    return np.asarray(sum(rows.T @ rows for rows in influences(objective, point, pooling, solve)))


def exposure_slopes(
    objective: Objective, point: np.ndarray, pooling: Pooling, solve: Solver | None
) -> np.ndarray:
    """The estimate's slope in each rounded entry's exposure, a column each.

    The exposures are independent and standard normal, so their squares add to the covariance.
    """
    if solve is None or not objective.held.any():
        return np.zeros((pooling.size, objective.held.sum()))
    step, moves = 1e-3, np.zeros((objective.held.sum(), len(point)))
    moves[:, objective.held] = np.eye(len(moves))
    gradient = objective.curvature(point).gradient
    pulls = [objective.curvature(point + step * move).gradient - gradient for move in moves]
    return pooling.pool(solve(np.transpose(pulls) / step) + moves.T)


def profile(objective: Objective, point: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Differences of the profile score, one standard error to each side of the estimate."""
    layout = objective.layout
    count = layout.get(entry_units.PARAMETER, layout.get("form", objective.baseline)).start
    movable = np.arange(len(point)) >= count

    def score(moved: np.ndarray) -> np.ndarray:
        ascent = maximise(objective, moved, movable)
        if not ascent.finished:
            raise NotPositiveDefiniteError
        return objective.curvature(ascent.point).gradient[:count]

    if not count:
        return information
    # Along the axes on which the estimate is uncorrelated, so that no step leaves its ridge.
    root = np.linalg.cholesky(information[:count, :count])
    moves = np.pad(root.T, ((0, 0), (0, len(point) - count)))
    slopes = np.array([score(point - move) - score(point + move) for move in moves]) @ root / 2
    return _with_leading(information, root @ cholesky((slopes + slopes.T) / 2)(root.T))


def efficient_score(objective: Objective, point: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Mohammad's estimate, which takes the E-step's weights as known and the parts as separate."""
    algorithm = ExpectationMaximisation(objective)
    state, (cox, parts) = algorithm.state(point), algorithm.complete(point)
    risk = 1 / (1 + np.exp(-state.log_odds))
    scores = [algorithm.arrays["incidence"] * (state.susceptible - risk)]
    if "latency" in parts:
        means = np.insert(cox.means(point[objective.layout["latency"]]), 0, 0, axis=1)
        drift = np.cumsum(means * np.append(0, state.hazard), axis=1)[:, algorithm.left]
        exposed = cox.matrix * state.cumulative[algorithm.left] - drift
        observed = (cox.matrix - means[:, algorithm.left]) * algorithm.rows.event
        scores.append(observed - state.susceptible * state.ratio * exposed)
    products = linalg.block_diag(*(part @ part.T for part in scores))
    return _with_leading(information, cholesky(products)(np.eye(len(products))))


def _with_leading(covariance: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Give the first parameters another covariance, keeping the others' law given them."""
    count = len(leading)
    old = covariance[:count, :count]
    carried = np.linalg.solve(old, covariance[:count])
    return covariance + carried.T @ (leading - old) @ carried
