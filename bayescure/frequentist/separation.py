"""Coefficients that seem to have settled, but have no finite estimate.

Newton's step can be as short as at a maximum in two other places. The covariates are centred, so
the baseline must follow a hazard ratio on its way to zero, and that ridge is curved. And once a
latency ratio is so large that a late entrant must be cured, the likelihood is level.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescure.frequentist.curvature import Solver
from bayescure.frequentist.newton import maximise
from bayescure.frequentist.objective import Objective

_FAR = 15.0
"""A log ratio between two subjects, or its standard error, beyond which it is put to the test."""


def _trials(objective: Objective, point: np.ndarray, solve: Solver) -> Iterator[tuple[int, float]]:
    """Each doubtful coefficient's place, and a value far out that a true maximum would beat."""
    problem = objective.problem
    for part, rows in problem.rows.items():
        if not rows.matrix.size:
            continue
        slopes = problem.terms.slopes[part]
        each = slopes.sizes()[part] // len(slopes.names) or 1  # The parameters of each column.
        low, high = rows.matrix.min(axis=0), rows.matrix.max(axis=0)
        seen = rows.matrix[problem.observations.event]
        eventless = (seen.max(axis=0) == low) | (seen.min(axis=0) == high)
        places = np.arange(-each * len(low), 0) + objective.layout[part].stop
        units = np.zeros((len(point), len(places)))
        units[places, np.arange(len(places))] = 1
        errors = np.sqrt(np.abs(solve(units)[places].diagonal()))
        for i, (k, error) in enumerate(zip(places, errors, strict=True)):
            width, size = (high - low)[i // each], abs(point[k])
            if max(size, error) * width > _FAR:
                yield k, point[k] + np.copysign(max(size / 4, 5 / width), point[k])
            if eventless[i // each]:  # A peak on one side may be lower than the limit on the other.
                yield from ((k, side * _FAR / width) for side in (-1, 1) if size * width < _FAR)


def still_running(objective: Objective, point: np.ndarray, solve: Solver) -> np.ndarray:
    """Marks each coefficient whose profile likelihood is no lower far out."""
    running = np.zeros(len(point), dtype=bool)
    for k, value in _trials(objective, point, solve):
        if not running[k]:
            others = np.arange(len(point)) != k
            with np.errstate(over="ignore", invalid="ignore"):  # An overflow ends the search.
                found = maximise(objective, np.where(others, point, value), others, most=60)
            running[k] = found.history[-1] > objective.value(point) - 1e-7 * objective.unit
    return running
