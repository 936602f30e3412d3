"""Splitting the analysed rows into a few groups, for curves and checks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.cohort import Cohort
from bayescure.data.covariates import read_covariate
from bayescure.data.labels import Labels, value_label
from bayescure.errors import DataError, ModelError, listing, suggest

MOST_GROUPS = 8
"""As many as a plot has colours."""

By: TypeAlias = str | Sequence[str] | None
RowChooser: TypeAlias = Callable[[Problem], np.ndarray]


def by_columns(by: By) -> list[str]:
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ModelError("by is the name of a column, given as text, or a list of such names.")
    return list(dict.fromkeys(names))


def data_column(cohort: Cohort, name: str, subject: str | None, argument: str = "by") -> pd.Series:
    """Any column of the user's table, for the analysed rows."""
    if name in cohort.covariates:
        return cohort.covariates[name]
    frame = cohort.source.frame if cohort.source else cohort.covariates
    rows = cohort.source.rows if cohort.source else slice(None)
    if cohort.source and subject is not None and columns.has(frame, name):
        values = columns.find(frame, name).groupby(columns.find(frame, subject).to_numpy())
        if (values.nunique() > 1).any():
            raise ModelError(
                f"{name!r} changes within a subject, so {argument} needs it in a formula."
            )
    try:
        column = columns.find(frame, name).iloc[rows]
    except DataError as error:
        if cohort.source and cohort.source.is_whole:
            raise ModelError(f"{argument} must be a column of the data. {error}") from None
        raise ModelError(
            "A saved fit holds only the columns that the formulas use, as does a pickled one, so "
            f"{argument} must be one of them. {suggest(name, frame.columns)}"
        ) from None
    return read_covariate(column, as_category=False, notes=[])


class Group(NamedTuple):
    name: str
    """As tables have it, in the data's own names."""
    label: str
    """As plots and reports have it, with its variable."""
    level: str
    """The label without its variable."""
    rows: np.ndarray


def references_of(problems: Sequence[Problem]) -> dict[str, Any]:
    """The reference levels that the formulas choose."""
    designs = [design for problem in problems for design in problem.designs.values()]
    chosen = [(name, design.reference(name)) for design in designs for name in design.levels]
    return {name: level for name, level in reversed(chosen) if level is not None}


@dataclass(frozen=True)
class Splitter:
    """How to split a cohort: a group for each value of a column, or each third of a number."""

    labels: Labels
    subject: str | None
    """The column that names the subjects, if they have several rows."""
    references: dict[str, Any]
    """The levels that come first."""
    most: int = MOST_GROUPS

    @classmethod
    def of(cls, problem: Problem, most: int = MOST_GROUPS) -> Splitter:
        specification = problem.specification
        return cls(specification.labels, specification.outcome.id, references_of([problem]), most)

    def __call__(self, cohort: Cohort, by: By) -> list[Group]:
        """With several columns, each combination that occurs."""
        if not (names := by_columns(by)):
            return [Group("all", "Everyone", "Everyone", np.arange(len(cohort)))]
        found = []
        for each in product(*(self._by_one(cohort, name) for name in names)):
            *words, rows = zip(*each, strict=True)
            if len(shared := reduce(np.intersect1d, rows)):
                name, label, level = map(", ".join, words)
                found.append(Group(name, label, level, shared))
            if len(found) > self.most and len(names) > 1:
                raise ModelError(
                    f"by takes at most {self.most} groups; {listing(names)} give more."
                )
        if len({group.label for group in found}) < len(found):
            return [group._replace(label=group.name, level=group.name) for group in found]
        return found

    def _by_one(self, cohort: Cohort, by: str) -> list[Group]:
        column, variable = data_column(cohort, by, self.subject), self.labels.column(by)
        empty, numeric = column.isna().to_numpy(), column.dtype.kind == "f"

        def described(words: str, rows: np.ndarray) -> Group:
            return Group(f"{by} {words}", f"{variable} {words}", words, rows)

        def of_value(value: Any) -> Group:
            level, rows = value_label(self.labels, by, value), np.flatnonzero(column == value)
            return Group(f"{by} = {columns.label(value)}", f"{variable} = {level}", level, rows)

        if column.nunique() <= (MOST_GROUPS if numeric else self.most):
            values = column.dropna().drop_duplicates().sort_values()
            found = [*map(of_value, sorted(values, key=lambda v: v != self.references.get(by)))]
        elif numeric:
            known, numbers = np.flatnonzero(~empty), column.to_numpy()
            cuts = cohort.take(known).quantiles(numbers[known], [1 / 3, 2 / 3])
            thirds = np.searchsorted(cuts, numbers[known])
            each = [known[thirds == third] for third in np.unique(thirds)]
            found = [
                described(f"{numbers[r].min():.4g} to {numbers[r].max():.4g}", r) for r in each
            ]
        else:
            raise ModelError(f"by takes at most {self.most} categories; {by!r} has more.")
        return [*found, described("missing", np.flatnonzero(empty))] if empty.any() else found


def split(problem: Problem, by: By) -> list[Group]:
    """For a plot or a report, with the reference level first."""
    return Splitter.of(problem)(problem.cohort, by)


def labelled_groups(problem: Problem, by: By) -> dict[str, np.ndarray]:
    """Row positions by each group's label."""
    return {group.label: group.rows for group in split(problem, by)}


def choosers(
    problem: Problem, by: By, splitter: Splitter, within: np.ndarray | None = None
) -> list[tuple[Group, RowChooser]]:
    """Each group, and what finds its rows in this problem or in another imputation of it.

    ``within`` limits them to some rows.
    """

    def groups_in(cohort: Cohort) -> list[Group]:
        if within is None:
            return splitter(cohort, by)
        return [each._replace(rows=within[each.rows]) for each in splitter(cohort.take(within), by)]

    groups = groups_in(problem.cohort)

    def rows(place: int, other: Problem) -> np.ndarray:
        has_columns = other.cohort.source or set(by_columns(by)) <= set(other.cohort.covariates)
        found = groups_in(other.cohort) if has_columns and other is not problem else groups
        if len(found) != len(groups):
            raise ModelError(f"The fits do not all have the same groups of {by!r}.")
        return found[place].rows

    return [(group, partial(rows, place)) for place, group in enumerate(groups)]


def labelled_choosers(problem: Problem, by: By) -> dict[str, RowChooser]:
    return {group.label: rows for group, rows in choosers(problem, by, Splitter.of(problem))}
