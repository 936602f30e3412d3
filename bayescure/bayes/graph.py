"""The PyMC model: its priors, and its likelihood on arrays that are prepared beforehand.

That is the form that `fit` and `map` compile. Its data and its priors' arguments are `pm.Data`, so
one compilation serves many fits. `bayes.labelled` is the same model as users meet it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescure.bayes.tensors import TENSORS
from bayescure.core.backend import Backend, Value
from bayescure.core.likelihood import Likelihood, build_likelihood
from bayescure.core.priors.laws import location_name, stretched
from bayescure.core.priors.prior import Prior, support_of, truncation
from bayescure.core.priors.variable import Variable
from bayescure.core.problem import Problem
from bayescure.core.terms.base import Arrays
from bayescure.core.variables import constants, to_parameters, variables
from bayescure.data.observations import Kind
from bayescure.errors import ModelError


def prior_data(problem: Problem, found: list[Variable]) -> dict[str, np.ndarray]:
    """The numbers that `declare` and `to_parameters` need."""
    named = constants(problem)
    for variable in found:
        named |= {f"{variable.name}_shift": factors for factors in variable.shifted_by.values()}
        for name, at in variable.pieces().items():
            if variable.keys and variable.priors[at[0]] and variable.is_direct(at[0]):
                priors: Any = variable.priors
                rows = (
                    stretched(priors[i].distribution, priors[i].parameters, variable.stretch[i])
                    for i in at
                )
                table = np.array([list(row.values()) for row in rows]).T
                named[f"{name}_prior"] = table if variable.dimension else table[:, 0]
    return named


def _unnamed(prior: Prior) -> Value:
    if prior.components:
        weights, parts = zip(*prior.components, strict=True)
        return pm.Mixture.dist(np.array(weights), [*map(_unnamed, parts)])
    arguments, bounds = truncation(prior)
    law = getattr(pm, prior.distribution).dist(**arguments)
    if not bounds:
        return law
    try:
        return pm.Truncated.dist(law, **bounds)
    except NotImplementedError:
        raise ModelError(f"PyMC cannot truncate a {prior.distribution}: it has no CDF.") from None


def _own(name: str, prior: Prior) -> Value:
    """A variable in the user's units, whose transform is `numerical.bounded`."""
    ends = [None if np.isinf(end) else end for end in support_of(prior)]
    transform = None if ends == [None, None] else pm.distributions.transforms.Interval(*ends)
    return pm.modelcontext(None).register_rv(_unnamed(prior), name, default_transform=transform)


def _random(variable: Variable, data: dict[str, Value], values: dict[str, Value]) -> Value:
    name, dims, first = variable.name, variable.dimension, variable.priors[0]
    shape = (variable.size,) if dims else ()
    if first is None:
        return (pm.HalfFlat if variable.positive else pm.Flat)(name, shape=shape, dims=dims)
    if not variable.keys:
        return getattr(pm, first.distribution)(name, **first.parameters, shape=shape, dims=dims)
    moves = (values[slopes] @ data[f"{name}_shift"] for slopes in variable.shifted_by)
    shift = sum(moves, variable.constant_shift)
    pieces = []
    for piece, at in variable.pieces().items():
        prior: Any = variable.priors[at[0]]
        if not variable.is_direct(at[0]):
            pieces.append(pt.atleast_1d(_own(piece, prior) * variable.stretch[at[0]] + shift))
            continue
        arguments = {key: data[f"{piece}_prior"][i] for i, key in enumerate(prior.parameters)}
        if variable.shifted_by or variable.constant_shift:
            arguments[location_name(prior.distribution)] += shift
        if piece == name:
            return getattr(pm, prior.distribution)(name, **arguments, shape=shape, dims=dims)
        pieces.append(getattr(pm, prior.distribution)(piece, **arguments, shape=(len(at),)))
    whole = pt.concatenate(pieces)[np.argsort(np.concatenate([*variable.pieces().values()]))]
    return pm.Deterministic(name, whole if dims else whole[0], dims=dims)


def declare(found: list[Variable], data: dict[str, Value], own: str = "") -> dict[str, Value]:
    """Put the variables in the current model, each returned as a vector. ``own`` marks its axes."""
    values: dict[str, Value] = {}
    for variable in found:
        if variable.dimension:
            variable = replace(variable, dimension=own + variable.dimension)
            pm.modelcontext(None).add_coord(variable.dimension, variable.labels)
        values[variable.name] = pt.atleast_1d(_random(variable, data, values))
    return values


def flattened(likelihood: Likelihood) -> Arrays:
    """Every array of a likelihood, under a name of its own."""
    sets = {kind.name.lower(): block for kind, block in likelihood.blocks.items()}
    return {
        f"{prefix}_{name}": array
        for prefix, arrays in (sets | {"quadrature": likelihood.nodes}).items()
        for name, array in arrays.items()
    }


def weighted_terms(
    xp: Backend, likelihood: Likelihood, arrays: Arrays, parameters: dict[str, Value]
) -> dict[Kind, Value]:
    """The likelihood's terms, with these in place of its `flattened` arrays."""
    blocks = {
        kind: {name: arrays[f"{kind.name.lower()}_{name}"] for name in block}
        for kind, block in likelihood.blocks.items()
    }
    nodes = {name: arrays[f"quadrature_{name}"] for name in likelihood.nodes}
    terms = replace(likelihood, blocks=blocks, nodes=nodes).by_block(xp, parameters)
    return {kind: terms[kind] * block["weight"] for kind, block in blocks.items()}


@dataclass(frozen=True)
class Blueprint:
    """A problem as the graph sees it: likelihood blocks and random variables."""

    problem: Problem
    likelihood: Likelihood
    variables: list[Variable]

    @classmethod
    def of(cls, problem: Problem) -> Blueprint:
        return cls(problem, build_likelihood(problem, collapse=True), variables(problem))

    def data(self) -> dict[str, np.ndarray]:
        return prior_data(self.problem, self.variables) | flattened(self.likelihood)


def data_name(name: str) -> str:
    return name.replace("/", "_")  # netCDF reserves the slash.


def build_model(blueprint: Blueprint, xp: Backend = TENSORS) -> pm.Model:
    """Identical rows are merged, and the rest stay grouped by kind."""
    # No argument can leave its bounds: Prior has checked them.
    with pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(data_name(name), array) for name, array in blueprint.data().items()}
        parameters = to_parameters(xp, blueprint.problem, declare(blueprint.variables, data), data)
        terms = weighted_terms(xp, blueprint.likelihood, data, parameters)
        pm.Potential("log_likelihood", sum(term.sum() for term in terms.values()))
    return model
