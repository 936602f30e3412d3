"""Splitting the analysed rows into a few groups, for curves and checks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.cohort import Cohort
from bayescure.data.covariates import read_covariate
from bayescure.errors import DataError, ModelError, suggest

MOST_GROUPS = 8
"""As many as a plot has colours."""


def _column(cohort: Cohort, by: str, subject: str | None) -> pd.Series:
    if not isinstance(by, str):
        raise ModelError("by is the name of a column, given as text.")
    if by in cohort.covariates:
        return cohort.covariates[by]
    frame = cohort.source.frame if cohort.source else cohort.covariates
    rows = cohort.source.rows if cohort.source else slice(None)
    if cohort.source and subject is not None and columns.has(frame, by):
        values = columns.find(frame, by).groupby(columns.find(frame, subject).to_numpy())
        if (values.nunique() > 1).any():
            raise ModelError(f"{by!r} changes within a subject, so by needs it in a formula.")
    try:
        column = columns.find(frame, by).iloc[rows]
    except DataError as error:
        if cohort.source and cohort.source.is_whole:
            raise ModelError(f"by must be a column of the data. {error}") from None
        raise ModelError(
            "A saved fit holds only the columns that the formulas use, as does a pickled one, so "
            f"by must be one of them. {suggest(by, frame.columns)}"
        ) from None
    return read_covariate(column, as_category=False, notes=[])


class Group(NamedTuple):
    name: str
    """As tables have it, in the data's own names."""
    label: str
    """As plots and reports have it."""
    rows: np.ndarray


def split(problem: Problem, by: str | None, most: int = MOST_GROUPS) -> list[Group]:
    """A group for each value of a column, or for each third of a number."""
    cohort, labels = problem.cohort, problem.specification.labels
    if by is None:
        return [Group("all", "Everyone", np.arange(len(cohort)))]
    column = _column(cohort, by, problem.specification.outcome.id)
    empty, numeric = column.isna().to_numpy(), column.dtype.kind == "f"

    def described(words: str, rows: np.ndarray) -> Group:
        return Group(f"{by} {words}", f"{labels.column(by)} {words}", rows)

    if column.nunique() <= (MOST_GROUPS if numeric else most):
        found = [
            Group(f"{by} = {columns.label(v)}", labels.level(by, v), np.flatnonzero(column == v))
            for v in column.dropna().drop_duplicates().sort_values()
        ]
    elif numeric:
        known, numbers = np.flatnonzero(~empty), column.to_numpy()
        cuts = cohort.take(known).quantiles(numbers[known], [1 / 3, 2 / 3])
        thirds = np.searchsorted(cuts, numbers[known])
        each = [known[thirds == third] for third in np.unique(thirds)]
        found = [described(f"{numbers[r].min():.4g} to {numbers[r].max():.4g}", r) for r in each]
    else:
        raise ModelError(f"by takes at most {most} categories; {by!r} has more.")
    return [*found, described("missing", np.flatnonzero(empty))] if empty.any() else found


def groups_of(problem: Problem, by: str | None, most: int = MOST_GROUPS) -> dict[str, np.ndarray]:
    """Row positions by each group's name."""
    return {group.name: group.rows for group in split(problem, by, most)}


def labelled_groups(problem: Problem, by: str | None) -> dict[str, np.ndarray]:
    """Row positions by each group's label, unless two have the same."""
    groups = split(problem, by)
    labelled = {group.label: group.rows for group in groups}
    return labelled if len(labelled) == len(groups) else groups_of(problem, by)


def row_choosers(
    problem: Problem, by: str | None, most: int = MOST_GROUPS
) -> dict[str, Callable[[Problem], np.ndarray]]:
    """For each group, what finds its rows: in this problem, or in another imputation of it."""
    groups = groups_of(problem, by, most)

    def chooser(place: int) -> Callable[[Problem], np.ndarray]:
        def rows(other: Problem) -> np.ndarray:
            same = (
                other is problem
                or by is None
                or not (other.cohort.source or by in other.cohort.covariates)
            )
            found = groups if same else groups_of(other, by, most)
            if len(found) != len(groups):
                raise ModelError(f"The fits do not all have the same groups of {by!r}.")
            return list(found.values())[place]

        return rows

    return {label: chooser(place) for place, label in enumerate(groups)}
