"""Coefficients that seem to have settled, but have no finite estimate.

The covariates are centred, so the baseline must follow a hazard ratio on its way to zero. That
ridge is curved, and Newton's step along it is as short as at a maximum.
"""

from __future__ import annotations

import numpy as np

from bayescure.frequentist.newton import maximise
from bayescure.frequentist.objective import Objective

_FAR = 15.0
"""A log ratio between two subjects, beyond which a coefficient is put to the test."""


def _far(objective: Objective, point: np.ndarray) -> np.ndarray:
    far = np.zeros(len(point), dtype=bool)
    for part, rows in objective.problem.rows.items():
        if not rows.matrix.size:
            continue
        each = objective.problem.basis.shape_terms if part == "shape" else 1
        ranges = np.repeat(np.ptp(rows.matrix, axis=0), each)
        at = slice(objective.layout[part].stop - len(ranges), objective.layout[part].stop)
        far[at] = np.abs(point[at]) * ranges > _FAR
    return far


def still_running(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Marks each coefficient whose profile likelihood is no lower a quarter further out."""
    running = _far(objective, point)
    for k in np.flatnonzero(running):
        others = np.arange(len(point)) != k
        further = maximise(objective, np.where(others, point, 1.25 * point), others, most=60)
        running[k] = further.history[-1] > objective.value(point) - 1e-7 * objective.unit
    return running
