"""The subjects and times that a prediction is for, and the limits on their number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.core.terms.base import Arrays
from bayescure.data import columns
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
    """Covariates encoded for each of several problems, with each distinct row kept once."""

    frame: pd.DataFrame
    """The models' columns of the rows that were asked for."""
    arrays: list[Arrays]
    distinct: int
    which: np.ndarray
    """The distinct row of each subject."""

    def slice(self, rows: slice) -> tuple[list[Arrays], int]:
        chosen = [{name: a[..., rows] for name, a in each.items()} for each in self.arrays]
        return chosen, len(range(self.distinct)[rows])


def encoded(frame: pd.DataFrame, arrays: list[Arrays]) -> Subjects:
    which = np.zeros(len(frame), dtype=np.int64)
    for line in (line for each in arrays for a in each.values() for line in np.atleast_2d(a)):
        codes, values = pd.factorize(line)
        which = pd.factorize(which * len(values) + codes)[0]
    first = np.unique(which, return_index=True)[1]
    distinct = [{name: array[..., first] for name, array in each.items()} for each in arrays]
    return Subjects(frame, distinct, len(first), which)


def read_subjects(
    problems: Sequence[Problem], newdata: Any, *, new_group: bool = False
) -> Subjects:
    """Encode ``newdata``; by default, each problem's own analysed rows."""
    if new_group and not any(problem.terms.by_group for problem in problems):
        raise ModelError(
            "new_group=True needs a random effect, such as (1 | column), in a formula."
        )
    if newdata is None:
        frames = [problem.cohort.covariates for problem in problems]
    elif len(frame := columns.as_frame(newdata, "newdata")):
        frames = [frame] * len(problems)
    else:
        raise DataError("newdata has no rows.")
    arrays = [
        problem.arrays() if newdata is None and not new_group else problem.encode(frame, new_group)
        for problem, frame in zip(problems, frames, strict=True)
    ]
    shown: dict[str, pd.Series] = {}
    for problem, frame in zip(problems, frames, strict=True):
        for design in problem.designs.values():
            for name in (*design.parsed.variables, *(() if new_group else design.groups)):
                column = columns.find(frame, name).reset_index(drop=True)
                if not shown.setdefault(name, column).equals(column):  # Imputed values differ.
                    shown[name] = shown[name].where(shown[name].to_numpy() == column.to_numpy())
    return encoded(pd.DataFrame({n: c.array for n, c in shown.items()}, frames[0].index), arrays)


def read_path(problem: Problem, path: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """One subject's rows in order of time, and when each starts."""
    frame, outcome = columns.as_frame(path, "path"), problem.specification.outcome
    if outcome.entry is None:
        raise ModelError("A path needs a model whose Outcome has entry=, to say where rows start.")
    if (
        outcome.id
        and columns.has(frame, outcome.id)
        and columns.find(frame, outcome.id).nunique() > 1
    ):
        raise DataError(f"A path is one subject's rows, but {outcome.id!r} has several values.")
    starts = columns.numbers(columns.find(frame, outcome.entry))
    remedy = "Each row of a path holds from its own start until the next row's."
    columns.refuse(
        starts, ~np.isfinite(starts) | starts.duplicated(), "is empty or repeats", remedy
    )
    order = np.argsort(starts.to_numpy())
    times = starts.to_numpy()[order]
    if outcome.resolution and outcome.rounding == "down":  # As the cohort's own rows were read.
        times = times + outcome.resolution / 2 * np.isclose(
            (times / outcome.resolution).round(6) % 1, 0
        )
    return frame.iloc[order], times


def read_times(values: Any, argument: str, *, finite: bool = False) -> np.ndarray:
    try:
        times = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    valid = (times >= 0) & (np.isfinite(times) | (not finite))
    if times.ndim != 1 or not len(times) or not valid.all():
        wanted = "finite times" if finite else "times"
        raise ModelError(
            f"{argument} must be {wanted} of 0 or more, in the outcome's unit; got {values!r}."
        )
    return times


def read_time(value: Any, argument: str) -> float | None:
    if value is None:
        return None
    times = read_times(value, argument, finite=True)
    if len(times) > 1:
        raise ModelError(f"{argument} must be one time, not {len(times)}.")
    return float(times[0])
