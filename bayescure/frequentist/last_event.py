"""What an NPMLE's curve does at its last event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayescure.core.backend import NUMPY
from bayescure.core.baselines.steps import StepBasis, with_infinite_last_jump
from bayescure.core.curves import Curves
from bayescure.core.families import LINKS
from bayescure.core.fits import Optimum
from bayescure.core.layout import layout_of, unpack
from bayescure.core.problem import Problem
from bayescure.frequentist.run import Run

_TOLERATED_DROP = 0.75
"""In standard errors of a subject's cure probability."""


def ends_all(problem: Problem) -> bool:
    return isinstance(problem.basis, StepBasis) and problem.basis.ends_all


def with_fatal_last_jump(problem: Problem) -> Problem:
    """If nobody outlasts the last interval, a promotion-time curve falls to 0 there."""
    basis = problem.basis
    if not (isinstance(basis, StepBasis) and basis.bounded) or basis.opens is None:
        return problem
    is_interval = basis.opens[-1] < basis.times[-1]
    outlasted = problem.observations.known_survivors(basis.times[-1:])[0]
    if outlasted or not is_interval or len(basis.times) == 1:
        return problem
    return replace(problem, basis=with_infinite_last_jump(basis))


def without_final_drop(optimum: Optimum, run: Run) -> Optimum:
    """Keep a mixture's curve level after the last event, if it would otherwise drop far.

    The likelihood takes whoever outlasts the last event for cured, so the fit's remaining uncured
    drop out at once, though no event shows it. Usually they are a fraction of one event, and the
    cure is 1 - p, as in other software. But in a group that is followed less long they can be many.
    """
    problem, basis = optimum.problem, optimum.problem.basis
    if run.solve is None or not isinstance(basis, StepBasis) or basis.bounded:
        return optimum
    layout, arrays = layout_of(problem), problem.arrays()
    if problem.observations.last_event > basis.times[-1]:
        return optimum  # The last jump is infinite, and its events are the drop.
    curves = Curves(problem, unpack(layout, optimum.point[None]), arrays, len(problem.cohort))
    at_last, cured = curves.survival(np.array([basis.times[-1], np.inf]))[0].T
    if (at_last - cured <= _TOLERATED_DROP * _cure_errors(run)).all():
        return optimum
    return replace(optimum, problem=replace(problem, basis=replace(basis, stays_level=True)))


def _cure_errors(run: Run) -> np.ndarray:
    """The standard error of each row's 1 - p."""
    assert run.solve is not None
    problem, place = run.objective.problem, run.objective.layout["incidence"]
    design = problem.arrays()["incidence"]
    covariance = run.solve(np.eye(len(run.point), place.stop))[place]
    if not problem.cohort.counted:
        covariance = covariance * run.objective.unit
    predictor, error = run.point[place] @ design, np.sqrt(((covariance @ design) * design).sum(0))
    link = LINKS[problem.specification.link]
    with np.errstate(over="ignore", divide="ignore"):  # A risk of 0 or 1 to the last digit.
        low, high = (expit(link(NUMPY, predictor + side * error)) for side in (-1, 1))
    return (high - low) / 2
