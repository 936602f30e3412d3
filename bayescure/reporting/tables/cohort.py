"""Table 1: the cohort's characteristics and outcomes, by group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.competing import CompetingRisks
from bayescure.core.fits import is_pooled
from bayescure.core.problem import Problem
from bayescure.data.cohort import Cohort
from bayescure.data.labels import distinct, value_label
from bayescure.data.observations import Kind
from bayescure.data.weights import effective_size
from bayescure.errors import ModelError
from bayescure.models import problem_of
from bayescure.reporting import numbers
from bayescure.reporting.tables.paper_table import PaperTable, paper_table
from bayescure.results import description
from bayescure.results.batches.batch import HasBatch, batch_of
from bayescure.results.estimands.groups import (
    MOST_GROUPS,
    By,
    by_columns,
    data_column,
    references_of,
    split,
)
from bayescure.results.estimands.population_checks import changing
from bayescure.results.shrunk import unlisted_columns

_MOST_LEVELS = 20
"""A covariate with more is shown by their number, so that the table fits a page."""
_QUARTILES, _MISSING = "median (quartiles)", "missing"

Cells = dict[tuple[str, str], str]


@dataclass(frozen=True)
class _Characteristic:
    """Something known of each row before its follow-up."""

    label: str
    values: pd.Series
    levels: dict[str, Any] | None
    """Each category by its label; None for a measurement."""
    is_missing: np.ndarray

    def cells(self, rows: np.ndarray, counts: np.ndarray) -> Cells:
        known = rows[~self.is_missing[rows]]
        values, weights = self.values.iloc[known], counts[known]
        if self.levels is None:
            found = {_QUARTILES: self._quartiles(values.to_numpy(), weights)}
        elif len(self.levels) > _MOST_LEVELS:
            found = {"categories": f"{values.nunique():,}"}
        else:
            found = {
                label: _share(weights[(values == level).to_numpy()].sum(), weights.sum())
                for label, level in self.levels.items()
            }
        if self.is_missing.any():
            name = f"({_MISSING})" if _MISSING in found else _MISSING
            found[name] = f"{counts[rows].sum() - weights.sum():,.0f}"
        return {(self.label, level): text for level, text in found.items()}

    def _quartiles(self, values: np.ndarray, weights: np.ndarray) -> str:
        """With the decimals that the whole cohort's spread calls for, so that groups match."""
        if not len(values):
            return ""
        every = self.values[~self.is_missing]
        is_whole, spread = (every % 1 == 0).all(), every.std() or 1.0
        decimals = 0 if is_whole else max(1 - int(np.floor(np.log10(spread))), 0)
        comma = "," if every.abs().max() >= 10_000 else ""  # A calendar year has none.
        found = np.quantile(values, [0.5, 0.25, 0.75], method="inverted_cdf", weights=weights)
        median, low, high = (f"{round(v, decimals) + 0.0:{comma}.{decimals}f}" for v in found)
        return f"{median} ({low} to {high})".replace("-", "−")

    def _moments(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.values.iloc[rows]
        if self.levels is None:
            matrix = values.to_numpy(float)[:, None]
        else:
            matrix = np.column_stack([values == level for level in self.levels.values()])[:, 1:]
        mean = np.average(matrix, axis=0, weights=weights)
        covariance = (matrix - mean).T * weights @ (matrix - mean) / weights.sum()
        size = weights.sum() if (weights % 1 == 0).all() else effective_size(weights)
        is_sample = self.levels is None and size > 1
        return mean, covariance * (size / (size - 1) if is_sample else 1)

    def standardised_difference(self, groups: Sequence[np.ndarray], counts: np.ndarray) -> float:
        """The largest between two groups. For categories it is Yang and Dalton's."""
        if self.levels is not None and not 1 < len(self.levels) <= _MOST_LEVELS:
            return np.nan
        known = [rows[~self.is_missing[rows]] for rows in groups]
        moments = [self._moments(rows, counts[rows]) for rows in known if len(rows)]
        return max(
            (_distance(*one, *other) for one, other in combinations(moments, 2)), default=np.nan
        )


def _distance(mean: np.ndarray, spread: np.ndarray, other: np.ndarray, its: np.ndarray) -> float:
    gap, pooled = mean - other, (spread + its) / 2
    solution = np.linalg.lstsq(pooled, gap, rcond=1e-12)[0]
    if not np.allclose(pooled @ solution, gap):  # They differ in a way that neither varies in.
        return np.inf
    return float(np.sqrt(max(gap @ solution, 0)))


def _share(count: float, total: float) -> str:
    return f"{count:,.0f} ({numbers.percent(count / total)})" if total else "0"


def _are_whole(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and bool((values % 1 == 0).all())


def _characteristic(problems: Sequence[Problem], name: str, label: str) -> _Characteristic:
    """``problems`` are every imputation's. A cell on which they disagree was missing."""
    having = [problem for problem in problems if name in problem.cohort.covariates] or problems
    subject, labels = having[0].specification.outcome.id, having[0].specification.labels
    first, *others = (data_column(each.cohort, name, subject, "columns") for each in having)
    is_missing = first.isna().to_numpy()
    for other in others:
        is_missing = is_missing | (first.to_numpy() != other.to_numpy())
    values = first[~is_missing].drop_duplicates().sort_values()
    are_codes = len(values) <= 2 or (len(values) <= MOST_GROUPS and _are_whole(values))
    if first.dtype.kind == "f" and not are_codes:
        return _Characteristic(label, first, None, is_missing)
    reference = references_of(having).get(name)
    ordered = sorted(values, key=lambda value: value != reference)
    named = distinct({value: value_label(labels, name, value) for value in ordered})
    return _Characteristic(label, first, {text: v for v, text in named.items()}, is_missing)


def _outcomes(causes: Mapping[str, Problem], rows: np.ndarray, *, whole_subjects: bool) -> Cells:
    """Unless the rows are of ``whole_subjects``, a change of group would count as censoring."""
    problem = next(iter(causes.values()))
    whole, counts = problem.cohort, problem.cohort.counts[rows]
    total = whole.counts[whole.first_rows(rows)].sum()
    ends = {
        name[:1].upper() + name[1:] or "Event": p.observations.event for name, p in causes.items()
    }
    if whole.observations.has(Kind.CURED):
        threshold = description.a_time(problem, whole.observations.threshold or np.inf)
        ends[f"Event-free at {threshold}"] = whole.observations.kind == Kind.CURED
    found = {name: counts @ own[rows] for name, own in ends.items()}
    any_censored = sum(whole.counts @ own for own in ends.values()) < whole.subject_counts.sum()
    if whole_subjects and any_censored:
        found["Censored"] = total - sum(found.values())
    return {("Outcome", name): _share(count, total) for name, count in found.items()}


def _time_at_risk(cohort: Cohort) -> str:
    time = cohort.counts @ (cohort.observations.exit - cohort.observations.entry)
    return f"{time:,.0f}" if time >= 100 else f"{time:.3g}"


def _caption(problems: Sequence[Problem], groups: int, *, has_missing: bool, is_pool: bool) -> str:
    problem = problems[0]
    words = ["Counts (percentages) and medians (quartiles) of the analysed subjects."]
    if groups > 1:
        which = "the largest between any two groups" if groups > 2 else "between the groups"
        words.append(f"SMD is the absolute standardised mean difference, {which}.")
    if has_missing:
        words.append("Percentages are of those with a value.")
    if is_pool:
        words.append(
            "A value counts as missing only if the imputed data sets differ in it, so a category's "
            "count is too low. For exact counts, tabulate the data before imputation."
        )
    if aside := problem.observations.set_aside:
        words.append(f"Set aside: {'; '.join(description.counted(problem, aside))}.")
    if not problem.cohort.counted:
        words.append(
            "Only the weighted SMD uses the weights." if groups > 1 else "Nothing here is weighted."
        )
    if problem.specification.outcome.origin is not None and problem.observations.delayed:
        words.append("An entry before the origin is counted at the origin.")
    if problem.observations.entry_is_rounded:
        words.append("A rounded entry time after 0 is counted at the middle of its unit.")
    if problem.cohort.subjects is not None:
        words.append("A subject is in every group that it spent time in, as it was on joining it.")
    return " ".join(words)


def _characteristics(
    problems: Sequence[Problem], by: By, columns: Sequence[str] | None
) -> list[_Characteristic]:
    problem, labels = problems[0], problems[0].specification.labels
    names = list(dict.fromkeys(name for each in problems for name in each.cohort.covariates))
    if columns is None:  # The groups show a column of by, unless they are its thirds.
        cut = [name for name in by_columns(by) if len(split(problem, name)) < _count(problem, name)]
        left_out = (set(by_columns(by)) - set(cut)) | unlisted_columns(problems)
        columns = [name for name in names if name not in left_out]
    own = {"subjects": "Subjects", "outcome": "Outcome", "entry": "Entry", "time": "Time at risk"}
    named = distinct({name: labels.column(name) for name in columns})
    named = {n: f"{text} ({n})" if text in own.values() else text for n, text in named.items()}
    named |= {
        name: f"{named[name]}, at the start" for name in changing(problem.cohort) if name in named
    }
    found = [_characteristic(problems, name, label) for name, label in named.items()]
    is_shown = problem.specification.outcome.entry in columns
    if problem.cohort.by_subject().observations.delayed and not is_shown:
        entries, label = problem.observations.entry, _with_unit("Entry", problem)
        found.append(_Characteristic(label, pd.Series(entries), None, np.isnan(entries)))
    return found


def _count(problem: Problem, name: str) -> int:
    return data_column(problem.cohort, name, problem.specification.outcome.id).nunique()


def _with_unit(text: str, problem: Problem) -> str:
    unit = problem.specification.labels.unit
    return f"{text}, {unit}" if unit else text


def _causes_and_imputations(model: Any) -> tuple[dict[str, Problem], list[Problem]]:
    if isinstance(model, CompetingRisks):
        causes = {name: problem_of(model[name]) for name in model.causes}
        return causes, list(causes.values())
    if not isinstance(model, HasBatch):
        problem = problem_of(model)
        return {problem.specification.labels.event or "": problem}, [problem]
    batch = batch_of(model)
    names = batch.cause_names or (batch.problem.specification.labels.event or "",)
    causes = dict(zip(names, batch.components[0].problems, strict=True))
    size = len(batch.components[0].problem.cohort)  # Averaged models may have other origins.
    return causes, [problem for problem in batch.problems if len(problem.cohort) == size]


@public
def cohort(model: Any, *, by: By = None, columns: Sequence[str] | None = None) -> PaperTable:
    """Table 1: the analysed subjects' characteristics and outcomes, overall and by group.

    Each row has counts or quartiles, and the number of missing values if there are any. For a pool,
    those are only the cells in which the data sets differ. With ``by``, ``SMD`` is the
    standardised mean difference.

    Parameters
    ----------
    by
        A column of the data, or several, whose groups each get a column of the table.
    columns
        The characteristics, from any columns of the data; by default, those of the formulas.
    """
    if isinstance(columns, str):
        raise ModelError(f"columns is a list of names, as in columns=[{columns!r}].")
    causes, problems = _causes_and_imputations(model)
    problem, shown = problems[0], _characteristics(problems, by, columns)
    whole = problem.cohort
    groups = {group.label: group.rows for group in split(problem, by)} if by_columns(by) else {}
    moves_between_groups = bool(set(by_columns(by)) & set(changing(whole)))
    table: dict[str, Cells] = {}
    for title, rows in (groups | {"All": np.arange(len(whole))}).items():
        subjects = whole.first_rows(rows)
        table[title] = {("Subjects", ""): f"{whole.counts[subjects].sum():,.0f}"}
        for each in shown:
            table[title] |= each.cells(subjects, whole.counts)
        table[title] |= _outcomes(causes, rows, whole_subjects=not moves_between_groups)
        table[title][_with_unit("Time at risk", problem), ""] = _time_at_risk(whole.take(rows))
    if len(groups) > 1:
        firsts = [whole.first_rows(rows) for rows in groups.values()]
        first_row = {row[0]: row for row in reversed(table["All"])}
        weights = {"SMD": whole.counts} | ({} if whole.counted else {"Weighted SMD": whole.weights})
        for title, own in weights.items():
            table[title] = {
                first_row[each.label]: _size(each.standardised_difference(firsts, own))
                for each in shown
            }
    has_missing = any(each.is_missing.any() for each in shown)
    is_pool = isinstance(model, HasBatch) and is_pooled(batch_of(model).record)
    caption = _caption(problems, len(groups), has_missing=has_missing, is_pool=is_pool)
    if columns is None and (unlisted := unlisted_columns(problems)):
        caption += f" The {len(unlisted):,} columns under a horseshoe prior are not shown."
    return paper_table(table, list(table["All"]), "Characteristics of the cohort", caption)


def _size(difference: float) -> str:
    return "no overlap" if np.isinf(difference) else numbers.number(round(difference, 2))
