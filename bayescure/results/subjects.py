"""The subjects and times that a prediction is for, and the limits on their number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.likelihood import Arrays, covariate_arrays
from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.design import Rows
from bayescure.errors import DataError, ModelError

MOST_STORED = 250_000_000
"""Numbers held at once, such as draws x subjects x times: 2 GB."""
MOST_COMPUTED = 20_000_000_000
"""Numbers computed, a chunk at a time, for one request: some minutes."""
MOST_TABLE_ROWS = 10_000_000


def check_size(what: str, size: float, most: int, way_out: str) -> None:
    if size > most:
        raise ModelError(f"{what} is {size:,.0f}, over the limit of {most:,}. {way_out}")


@dataclass(frozen=True)
class Subjects:
    """Encoded covariates, with each distinct row kept once."""

    frame: pd.DataFrame
    """The model's columns of the rows that were asked for."""
    arrays: Arrays
    distinct: int
    which: np.ndarray
    """The distinct row of each subject."""

    def slice(self, rows: slice) -> tuple[Arrays, int]:
        chosen = {name: array[..., rows] for name, array in self.arrays.items()}
        return chosen, len(range(self.distinct)[rows])


def read_subjects(problem: Problem, newdata: Any, *, new_group: bool = False) -> Subjects:
    """Encode ``newdata``; by default, the analysed rows."""
    if new_group and not problem.groups:
        raise ModelError("new_group=True needs a group intercept, (1 | column), in a formula.")
    if newdata is None:
        frame, rows = problem.cohort.covariates, problem.rows
    else:
        frame = columns.as_frame(newdata, "newdata")
        if not len(frame):
            raise DataError("newdata has no rows.")
        rows = {p: d.encode(frame, with_groups=not new_group) for p, d in problem.designs.items()}
    if new_group:
        first = np.zeros(len(frame), dtype=np.int64)
        rows = {
            part: Rows(rows[part].matrix, dict.fromkeys(design.groups, first))
            for part, design in problem.designs.items()
        }
    names = dict.fromkeys(
        name
        for design in problem.designs.values()
        for name in (*design.parsed.variables, *(() if new_group else design.groups))
    )
    used = pd.DataFrame({name: columns.find(frame, name).array for name in names}, frame.index)
    arrays = covariate_arrays(rows)
    stacked = np.vstack([np.zeros(len(frame)), *arrays.values()])
    _, first, which = np.unique(stacked, axis=1, return_index=True, return_inverse=True)
    distinct = {name: array[..., first] for name, array in arrays.items()}
    return Subjects(used, distinct, len(first), which.ravel())


def read_times(values: Any, argument: str, *, finite: bool = False) -> np.ndarray:
    try:
        times = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    valid = (times >= 0) & (np.isfinite(times) | (not finite))
    if times.ndim != 1 or not len(times) or not valid.all():
        raise ModelError(
            f"{argument} must be {'finite ' * finite}times of 0 or more, in the outcome's unit; "
            f"got {values!r}."
        )
    return times


def read_time(value: Any, argument: str) -> float | None:
    if value is None:
        return None
    times = read_times(value, argument, finite=True)
    if len(times) > 1:
        raise ModelError(f"{argument} must be one time, not {len(times)}.")
    return float(times[0])
