"""Each subject's probability of having been event-free at entry, and so of being in the cohort."""

from __future__ import annotations

import copy

import numpy as np
from scipy.special import exprel

from bayescure.core.backend import INTERPOLATION_NODES, NUMPY, Parameters
from bayescure.core.curves import Curves
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.data import life_table
from bayescure.data.cohort import Cohort


class Selection:
    """Of every subject, or of those to whom ``rows`` belong. A subject's first row decides."""

    def __init__(
        self, problem: Problem, rows: np.ndarray | None = None, other: Cohort | None = None
    ) -> None:
        """The ``other`` cohort takes the place of the problem's. No entry law is assumed of it."""
        cohort = problem.cohort if other is None else other
        self.problem, self.cohort = problem, cohort
        first, _, which = cohort.histories
        first = first if rows is None else first[which[rows]]
        if other is None:
            self.arrays = problem.arrays(first)
        else:
            self.arrays = problem.encode(other.covariates.iloc[first])
        self.entries, origin = cohort.observations.entry[first], cohort.observations.origin
        self.delayed = bool((self.entries > origin).any())
        self.likelihood, self.unit_starts = None, None
        if cohort.observations.entry_is_rounded and (grid := cohort.observations.grid):
            starts = grid.end_after(self.entries) - grid.width
            self.unit_starts = np.clip(starts, origin, self.entries)
        if problem.specification.entry_model is not None and other is None:
            self.likelihood = build_likelihood(problem, collapse=True)
        if problem.life_table is not None and cohort.lives is not None:
            since = np.full(len(first), origin), self.entries
            self.background = life_table.cumulative(problem.life_table, cohort.lives[first], *since)
        else:  # Only the rate at exit is known, so it stands for the time before entry too.
            rates = 0.0 if cohort.background is None else cohort.background[first]
            self.background = (self.entries - origin) * rates

    @property
    def cells_per_draw(self) -> int:
        """The size of the largest temporary array."""
        problem, subjects = self.problem, len(self.entries)
        if self.likelihood is not None:
            return INTERPOLATION_NODES * (subjects + len(self.likelihood.nodes["log_share"]))
        return subjects * (1 if problem.is_proportional else problem.basis.size)

    def take(self, subjects: np.ndarray) -> Selection:
        some = copy.copy(self)
        some.arrays = {name: array[..., subjects] for name, array in self.arrays.items()}
        some.entries, some.background = self.entries[subjects], self.background[subjects]
        if self.unit_starts is not None:
            some.unit_starts = self.unit_starts[subjects]
        return some

    def log_probability(self, draws: Parameters) -> np.ndarray:
        """Of shape (draws, subjects). A modelled entry time is averaged over."""
        curves = Curves(self.problem, draws, self.arrays, len(self.entries))
        if self.likelihood is None:
            at_entry = curves.each(self.entries)
        else:
            nodes, logs = self.likelihood.entry_nodes(NUMPY, draws), np.log(curves.ratio[..., 0])
            at_entry = NUMPY.selection(*nodes, [logs])[0](logs)[..., None]
        entered = curves.log_survival_of(at_entry)[..., 0]
        if self.unit_starts is not None and self.likelihood is None:
            entered = self._over_the_unit(curves, draws, entered)
        return entered - self.background

    def _over_the_unit(self, curves: Curves, draws: Parameters, entered: np.ndarray) -> np.ndarray:
        """Average over the rounded unit in which each subject entered.

        Someone at very high risk can only have entered early in it. At its middle they would be
        so unlikely as to stand for the whole population.
        """

        def log_survival(times: np.ndarray) -> np.ndarray:
            return curves.log_survival_of(curves.each(times))[..., 0]

        if units := self.problem.entry_units:  # What they did not meet, they had survived already.
            at_end = log_survival(units.unit_ends(self.entries))
            entered = entered + (1 - units.exposure(self.entries, draws)) * (at_end - entered)
        at_start = log_survival(np.asarray(self.unit_starts))
        return at_start + np.log(exprel(-2 * np.maximum(at_start - entered, 0)))
