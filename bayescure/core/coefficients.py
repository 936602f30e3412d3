"""From the engines' centred and scaled parameters to the coefficients that users read."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.likelihood import spread_name
from bayescure.core.problem import Problem


def term_names(problem: Problem, part: str) -> list[str]:
    """A part's coefficients. The latency has no intercept: its baseline takes that place."""
    names = problem.designs[part].names
    return names if part == "latency" else ["Intercept", *names]


def part_coefficients(xp: Backend, problem: Problem, part: str, parameters: Parameters) -> Value:
    """One part's coefficients per unit of each covariate, with the intercept at covariates 0."""
    design = problem.designs[part]
    if part == "latency":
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


def is_regression(problem: Problem, part: str, term: str) -> bool:
    """Whether a summary row is a regression coefficient, and so can be exponentiated."""
    return part in problem.designs and term in term_names(problem, part)
