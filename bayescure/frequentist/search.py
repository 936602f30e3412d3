"""The highest maximum of a likelihood that may have several."""

from __future__ import annotations

import numpy as np

from bayescure.core.starts import other_starts
from bayescure.frequentist.newton import Ascent, maximise
from bayescure.frequentist.objective import Objective

_MOST_SEARCHED_ROWS = 4000
"""In a larger cohort the other starts are tried on so many rows, and only their maxima on all."""
_MOST_STEPS = 40
"""A search from another start that is still behind after so many steps is given up."""
_FAR_BEHIND = 10.0
"""A peak that is lower by so much on some of the rows will not be the highest on all."""


def highest_maximum(objective: Objective) -> Ascent:
    best = _from_usual_start(objective)
    for start in _promising_starts(objective, best):
        other = maximise(objective, start, most=_MOST_STEPS)
        best = _better(objective, best, other)
    return best


def _better(objective: Objective, best: Ascent, other: Ascent) -> Ascent:
    if other.history[-1] <= best.history[-1] + 1e-6 * objective.unit:
        return best
    return other if other.finished else maximise(objective, other.point)


def _from_usual_start(objective: Objective) -> Ascent:
    """A mixture's likelihood is not concave, and an early long step can strand the search on a
    far plateau; so a search that ends far out is tried again, held back at first."""
    first = maximise(objective, objective.start())
    if first.finished and np.abs(first.point[~objective.bounded]).max(initial=0) < 8:
        return first
    if objective.problem.family.bounded and objective.problem.cohort.background is None:
        return first  # It has no such plateau.
    point = objective.start()
    for share in (0.05, 0.005, 0.0005):
        objective.ridge = share * objective.problem.cohort.weights.sum()
        point = maximise(objective, point, most=20).point
    objective.ridge = 0.0
    return _better(objective, first, maximise(objective, point, most=60))


def _promising_starts(objective: Objective, best: Ascent) -> list[np.ndarray]:
    problem = objective.problem
    starts = [start.packed(problem, objective.start()) for start in other_starts(problem)]
    if not starts or len(problem.cohort) <= _MOST_SEARCHED_ROWS:
        return starts
    # Every event is likelier to be kept than any other row, and weighs less to make up for it.
    event, weights = problem.observations.event, problem.cohort.weights
    chance = np.minimum(_MOST_SEARCHED_ROWS / 2 / np.where(event, event.sum(), (~event).sum()), 1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(event)) < chance)
    smaller = Objective(problem.taken(kept, (weights / chance)[kept]))
    known = maximise(smaller, best.point, most=_MOST_STEPS).history[-1]
    heights, points = [known], []
    for start in starts:
        found = maximise(smaller, start, most=_MOST_STEPS)
        is_new = np.abs(np.subtract(heights, found.history[-1])).min() > 1e-4 * smaller.unit
        if is_new and found.history[-1] > known - _FAR_BEHIND * smaller.unit:
            heights.append(found.history[-1])
            points.append(found.point)
    return points
