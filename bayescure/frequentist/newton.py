"""Damped Newton ascent with an active set for the baseline's non-negative coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayescure.frequentist.curvature import Curvature, NotPositiveDefiniteError
from bayescure.frequentist.objective import Objective

_MOST_ITERATIONS = 300
"""A maximum takes a few dozen. A search that is still going after so many is on a ridge."""
_LONGEST_STEP = 3.0
"""In a scaled coefficient: a ratio of 20, beyond which the quadratic is no guide."""
_MOST_ADDED = _MOST_HELD = 150


@dataclass(frozen=True)
class Ascent:
    """Where an algorithm stopped."""

    point: np.ndarray
    history: list[float]
    """The log-likelihood at the start and after each iteration."""
    finished: bool


@dataclass(frozen=True)
class Direction:
    step: np.ndarray
    gain: float
    """Twice the rise that the step promises. Zero exactly where the KKT conditions hold."""
    damping: float
    solve: Callable[[np.ndarray], np.ndarray]


def best_of_each_run(pull: np.ndarray) -> np.ndarray:
    """Neighbouring jumps are near substitutes, so only those at a peak of the slope are added."""
    peaks = np.flatnonzero((pull >= np.roll(pull, 1)) & (pull > np.roll(pull, -1)))
    if len(peaks) > _MOST_ADDED:  # Nearly all would leave again, after a costly solve.
        peaks = np.array([run[pull[run].argmax()] for run in np.array_split(peaks, _MOST_ADDED)])
    return np.bincount(peaks, minlength=len(pull)) > 0


def direction(
    objective: Objective,
    curvature: Curvature,
    point: np.ndarray,
    movable: np.ndarray,
    damping: float = 0.0,
) -> Direction | None:
    """The Newton step, damped no more than it takes to point uphill."""
    gradient = curvature.gradient
    if not np.isfinite(gradient).all():
        return None
    at_bound = objective.bounded & (point <= 0)
    pull = np.where(at_bound & movable, gradient, 0.0)
    entering = pull > 0
    if objective.jumps:
        entering &= best_of_each_run(pull)
    while damping < 1e12:
        try:
            free = movable & (~at_bound | entering)
            solve = curvature.solver(free, point, damping)
            step = solve(gradient[:, None])[:, 0]
        except NotPositiveDefiniteError:
            damping = max(10 * damping, 1e-6)
            continue
        leaving = entering & (step <= 0)
        if not leaving.any():
            return Direction(step, float(gradient @ step), damping, solve)
        entering &= ~leaving
    return None


def _within_bounds(objective: Objective, point: np.ndarray, move: Direction) -> np.ndarray:
    """The step with each jump that would cross zero held there, and the rest solved for again.

    Merely clipping them would undo the balance between neighbours, and force a short step.
    """
    step, done, held = move.step.copy(), np.zeros(len(point)), []  # type: ignore[var-annotated]
    loose = objective.bounded & ~objective.essential
    while len(crossing := np.flatnonzero(loose & (point + step < 0))) and len(held) < _MOST_HELD:
        shares = (point + done)[crossing] / (done - step)[crossing]
        j = crossing[shares.argmin()]
        response = move.solve(np.eye(len(point), 1, -j))[:, 0]
        for k, earlier in held:
            response -= earlier * response[k]
        if not response[j] > 0:
            break
        done += shares.min() * (step - done)
        held.append((j, response / response[j]))
        step -= held[-1][1] * (point + step)[j]
        step[j], loose[j] = -point[j], False
    return step


def _trials(objective: Objective, point: np.ndarray, step: np.ndarray) -> Iterator[np.ndarray]:
    """Ever shorter steps, among them the one that stops at the first bound."""
    falling = objective.bounded & ~objective.essential & (step < 0)
    reach = np.full(len(point), np.inf)
    reach[falling] = -point[falling] / step[falling]
    longest = np.abs(step[~objective.bounded]).max(initial=_LONGEST_STEP)
    lengths = _LONGEST_STEP / longest * 0.5 ** np.arange(30)
    if reach.min() < lengths[0]:
        lengths = np.sort(np.append(lengths, reach.min()))[::-1]
    shrinking = objective.essential & (step < 0)
    for length in lengths:
        trial = np.where(reach <= length, 0.0, point + length * step)
        # The same step to first order, but one that cannot cross zero.
        trial[shrinking] = point[shrinking] / (1 - length * step[shrinking] / point[shrinking])
        yield trial


def maximise(
    objective: Objective,
    start: np.ndarray,
    movable: np.ndarray | None = None,
    *,
    most: int | None = None,
) -> Ascent:
    """Maximise over the ``movable`` parameters (by default all), never going downhill."""
    movable = objective.movable if movable is None else movable & objective.movable
    point, history, damping = start, [objective.value(start)], 0.0
    for _ in range(min(most or _MOST_ITERATIONS, _MOST_ITERATIONS)):
        move = direction(objective, objective.curvature(point), point, movable, damping)
        if move is None:
            break
        rounding = 1e-14 * abs(history[-1])
        step = _within_bounds(objective, point, move) if objective.jumps else move.step
        trials = enumerate(_trials(objective, point, step))
        valued = ((halvings, trial, objective.value(trial)) for halvings, trial in trials)
        accepted = next((item for item in valued if item[2] >= history[-1] - rounding), None)
        if accepted is not None:
            _, point, value = accepted
            history.append(value)
        if move.gain < 1e-10 * objective.unit and (damping == 0 or move.damping > damping):
            return Ascent(point, history, True)
        if accepted is None and move.damping > 1e6:
            break
        if accepted is None or accepted[0] > 4:
            damping = max(10 * move.damping, 1e-3)
        else:
            damping = move.damping / 10 if move.damping > 1e-3 else 0.0
    return Ascent(point, history, False)
