"""Each subject's probability of having been event-free at entry, and so of being in the cohort."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.curves import Curves, baseline_cumulative
from bayescure.core.likelihood import build_likelihood, covariate_arrays
from bayescure.core.problem import Problem


class Selection:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.arrays = problem, covariate_arrays(problem.rows)
        self.likelihood = build_likelihood(problem, collapse=True)
        self.entries, self.which = np.unique(problem.observations.entry, return_inverse=True)
        rows, rates = problem.observations, problem.cohort.background
        # Only the rate at exit is known, so it stands for the time before entry too.
        self.background = (rows.entry - rows.origin) * (0.0 if rates is None else rates)

    def shares(self, draws: Parameters, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The share of the population behind ``rows`` that each of them stands for."""
        problem = self.problem
        if not problem.observations.delayed:
            weights = problem.cohort.weights[rows]
            return np.broadcast_to(weights / weights.sum(), (len(draws["baseline"]), len(weights)))
        log_weights = np.log(problem.cohort.weights) - self.log_probability(draws)
        return softmax(log_weights[:, rows], axis=1)

    def log_probability(self, draws: Parameters) -> np.ndarray:
        """Of shape (draws, subjects). A modelled entry time is averaged over."""
        curves = Curves(self.problem, draws, self.arrays, len(self.which))
        ratio = curves.ratio[..., 0]
        if self.likelihood.entry_law is None:
            baseline = baseline_cumulative(self.problem.basis, draws, self.entries)
            at_entry = ratio * baseline[:, self.which]
        else:
            nodes = self.likelihood.entry_nodes(NUMPY, draws)
            at_entry = NUMPY.selection(*nodes, [np.log(ratio)])[0](np.log(ratio))
        return curves.log_survival_of(at_entry[..., None])[..., 0] - self.background
