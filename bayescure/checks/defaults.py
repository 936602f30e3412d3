"""What is contrasted, in a report or a sensitivity analysis, if the user does not say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescure.core.problem import Problem
from bayescure.errors import ModelError
from bayescure.results.estimands.groups import MOST_GROUPS


class Contrasted(NamedTuple):
    """A variable, the values of it that are compared, and the time by which risks are taken."""

    variable: str
    values: Sequence[Any] | None
    time: float | None


def covariates_of(problem: Problem) -> list[str]:
    """In the formulas' order."""
    names = (name for design in problem.designs.values() for name in design.parsed.variables)
    return list(dict.fromkeys(names))


def first_grouping(problems: Sequence[Problem]) -> str | None:
    """The first covariate that splits the cohort into a few groups."""
    for problem in problems:
        for name in covariates_of(problem):
            column = problem.cohort.covariates[name]
            if column.nunique() <= (2 if column.dtype.kind == "f" else MOST_GROUPS):
                return name
    return None


def contrast_time(problem: Problem) -> float | None:
    """Without cure everyone has the event in the end, so risks are compared at the last one."""
    return problem.observations.last_event if problem.specification.family == "none" else None


def contrasted_values(problems: Sequence[Problem], variable: str) -> list[float] | None:
    """A continuous covariate's quartiles, or its extremes if those coincide; None for groups."""
    cohort = next((p for p in problems if variable in p.cohort.covariates), problems[0]).cohort
    column = cohort.covariates.get(variable)
    if column is None or column.dtype.kind != "f" or column.nunique() <= 2:
        return None
    low, high = cohort.quantiles(column.to_numpy(), [0.25, 0.75])
    low, high = (low, high) if low < high else (column.min(), column.max())
    digits = 2 - int(np.floor(np.log10(high - low)))
    return np.clip(np.round([low, high], digits), column.min(), column.max()).tolist()


def contrasted(
    problems: Sequence[Problem], contrast: str | None, values: Any
) -> tuple[str | None, Any]:
    """The variable and the values that the user named, or else the defaults."""
    if contrast is None and values is not None:
        raise ModelError("values are those of a covariate: name it with contrast=.")
    variable = contrast or first_grouping(problems)
    if variable is not None and values is None:
        values = contrasted_values(problems, variable)
    return variable, values
