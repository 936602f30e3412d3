"""Warning of a prediction for covariates far outside the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.errors import DataWarning, emit, listing


def judge_covariates(problems: Sequence[Problem], asked: pd.DataFrame) -> None:
    """Far is more than a standard deviation beyond the smallest or the largest value."""
    fitted = {name: c for problem in problems for name, c in problem.cohort.covariates.items()}
    for name, column in asked.items():
        if name not in fitted or fitted[name].dtype.kind != "f":
            continue
        seen, values = fitted[name].to_numpy(), column.to_numpy(float)
        low, high, margin = seen.min(), seen.max(), seen.std()
        far = np.unique(values[(values < low - margin) | (values > high + margin)])
        if len(far):
            emit(
                DataWarning(
                    f"Column {name!r} is {listing(far, 5)} in this prediction, far outside the "
                    f"data, where it runs from {low:.6g} to {high:.6g}. The result only extends "
                    "the formula, and its interval does not allow for that. Check the value's "
                    "coding and unit, or choose one within that range."
                )
            )
