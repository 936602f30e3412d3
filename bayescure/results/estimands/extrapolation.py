"""Warning of a prediction for covariates far outside the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.core.problem import Problem
from bayescure.errors import DataWarning, emit

_SPLINES = ("bs(", "cr(", "cc(")
"""These have their own rules, and their own warnings, outside the data."""


def _numeric_columns(problems: Sequence[Problem]) -> dict[str, np.ndarray]:
    columns = {name: c for problem in problems for name, c in problem.cohort.covariates.items()}
    for design in (design for problem in problems for design in problem.designs.values()):
        for factor, names in design.parsed.factors.items():
            if factor.startswith(_SPLINES):
                columns = {name: c for name, c in columns.items() if name not in names}
    return {name: c.to_numpy() for name, c in columns.items() if c.dtype.kind == "f"}


def judge_covariates(problems: Sequence[Problem], asked: pd.DataFrame, *, subjects: bool) -> None:
    """Far is more than a standard deviation beyond the smallest or the largest value.

    If the rows are whole ``subjects``, one of zeros asks for the baseline and is meant; but not a 0
    among codes such as 1 and 2.
    """
    fitted = _numeric_columns(problems)
    asked = asked[[name for name in asked if name in fitted]].astype(float)
    for name, column in asked.items():
        seen, values = fitted[name], column.to_numpy()
        low, high, margin = seen.min(), seen.max(), seen.std()
        is_code = ((seen == low) | (seen == high)).all()
        values = values[asked.any(axis=1)] if subjects and not is_code else values
        far = np.unique(values[(values < low - margin) | (values > high + margin)])
        if len(far):
            shown = ", ".join(f"{value:g}" for value in far[:5])
            emit(
                DataWarning(
                    f"Column {name!r} is {shown} in this prediction, far outside the "
                    f"data, where it runs from {low:.6g} to {high:.6g}. The result only extends "
                    "the formula, and its interval does not allow for that. Check the value's "
                    "coding and unit, or predict only within that range.",
                    see=Section.EXTRAPOLATION,
                )
            )
