"""`to_pymc()`: the model with the user's names, units and order of subjects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescure.bayes import outcome
from bayescure.bayes.graph import data_name, declare, flattened, prior_data, weighted_terms
from bayescure.bayes.symbolic import random_variable
from bayescure.bayes.tensors import TENSORS
from bayescure.bayes.traces import DIGEST, as_numbers, digests
from bayescure.core.backend import Parameters
from bayescure.core.layout import layout_of
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.core.variables import to_parameters, variables
from bayescure.data import columns, life_table
from bayescure.data.external import read_counts
from bayescure.data.observations import Kind

TIME = "outcome_time"
_RESERVED = ("incidence", "latency", "risk", "shape", "baseline", "outcome", "external", "entry")


def _covariate_names(problem: Problem) -> dict[str, str]:
    """Each covariate's node has its own name, unless that could be one of the model's."""
    taken = {v.name for v in variables(problem)} | {*_RESERVED, "subject", "row", "chain", "draw"}

    def node(name: str) -> str:
        clashes = name in taken - {"entry"} or name.startswith("outcome_") or name.endswith("_term")
        return data_name(f"data_{name}" if clashes or ":" in name else name).replace(":", "_")

    return {name: node(name) for name in problem.cohort.covariates}


def _dimension(problem: Problem) -> str:
    return "subject" if problem.cohort.subjects is None else "row"


def _through_coefficients(problem: Problem, parameters: Parameters, own: str) -> Parameters:
    """Name each coefficient, and make the likelihood depend on it, so that `pm.do` can set it."""
    model = pm.modelcontext(None)
    model.add_coord(f"{own}baseline_term", [str(i) for i in range(problem.basis.size)])
    parameters["baseline"] = pm.Deterministic(
        "baseline", parameters["baseline"], dims=f"{own}baseline_term"
    )
    for part, slopes in problem.terms.slopes.items():
        if not (names := slopes.names):
            continue
        model.add_coord(f"{own}{part}_term", names)
        value = slopes.vector(TENSORS, parameters)
        if not slopes.has_direct_coefficients:
            pm.Deterministic(part, value, dims=f"{own}{part}_term")
            continue
        each = [pm.Deterministic(data_name(f"{part}:{n}"), value[i]) for i, n in enumerate(names)]
        value = pm.Deterministic(part, pt.stack(each), dims=f"{own}{part}_term")
        parameters = parameters | slopes.with_vector(TENSORS, value, parameters)
    return parameters


def _external(problem: Problem, parameters: Parameters) -> None:
    assert problem.specification.external is not None
    start, stop, at_risk, alive = read_counts(problem.specification.external)
    survivors = problem.outside.taken(np.arange(len(start)), np.ones(len(start)))
    likelihood = build_likelihood(survivors)
    arrays = {name: pt.as_tensor(array) for name, array in flattened(likelihood).items()}
    terms = weighted_terms(TENSORS, likelihood, arrays, parameters)
    logs = pt.concatenate([*terms.values(), pt.zeros(1)])[likelihood.positions]
    if (rates := survivors.cohort.background) is not None:
        logs = logs - rates * (stop - start)
    pm.modelcontext(None).add_coord("external_row", np.arange(len(start)))
    pm.Binomial(
        "external",
        at_risk.astype(int),
        pt.exp(logs),
        observed=alive.astype(int),
        dims="external_row",
    )


def add_model(
    problem: Problem,
    follow_up: np.ndarray,
    shared: pm.Model | None = None,
    ended: np.ndarray | None = None,
) -> None:
    """Declare it in the current model. Covariates go in ``shared``, for several causes to use."""
    model, along, found = pm.modelcontext(None), _dimension(problem), variables(problem)
    model.add_coord(along, np.arange(len(problem.cohort)))
    own = f"{model.prefix}::" if model.prefix else ""  # Causes may differ in their terms.
    fixed = {name: pt.as_tensor(array) for name, array in prior_data(problem, found).items()}
    parameters = to_parameters(TENSORS, problem, declare(found, fixed, own), fixed)
    parameters = _through_coefficients(problem, parameters, own)
    data = {
        name: pm.Data(name, array, dims=(along,) if array.ndim == 1 else None)
        for name, array in outcome.own_columns(problem, follow_up, ended).items()
    }
    nodes, root = _covariate_names(problem), shared or model
    for name, node in nodes.items():
        if node not in root.named_vars:
            values = as_numbers(problem.cohort.covariates[name])
            pm.Data(node, values, dims=(along,), model=root)
        data[node] = root.named_vars[node]
    pm.Data(DIGEST, np.array([*digests(problem).values()]))
    packed = pt.concatenate([parameters[name] for name in layout_of(problem)])
    definition = outcome.Outcome(problem, list(data), list(nodes))
    exits = random_variable(definition, [packed, *data.values()], (data[outcome.ENTRY].shape[0],))
    observed = pm.Data(TIME, problem.observations.exit, dims=(along,))
    model.register_rv(exits, "outcome", observed=observed, dims=(along,))
    if problem.specification.external is not None:
        _external(problem, parameters)


def labelled_model(problem: Problem, follow_up: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        add_model(problem, follow_up)
    return model


def new_data(problem: Problem, newdata: Any) -> dict[str, Any]:
    """The arguments of `pm.set_data`, for subjects who are followed from the origin to the end."""
    frame, rows = columns.as_frame(newdata, "newdata"), problem.observations
    size, end = len(frame), rows.threshold or rows.end_of_follow_up
    entry = problem.specification.outcome.entry
    found = {outcome.ENTRY: np.full(size, rows.origin)}
    if entry is not None and columns.has(frame, entry):
        given = columns.numbers(columns.find(frame, entry))
        bad = ~((given >= 0) & (given < end))
        columns.refuse(given, bad, f"is not a time before {end:g}", "Correct it, or leave it out.")
        found[outcome.ENTRY] = np.maximum(given.to_numpy(), rows.origin)
    found |= {outcome.CENSORED_AT: np.full(size, end), TIME: np.full(size, end)}
    if rows.has(Kind.WINDOW):
        found[outcome.WINDOW] = np.zeros(size)
    if problem.specification.weights is not None:
        found[outcome.WEIGHT] = np.ones(size)
    if problem.life_table is not None:
        found[outcome.LIVES] = life_table.match(problem.life_table, frame)
    elif isinstance(name := problem.specification.background_hazard, str):
        found[outcome.BACKGROUND] = columns.numbers(columns.find(frame, name)).to_numpy()
    nodes = _covariate_names(problem)
    for design in problem.designs.values():
        for name in (*design.parsed.variables, *design.groups):
            found[nodes[name]] = as_numbers(design.read(frame, name))
    return {"new_data": found, "coords": {_dimension(problem): np.arange(size)}}
