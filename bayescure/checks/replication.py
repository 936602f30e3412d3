"""Cohorts as the fitted model would have produced them, observed as the real one was."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.core.drawing import event_times, sources
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind, Observations
from bayescure.frequentist.nonparametric import Censoring, survival_at

_MOST_WINDOWS = 500
"""So many of the real intervals show how subjects were visited, at a bounded cost."""


class Replicator:
    """Keeps each subject's covariates and entry time, and draws the rest."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.rows = rows = problem.observations
        self.ones = np.ones(len(rows))
        self.censoring = Censoring(problem.cohort)
        exact = rows.lower[rows.kind == Kind.EXACT]
        self.ties = np.unique(exact) if len(np.unique(exact)) < len(exact) / 2 else exact[:0]
        window = np.flatnonzero((rows.kind == Kind.WINDOW) & (not rows.on_grid))
        self.window_share = len(window) / rows.event.sum()
        window = rng.permutation(window)[:_MOST_WINDOWS]
        self.starts, self.stops = rows.lower[window], rows.upper[window]
        # A window is seen only if it holds an event, so likely ones are over-represented.
        ends = survival_at(rows, self.ones, np.array([self.starts, self.stops]))
        self.window_weights = 1 / np.maximum(ends[0] - ends[1], 1 / len(rows))

    def _as_tied(self, times: np.ndarray) -> np.ndarray:
        """Where the real times are coarse, each time goes to the nearest of them after entry."""
        ties, entry = self.ties, self.rows.entry
        if len(ties) < 2:
            return times
        nearest = np.searchsorted((ties[1:] + ties[:-1]) / 2, times)
        nearest = np.maximum(nearest, np.searchsorted(ties, entry, side="right"))
        within = (times <= ties[-1] + np.diff(ties).min() / 2) & (nearest < len(ties))
        return np.where(within, ties[np.minimum(nearest, len(ties) - 1)], times)

    def _as_rounded(self, times: np.ndarray, follow_up: np.ndarray) -> Observations:
        rows, unit = self.rows, self.rows.resolution or 0.0
        edge = rows.upper[rows.event][0]
        upper = edge + unit * np.ceil(((times - edge) / unit).round(9))
        upper = np.where(upper > rows.entry + 1e-9 * unit, upper, upper + unit)
        lower = np.maximum(upper - unit, rows.entry)
        event = times <= follow_up
        return replace(
            rows,
            lower=np.where(event, lower, follow_up),
            # A hair early, so that round-off cannot put it after the real times that end its unit.
            upper=np.where(event, upper - 1e-9 * unit, np.inf),
            kind=np.where(event, Kind.WINDOW, Kind.CENSORED),
        )

    def reached(self, drawn: Observations) -> np.ndarray:
        """The rows that do not come after their subject's event."""
        first, _, which = self.problem.cohort.histories
        ended = np.full(len(first), np.inf)
        np.minimum.at(ended, which[drawn.event], drawn.entry[drawn.event])
        return drawn.entry <= ended[which]

    def draw(self, parameters: Parameters) -> Observations:
        """A history's last covariates are carried on past its real event."""
        rows, rng = self.rows, self.rng
        hazards = rng.exponential(size=(sources(self.problem), 1, len(rows)))
        follow_up = self.censoring.draw(rng)
        times = event_times(self.problem, parameters, follow_up, hazards)[0]
        if rows.on_grid:
            return self._as_rounded(times, follow_up)
        times = self._as_tied(times)
        event = times <= follow_up
        lower, upper = np.where(event, times, follow_up), np.where(event, times, np.inf)
        kind = np.where(event, Kind.EXACT, Kind.CENSORED)
        for i in np.flatnonzero(event & (rng.random(len(rows)) < self.window_share)):
            chances = np.cumsum(
                self.window_weights * (self.starts < times[i]) * (times[i] <= self.stops)
            )
            if chances[-1] > 0:
                j = np.searchsorted(chances, rng.random() * chances[-1], side="right")
                lower[i], upper[i] = max(self.starts[j], rows.entry[i]), self.stops[j]
                kind[i] = Kind.WINDOW
        return replace(rows, lower=lower, upper=upper, kind=kind)
