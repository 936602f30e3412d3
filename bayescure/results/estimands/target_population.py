"""Whom an average is over: the analysed subjects, some of them, or another cohort."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data import columns, life_table
from bayescure.data.cohort import Cohort, read_cohort
from bayescure.data.model_columns import exit_columns, non_negative
from bayescure.data.observations import Kind, Observations
from bayescure.data.source import Source
from bayescure.errors import DataError, ModelError, emit, listing
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.groups import By, Group, RowChooser, Splitter, choosers


@dataclass(frozen=True)
class TargetPopulation:
    rows: np.ndarray | None = None
    """Some of the analysed rows; by default, all."""
    cohort: Cohort | None = None
    """Another cohort, in their place."""
    words: str = ""
    """Sentences for a caption."""

    def groups(
        self, problem: Problem, by: By, splitter: Splitter
    ) -> list[tuple[Group, RowChooser]]:
        if self.cohort is None:
            return choosers(problem, by, splitter, self.rows)
        splitter = splitter if self.cohort.subjects is not None else replace(splitter, subject=None)
        return [(group, _always(group.rows)) for group in splitter(self.cohort, by)]


def _always(rows: np.ndarray) -> RowChooser:
    return lambda _: rows


def read_population(batch: Batch, population: Any, contrasted: dict[str, Any]) -> TargetPopulation:
    """``contrasted`` has a value for any column that the question sets, which may be left out."""
    if population is None:
        return TargetPopulation()
    if np.ndim(population) == 1 and pd.api.types.infer_dtype(population) == "boolean":
        return _some_of_the_cohort(batch.problem, _marked(batch.problem.cohort, population))
    frame = columns.as_frame(population, "population")
    if not len(frame):
        raise DataError("population has no rows.")
    if _is_of_the_cohort(batch, frame):
        chosen = batch.problem.cohort.covariates.index.isin(frame.index)
        return _some_of_the_cohort(batch.problem, chosen)
    try:
        return _another_cohort(batch, frame, contrasted)
    except DataError as error:
        raise DataError(f"In population: {error}") from None


def _marked(cohort: Cohort, marks: Any) -> np.ndarray:
    """For each analysed row, from a true or false for each row of the data."""
    if pd.isna(marks).any():
        raise DataError("population has empty cells. Make each one True or False.")
    index, source = cohort.covariates.index, cohort.source
    is_labelled = isinstance(marks, pd.Series) and marks.index.is_unique and index.is_unique
    if is_labelled and index.isin(marks.index).all():
        return marks.loc[index].to_numpy(bool)
    if source is not None and len(marks) == len(source.frame):
        return np.asarray(marks, bool)[source.rows]
    raise DataError(
        "population must mark every row of the model's data, as data['exposed'] == 1 does. Or give "
        "the rows themselves."
    )


def _some_of_the_cohort(problem: Problem, chosen: np.ndarray) -> TargetPopulation:
    if not chosen.any():
        raise DataError("population has none of the analysed rows.")
    cohort, rows = problem.cohort, np.flatnonzero(chosen)
    count, total = cohort.counts[cohort.first_rows(rows)].sum(), cohort.subject_counts.sum()
    words = f" The population is {count:,.0f} of the {total:,.0f} analysed subjects."
    return TargetPopulation(rows, words=words)


def _is_of_the_cohort(batch: Batch, frame: pd.DataFrame) -> bool:
    """Whether these are unchanged rows of the model's data, under their own labels.

    That matters where a subject's weight needs more than its own row: its earlier rows, an entry
    model or, in a pool, its imputed values. Otherwise both readings give the same number.
    """
    first = batch.problem.cohort
    index = first.covariates.index
    if not (frame.index.is_unique and index.is_unique and frame.index.isin(index).any()):
        return False
    if first.source is not None:
        is_known = frame.index.isin(first.source.frame.index).all()
    else:  # A saved fit does not hold the labels of the rows that it set aside or merged.
        has_others = first.observations.set_aside or first.subjects is not None
        is_known = has_others or frame.index.isin(index).all()
    rows, causes = np.flatnonzero(index.isin(frame.index)), batch.components[0].problems
    return (
        bool(is_known)
        and all(_agrees(batch, cause, frame.loc[index[rows]], rows) for cause in causes)
        and not _was_filled_in(batch.problem, frame[~frame.index.isin(index)])
    )


def _agrees(batch: Batch, problem: Problem, frame: pd.DataFrame, rows: np.ndarray) -> bool:
    """In all that the analysed rows' weights and curves rest on. A pool's imputed cells may not."""
    cohort, specification, table = problem.cohort, problem.specification, problem.life_table
    entry, weights = specification.outcome.entry, specification.weights
    needed = [*cohort.covariates, entry, weights, *(life_table.needed(table) if table else ())]
    if not all(columns.has(frame, name) for name in filter(None, needed)):
        return False
    for name, own in cohort.covariates.items():
        given = columns.plain(columns.find(frame, name))
        is_imputed = given.isna().to_numpy() & (len(batch.components) > 1)
        if not ((given.to_numpy(object) == own.to_numpy(object)[rows]) | is_imputed).all():
            return False
    if weights and not np.allclose(
        columns.numbers(columns.find(frame, weights)), cohort.weights[rows]
    ):
        return False
    if entry:
        seen = cohort.observations
        entries = columns.numbers(columns.find(frame, entry)).clip(lower=seen.origin)
        if not np.allclose(entries, seen.entry[rows], atol=seen.resolution or 1e-8):
            return False
    if table is None or cohort.lives is None:
        return True
    lives = life_table.match(table, frame, allow_empty=True)
    return bool(((lives == cohort.lives[rows]) | np.isnan(lives)).all())


def _was_filled_in(problem: Problem, unanalysed: pd.DataFrame) -> bool:
    """Whether rows that were dropped for an empty covariate now have one."""
    if problem.specification.missing != "drop" or not len(unanalysed):
        return False
    names, source = list(problem.cohort.covariates), problem.cohort.source
    now = np.all([columns.find(unanalysed, name).notna() for name in names], axis=0)
    if source is None or not names:
        return bool(names and now.any())
    before = source.frame.loc[unanalysed.index]
    return bool((now & np.any([columns.find(before, name).isna() for name in names], axis=0)).any())


def _another_cohort(
    batch: Batch, frame: pd.DataFrame, contrasted: dict[str, Any]
) -> TargetPopulation:
    problem = batch.problem
    entry = problem.specification.outcome.entry
    has_entry = entry is not None and columns.has(frame, entry)
    absent = {name: value for name, value in contrasted.items() if not columns.has(frame, name)}
    cohort = (
        _as_entered(batch, frame) if has_entry else _at_the_origin(batch, frame.assign(**absent))
    )
    _require_fitted_groups(batch, cohort.covariates)
    others = cohort.covariates.drop(columns=list(contrasted), errors="ignore")
    judge_covariates(batch.problems, others, subjects=False)
    words = f" The population is the {cohort.subject_counts.sum():,.0f} subjects given"
    if cohort.by_subject().observations.delayed:
        words += ", weighted for their delayed entry"
    elif problem.cohort.by_subject().observations.delayed:
        words += ", taken to be a sample of those at the origin"
    if problem.specification.weights and not columns.has(frame, problem.specification.weights):
        words += ", with equal weights"
    if aside := cohort.observations.set_aside:
        words += f" (set aside: {'; '.join(f'{n:,} {why}' for why, n in aside.items())})"
    return TargetPopulation(cohort=cohort, words=f"{words}.")


def _require_fitted_groups(batch: Batch, covariates: pd.DataFrame) -> None:
    for design in (design for problem in batch.problems for design in problem.designs.values()):
        for name in design.groups:
            given = columns.find(covariates, name)
            remedy = "Its random effect is not known. Keep only the groups of the model's data."
            columns.refuse(given, ~given.isin(design.levels[name]), "has a new group", remedy)


def _weights_column(problem: Problem, frame: pd.DataFrame) -> str | None:
    name = problem.specification.weights
    return name if name is not None and columns.has(frame, name) else None


def _as_entered(batch: Batch, frame: pd.DataFrame) -> Cohort:
    """Read as the model's own data were, since those who entered late are a selected sample."""
    problem, specification = batch.problem, batch.problem.specification
    outcome = replace(specification.outcome, origin=problem.observations.origin)
    if absent := [name for name in exit_columns(outcome) if not columns.has(frame, name)]:
        raise ModelError(
            f"population has the entry times, {outcome.entry!r}, but not {listing(absent)}. To "
            "weight its subjects for delayed entry, give those too. To take them as they are, "
            f"leave out {outcome.entry!r}."
        )
    weights = _weights_column(problem, frame)
    cohort, notes = read_cohort(
        frame,
        outcome,
        [design.parsed for each in batch.problems for design in each.designs.values()],
        missing=specification.missing,
        weights=weights,
        weight_type=specification.weight_type if weights else None,
        background=specification.background_hazard,
    )
    for note in notes:
        emit(note)
    return cohort


def _at_the_origin(batch: Batch, frame: pd.DataFrame) -> Cohort:
    problem, count = batch.problem, len(frame)
    designs = [design for each in batch.problems for design in each.designs.values()]
    read = {name: d.read(frame, name).array for d in designs for name in d.parsed.variables}
    groups = {name: columns.find(frame, name).array for d in designs for name in d.groups}
    weights = np.ones(count)
    if (column := non_negative(frame, _weights_column(problem, frame), "weights")) is not None:
        columns.refuse(column, column.isna(), "is empty", "Give every subject a weight.")
        weights = column.to_numpy()
    table, lives = problem.life_table, None
    if table is not None and all(columns.has(frame, name) for name in life_table.needed(table)):
        lives = life_table.match(table, frame)
    origin = problem.observations.origin
    start, never = np.full(count, origin), np.full(count, np.inf)
    unfollowed = Observations(
        start, start, never, np.full(count, Kind.CENSORED), origin, None, {}, {}
    )
    whole = Cohort(
        unfollowed,
        pd.DataFrame(groups | read, frame.index),
        weights,
        background=None,
        counted=problem.cohort.counted,
        source=Source.of(frame, np.arange(count), []),
        lives=lives,
    )
    return whole.take(np.flatnonzero(weights))
