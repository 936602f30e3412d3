"""From the engines' centred and scaled parameters to the coefficients that users read."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.likelihood import spread_name
from bayescure.core.problem import Problem


def term_names(problem: Problem, part: str) -> list[str]:
    """A part's coefficients. The baseline stands for the latency's and shape's intercepts."""
    names = problem.designs[part].names
    return names if part in ("latency", "shape") else ["Intercept", *names]


def part_coefficients(xp: Backend, problem: Problem, part: str, parameters: Parameters) -> Value:
    """One part's coefficients per unit of each covariate, with the intercept at covariates 0."""
    design = problem.designs[part]
    if part == "shape" and problem.basis.is_tilted:  # The whole drift: the sum of a walk's steps.
        each = np.repeat(np.diag(1 / np.array(design.scale)), problem.basis.shape_terms, axis=0)
        return parameters[part] @ each
    if part in ("latency", "shape"):
        return parameters[part] / np.array(design.scale)
    if part == "incidence":
        at_means, scaled = parameters[part][..., :1], parameters[part][..., 1:]
    else:
        at_means = xp.log(parameters["baseline"].sum(axis=-1, keepdims=True))
        scaled = parameters.get(part)
    if not design.names:
        return at_means
    slopes = scaled / np.array(design.scale)
    intercept = at_means - (slopes * np.array(design.centre)).sum(axis=-1, keepdims=True)
    return xp.lib.concatenate([intercept, slopes], axis=-1)


def coefficients(
    xp: Backend, problem: Problem, parameters: Parameters
) -> dict[tuple[str, str], Value]:
    """Every row of the summary table, keyed by (part, term)."""
    rows: dict[tuple[str, str], Value] = {}
    for part, design in problem.designs.items():
        if names := term_names(problem, part):
            values = part_coefficients(xp, problem, part, parameters)
            rows |= {(part, name): values[..., i] for i, name in enumerate(names)}
        for column in design.groups:
            rows[part, f"sd({column})"] = parameters[spread_name(part, column)][..., 0]
    for i, name in enumerate(ENTRY_LAWS[problem.specification.entry_model or "uniform"]):
        value = parameters["entry"][..., i]
        unit = problem.basis.horizon if name == "scale" else 1.0
        rows["entry", name] = value if name == "skew" else unit * xp.exp(value)
    return rows


def with_coefficients(
    xp: Backend, problem: Problem, part: str, values: Value, parameters: Parameters
) -> Parameters:
    """The parameters at which `part_coefficients` gives these values."""
    design = problem.designs[part]
    slopes = values if part in ("latency", "shape") else values[1:]
    changed = {part: slopes * np.array(design.scale)} if design.names else {}
    if part in ("latency", "shape"):
        return parameters | changed
    at_means = values[:1] + (slopes @ np.array(design.centre) if design.names else 0.0)
    if part == "incidence":
        return parameters | {part: xp.lib.concatenate([at_means, *changed.values()])}
    shares = parameters["baseline"] / parameters["baseline"].sum()
    return parameters | changed | {"baseline": shares * xp.exp(at_means)}


def is_regression(problem: Problem, part: str, term: str) -> bool:
    """Whether a summary row is a regression coefficient, and so can be exponentiated."""
    return part in problem.designs and term in term_names(problem, part)
