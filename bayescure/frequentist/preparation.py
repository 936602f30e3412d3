"""Restating a problem so that its maximum is easy to find, and means what it should."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.layout import axis_loadings
from bayescure.core.problem import Problem


def on_axes(problem: Problem) -> Problem:
    """With each column freed of its marginal terms, which a power of a year is all but equal to."""
    rows = {
        part: replace(problem.rows[part], matrix=problem.rows[part].matrix @ loadings)
        for part, loadings in axis_loadings(problem).items()
    }
    return replace(problem, rows=problem.rows | rows)


def actuarial(problem: Problem) -> Problem:
    """Put half of whoever enters or is censored in the middle of a unit at each of its ends.

    A step baseline has one jump a unit, which such a subject would meet wholly or not at all.
    """
    rows = problem.observations
    if not (isinstance(problem.basis, StepBasis) and rows.on_grid):
        return problem
    unit, edge = rows.resolution or 0.0, rows.upper[rows.event][0]
    for name in ("lower", "entry"):
        rows, weights = problem.observations, problem.cohort.weights.copy()
        times = getattr(rows, name)
        beyond = ~rows.event if name == "lower" else (rows.lower > times) & (times > rows.origin)
        halved = np.flatnonzero(beyond & (np.abs((times - edge) / unit % 1 - 0.5) < 1e-3))
        weights[halved] /= 2
        order = np.append(np.arange(len(rows)), halved)
        problem = problem.taken(order, weights[order])
        getattr(problem.observations, name)[len(rows) :] += 0.501 * unit  # Just past the jump.
    return problem
