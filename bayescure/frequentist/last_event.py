"""What an NPMLE's curve does at its last event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescure.core.baselines.steps import StepBasis, with_infinite_last_jump
from bayescure.core.curves import Curves
from bayescure.core.fits import Optimum
from bayescure.core.layout import layout_of, unpack
from bayescure.core.likelihood import covariate_arrays
from bayescure.core.problem import Problem
from bayescure.errors import IdentifiabilityWarning
from bayescure.frequentist.run import Run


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


def drop_in_errors(optimum: Optimum, run: Run) -> tuple[float, float]:
    problem = optimum.problem
    parameters = unpack(layout_of(problem), optimum.point[None])
    curves = Curves(problem, parameters, covariate_arrays(problem.rows), len(problem.cohort))
    at_last, cured = curves.survival(np.array([problem.basis.breaks[-1], np.inf]))[0].T
    drop = at_last - cured
    return drop


def without_final_drop(optimum: Optimum, run: Run) -> Optimum:
    return optimum
