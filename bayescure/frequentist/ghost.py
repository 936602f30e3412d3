"""The ghost-copy EM algorithms as Hou et al. and Piao et al. published them.

Both give a ghost one event at a jump, with probability jump x ratio x survival. Those
probabilities do not sum to the chance of an early event, so neither algorithm maximises the
likelihood exactly. They are here to reproduce published results.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayescure.core.jets import Jet
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError
from bayescure.frequentist.acceleration import iterate
from bayescure.frequentist.curvature import to_jumps
from bayescure.frequentist.derivatives import Derivatives
from bayescure.frequentist.em import ExpectationMaximisation, Ghosts, State, interpolation
from bayescure.frequentist.objective import Objective

_MOST_CELLS = 10_000_000
"""Rows x jumps, of which the published algorithm keeps several arrays of 80 MB."""


class ConditionalGhosts(ExpectationMaximisation):
    """Hou's algorithm: a ghost's event is at a jump strictly before the subject's entry."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        if len(self.rows) * self.jumps > _MOST_CELLS:
            raise ModelError(
                f"algorithm='ghost' needs rows x event times in memory, and its limit is "
                f"{_MOST_CELLS:,}. Use algorithm='newton', which is linear in the rows."
            )
        self.before = objective.problem.basis.breaks < self.rows.entry[:, None]

    def ghosts(self, state: State) -> Ghosts:
        ratio = state.ratio[:, None]
        early = self.before * state.hazard * ratio * np.exp(-ratio * state.cumulative[1:])
        early *= expit(state.log_odds)[:, None]
        events = early * (self.weights / (1 - early.sum(axis=1)))[:, None]
        at_risk = np.cumsum(events[:, ::-1], axis=1)[:, ::-1]
        return Ghosts(at_risk[:, 0], at_risk[:, 0], events.sum(axis=0), factors=(at_risk,))

    def louis_information(self, point: np.ndarray) -> np.ndarray:
        """Complete-data information less that of the missing data, by Louis's formula.

        A subject's number of ghosts is geometric, so with P the chance of an early event the
        ghosts' share has the closed form -P''/(1 - P) - P'P'/(1 - P)^2.
        """
        problem, xp = self.objective.problem, Derivatives(point, self.jumps)
        untruncated = replace(self.rows, entry=np.full(len(self.rows), self.rows.origin))
        cohort = replace(problem.cohort, observations=untruncated, weights=self.weights)
        seen = build_likelihood(replace(problem, cohort=cohort))
        terms = [(t, seen.blocks[k]["weight"]) for k, t in seen.by_block(xp, self.layout).items()]
        subject, jump = np.nonzero(self.before)
        pairs = {name: array[..., subject] for name, array in self.arrays.items()}
        log_odds, log_ratio, _ = seen.predictors(xp, pairs, self.layout)
        ratio: Jet | float = 1.0 if log_ratio is None else xp.exp(log_ratio)
        cumulative = ratio * xp.sum_between(self.layout["baseline"], 0 * jump, jump + 1)
        early = xp.exp(log_odds - xp.softplus(log_odds) - cumulative) * ratio
        early = early * xp.take(self.layout["baseline"], jump)
        selected = 1 - np.bincount(subject, early.value, len(self.rows))
        curvature = xp.curvature([*terms, (early, (self.weights / selected)[subject])])
        dense, steps = xp.grouped_gradients(early, subject, len(self.rows))
        slopes = np.hstack([dense, to_jumps(steps.T).T]) / selected[:, None]
        return curvature.dense() - (slopes.T * self.weights) @ slopes


class ModelledGhosts(ExpectationMaximisation):
    """Piao's algorithm: only the susceptible have ghosts, or inform the entry law."""

    def ghosts(self, state: State) -> Ghosts:
        mixing, ratios = interpolation(state.ratio)
        density = state.hazard * ratios[:, None] * np.exp(-ratios[:, None] * state.cumulative[1:])
        later = self.after_each_jump(state.node_weights[None])[0]
        early = density * later
        selected, missed = mixing @ (density @ (1 - later)), mixing @ early.sum(axis=1)
        susceptible = self.weights * state.susceptible
        odds = susceptible / selected
        failed = np.cumsum(np.insert(density, 0, 0, axis=1), axis=1)
        at_nodes = (odds * (1 - selected) / missed) @ mixing @ failed
        return Ghosts(
            odds * missed,
            odds * missed,
            np.maximum(odds @ mixing @ early, 0),
            factors=(mixing * odds[:, None], np.cumsum(early[:, ::-1], axis=1)[:, ::-1]),
            entries=(susceptible, at_nodes[self.likelihood.nodes["span"][1]] * state.node_weights),
        )

    def profile_information(self, point: np.ndarray) -> np.ndarray:
        """The paper's EM-aided derivative of the profile score, with its step of 1/n."""
        count, step = self.objective.baseline.start, 1 / len(self.rows)

        def score(moved: np.ndarray) -> np.ndarray:
            ascent = iterate(
                self.objective,
                lambda point: self.update(point, baseline_only=True),
                moved,
                monotone=False,
                tolerance=1e-5 * step,
            )
            parts = self.complete(ascent.point)[1]
            slopes = [part(moved[self.layout[name]])[1] for name, part in parts.items()]
            return np.concatenate(slopes) * (1 if ascent.finished else np.nan)

        moves = step * np.eye(count, len(point))
        rows = np.array([score(point - move) - score(point + move) for move in moves]) / (2 * step)
        return (rows + rows.T) / 2


def with_jumps_at_censoring_times(problem: Problem) -> Problem:
    """Piao's baseline may jump at every observed time, censored or not."""
    rows = problem.observations
    times = np.unique(rows.lower[rows.kind != Kind.CURED])
    return replace(problem, basis=replace(problem.basis, times=times))  # type: ignore[call-arg]
