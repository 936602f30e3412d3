"""The mode of the PyMC model, with the normal approximation's covariance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescure import _compat
from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.bayes.graph import Blueprint, build_model
from bayescure.bayes.search import loss_of, lowest_point
from bayescure.bayes.tensors import Interpreted
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Optimum, library_versions
from bayescure.core.layout import from_axes, layout_of, pack, unpack
from bayescure.core.priors.numerical import bounded, unbounded
from bayescure.core.priors.prior import law_of, support_of
from bayescure.core.priors.variable import Variable
from bayescure.core.problem import Problem
from bayescure.core.remedies import likelihood_calls, posterior_call
from bayescure.core.starts import other_starts
from bayescure.core.variables import from_pieces, unconstrain
from bayescure.core.verdicts import runaway_warning
from bayescure.errors import ConvergenceWarning, CureWarning, IdentifiabilityWarning, ModelError

_MOST_PARAMETERS = 2000
"""The curvature takes two gradients a parameter, and a dense matrix of them all."""


def _free(found: list[Variable]) -> list[tuple[str, Any, int]]:
    """Each free variable of the PyMC model, with its first prior and its size."""
    return [(name, v.priors[at[0]], len(at)) for v in found for name, at in v.pieces().items()]


def points_at(found: list[Variable], positions: np.ndarray) -> np.ndarray:
    """Our unconstrained points, at values of the PyMC model's free variables laid end to end."""
    pieces, start, positive = {}, 0, {v.name for v in found if v.positive}
    for name, prior, size in _free(found):
        ends = support_of(prior) if prior else (0 if name in positive else -np.inf, np.inf)
        pieces[name], start = bounded(positions[:, start : start + size], *ends)[0], start + size
    return unconstrain(found, from_pieces(found, pieces))


def log_density(
    blueprint: Blueprint, *, jacobian: bool
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The PyMC model's log density and gradient, at one of the positions of `points_at`."""
    model = build_model(blueprint, Interpreted())
    values = model.value_vars
    logp = model.logp(jacobian=jacobian)
    slopes: Any = pt.grad(logp, values)
    gradient = pt.concatenate([slope.ravel() for slope in slopes])
    # A few hundred evaluations do not repay compiling to machine code.
    function = pytensor.function(values, [logp, gradient], mode=_compat.interpreted())
    shapes = [model.values_to_rvs[value].type.shape for value in values]
    cuts = np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1]

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        pieces = np.split(point, cuts)
        with np.errstate(all="ignore"):  # The optimiser may try an impossible point.
            value, slope = function(*map(np.reshape, pieces, shapes))
        return float(value), slope

    return evaluate


def _starts(problem: Problem, found: list[Variable]) -> list[np.ndarray]:
    """Zero, or the median of a prior that has its own variable; and then the other starts."""
    usual = {
        name: np.array([unbounded(law_of(prior).ppf(0.5), *support_of(prior))])
        if name.startswith("prior_")
        else np.zeros(count)
        for name, prior, count in _free(found)
    }
    moves = [{}, *(start.by_variable(problem) for start in other_starts(problem))]
    starts = [np.concatenate([v + move.get(k, 0.0) for k, v in usual.items()]) for move in moves]
    if problem.specification.entry_model == "gengamma":
        for start in starts:
            start[-1] = 1.0  # The skew, whose formula has a hole at exactly 0.
    return starts


def _other_methods(problem: Problem) -> str:
    calls = likelihood_calls(problem.specification, problem.cohort)
    return f"Use {' or '.join([*calls, posterior_call(problem.specification)])}."


def find_mode(problem: Problem) -> Optimum:
    """Maximise the density of the variables themselves, with no Jacobian."""
    if problem.shrunk:
        raise ModelError(
            "A horseshoe prior has no useful mode: its density is infinite at no effect. Use fit()."
        )
    blueprint, layout = Blueprint.of(problem), layout_of(problem)
    size = sum(variable.size for variable in blueprint.variables)
    if size > _MOST_PARAMETERS:
        raise ModelError(
            f"map() takes at most {_MOST_PARAMETERS:,} parameters and this model has {size:,}. "
            f"{_other_methods(problem)}"
        )
    loss = loss_of(log_density(blueprint, jacobian=False))
    point = lowest_point(loss, _starts(problem, blueprint.variables))
    moves = 1e-5 * np.eye(size)
    information = np.array([loss(point + m)[1] - loss(point - m)[1] for m in moves]) / 2e-5
    sizes, axes = np.linalg.eigh((information + information.T) / 2)

    def packed(points: np.ndarray) -> np.ndarray:
        return pack(layout, parameter_draws(problem, points_at(blueprint.variables, points)))

    # A baseline coefficient or a roughness at zero is a flat direction that moves nothing else.
    firm = sizes > 1e-4
    best, carried = packed(point[None])[0], axes.T @ (packed(point + moves) - packed(point - moves))
    carried = from_axes(problem, carried.T / 2e-5, back=True).T
    covariance = (carried[firm].T / sizes[firm]) @ carried[firm]
    gain = ((loss(point)[1] @ axes[:, firm]) ** 2 / sizes[firm]).sum()
    failure = runaway_warning(problem, layout, (carried[~firm] ** 2).sum(axis=0) > 0.01)
    if failure is None and not (gain < 1e-4 and sizes.min() > -1e-3):
        failure = ConvergenceWarning(
            "The search for the mode did not converge, so these are not the estimates. "
            f"{_other_methods(problem)}",
            see=Section.OPTIMISER,
        )
    notes: list[CureWarning] = [failure] if failure else []
    if pooled := problem.terms.needing_prior:
        notes.append(
            IdentifiabilityWarning(
                f"At a joint mode the spread of the {pooled.title} is overstated and they are "
                f"barely pooled. Use {syntax.method('fit')} for anything you report.",
                see=Section.OPTIMISER,
            )
        )
    return Optimum(
        problem,
        best,
        covariance * (np.nan if failure else 1.0),
        float(blueprint.likelihood.total(unpack(layout, best))),
        failure is None,
        {
            "method": "map",
            "algorithm": "L-BFGS",
            "variance": "information",
            "versions": library_versions(),
        },
        notes=tuple(notes),
    )
