"""The PyMC model. Its data and its priors' arguments are all `pm.Data`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescure.core.backend import Backend, Value
from bayescure.core.coefficients import part_coefficients, term_names
from bayescure.core.likelihood import Arrays, Likelihood, build_likelihood
from bayescure.core.priors.prior import location_name
from bayescure.core.problem import Problem
from bayescure.core.variables import Variable, constants, to_parameters, variables


class _Tensors(Backend):
    lib = pt

    def softplus(self, x: Value) -> Value:
        return pt.softplus(x)

    def log_normal_cdf(self, x: Value) -> Value:
        return pt.log(pt.erfc(-x / np.sqrt(2)) / 2)

    def constant(self, x: Value) -> Value:
        return disconnected_grad(x)


class _Interpreted(_Tensors):
    def softplus(self, x: Value) -> Value:
        """Uncompiled, PyTensor's own softplus loops over the rows in Python."""
        shift = self.constant(pt.maximum(x, 0))
        return shift + pt.log(pt.exp(-shift) + pt.exp(x - shift))


TENSORS = _Tensors()


@dataclass(frozen=True)
class Blueprint:
    """A problem as the graph sees it: likelihood blocks and random variables."""

    problem: Problem
    likelihood: Likelihood
    variables: list[Variable]

    @classmethod
    def of(cls, problem: Problem, *, collapse: bool = True) -> Blueprint:
        return cls(problem, build_likelihood(problem, collapse=collapse), variables(problem))

    def data(self) -> dict[str, np.ndarray]:
        named = constants(self.problem)
        for prefix, arrays in _array_sets(self.likelihood).items():
            named |= {_data_name(prefix, name): array for name, array in arrays.items()}
        for variable in self.variables:
            named |= _prior_data(variable)
        return named


def _array_sets(likelihood: Likelihood) -> dict[str, Arrays]:
    blocks = {kind.name.lower(): block for kind, block in likelihood.blocks.items()}
    return blocks | {"quadrature": likelihood.nodes}


def _data_name(prefix: str, name: str) -> str:
    return f"{prefix}_{name}".replace("/", "_")


def _distributions(variable: Variable) -> dict[str, list[int]]:
    """The variable's elements, grouped by the distribution of their priors."""
    groups: dict[str, list[int]] = {}
    for position, prior in enumerate(variable.priors):
        if prior is not None:
            groups.setdefault(prior.distribution, []).append(position)
    return groups


def _prior_data(variable: Variable) -> dict[str, np.ndarray]:
    named = {f"{variable.name}_shift": factors for factors in variable.shifted_by.values()}
    for distribution, positions in _distributions(variable).items() if variable.keys else ():
        arguments = [p.parameters for i, p in enumerate(variable.priors) if p and i in positions]
        table = np.array([list(each.values()) for each in arguments]).T
        named[f"{variable.name}_{distribution}_prior"] = (
            table if variable.dimension else table[:, 0]
        )
    return named


def _random(variable: Variable, data: dict[str, Value], values: dict[str, Value]) -> Value:
    """Declare one variable in the current model, and return it as a vector."""
    name, groups = variable.name, _distributions(variable)
    shape = (variable.size,) if variable.dimension else ()
    if not groups:
        flat = pm.HalfFlat if variable.positive else pm.Flat
        return pt.atleast_1d(flat(name, shape=shape, dims=variable.dimension))
    if not variable.keys:
        return pm.Normal(name, shape=shape, dims=variable.dimension)
    pieces = []
    for distribution, positions in groups.items():
        table, prior = data[f"{name}_{distribution}_prior"], variable.priors[positions[0]]
        assert prior is not None
        arguments = {argument: table[i] for i, argument in enumerate(prior.parameters)}
        for slopes in variable.shifted_by:
            arguments[location_name(distribution)] += values[slopes] @ data[f"{name}_shift"]
        declare = getattr(pm, distribution)
        if len(groups) == 1:
            return pt.atleast_1d(declare(name, **arguments, shape=shape, dims=variable.dimension))
        pieces.append(declare(f"{name}_{distribution}", **arguments, shape=(len(positions),)))
    return pt.concatenate(pieces)[np.argsort(np.concatenate(list(groups.values())))]


def free_order(blueprint: Blueprint) -> np.ndarray:
    """For each element of the variables, its position among the model's free values."""
    order, start = [], 0
    for variable in blueprint.variables:
        grouped = [i for at in _distributions(variable).values() for i in at]
        order.append(start + np.argsort(grouped or np.arange(variable.size)))
        start += variable.size
    return np.concatenate(order)


def _log_density(value: Value, terms: Value) -> Value:
    return terms


def build_model(blueprint: Blueprint, *, labelled: bool = False) -> pm.Model:
    """The model, whose observed variable has one likelihood term for each row.

    ``labelled`` is for users: subjects in their own order, and coefficients in their own units.
    Without it the rows stay grouped by kind and nothing but the log density is in the graph.
    """
    problem, likelihood = blueprint.problem, blueprint.likelihood
    coords = {v.dimension: v.labels for v in blueprint.variables if v.dimension}
    # No argument can leave its bounds: Prior has checked them.
    with pm.Model(coords=coords, check_bounds=False) as model:
        data = {name: pm.Data(name, array) for name, array in blueprint.data().items()}
        values: dict[str, Value] = {}
        for variable in blueprint.variables:
            values[variable.name] = _random(variable, data, values)
        parameters = to_parameters(TENSORS, problem, values, data)
        shared = {
            prefix: {name: data[_data_name(prefix, name)] for name in arrays}
            for prefix, arrays in _array_sets(likelihood).items()
        }
        blocks = {kind: shared[kind.name.lower()] for kind in likelihood.blocks}
        symbolic = replace(likelihood, blocks=blocks, nodes=shared["quadrature"])
        terms = symbolic.terms(TENSORS if labelled else _Interpreted(), parameters)
        weighted = {kind: terms[kind] * block["weight"] for kind, block in blocks.items()}
        if not labelled:
            for kind, term in weighted.items():
                observed = blocks[kind]["weight"]
                pm.CustomDist(kind.name.lower(), term, logp=_log_density, observed=observed)
            return model
        model.add_coord("subject", np.arange(len(problem.cohort)))
        by_subject = pt.concatenate([*weighted.values(), pt.zeros(1)])[likelihood.positions]
        exits = problem.observations.exit
        pm.CustomDist("outcome", by_subject, logp=_log_density, observed=exits, dims="subject")
        for part in problem.designs:
            if names := term_names(problem, part):
                model.add_coord(f"{part}_term", names)
                value = part_coefficients(TENSORS, problem, part, parameters)
                pm.Deterministic(part, value, dims=f"{part}_term")
        model.add_coord("baseline_term", [str(i) for i in range(problem.basis.size)])
        pm.Deterministic("baseline", parameters["baseline"], dims="baseline_term")
    return model
