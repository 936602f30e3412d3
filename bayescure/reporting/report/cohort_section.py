"""The report's account of the data: the outcome in words, and the cohort by exposure."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.report.analysis import Analysis, first_imputation
from bayescure.reporting.report.blocks import Block, facts, figure, grid
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.groups import labelled_groups
from bayescure.results.printing import Line

_MOST_LEVELS = 8
"""A covariate with more is shown by their number, so that the table fits a page."""


def event_in_words(problem: Problem) -> str:
    outcome = problem.specification.outcome
    if outcome.time is None:
        return f"lying after {outcome.lower} and by {outcome.upper}"
    codes = " or ".join(map(str, outcome.event_value or [int(outcome.censored is None)]))
    return f"recorded as {codes} in {outcome.event or outcome.censored}"


def outcome_in_words(causes: Mapping[str, Problem]) -> str:
    problem = next(iter(causes.values()))
    outcome, labels = problem.specification.outcome, problem.specification.labels
    events = " or ".join(
        f"{name or 'the event'} ({event_in_words(each)})" for name, each in causes.items()
    )
    words = [f"The time to {events}.", f"The time scale is {description.time_name(problem)}."]
    if outcome.entry is not None and problem.cohort.by_subject().observations.delayed:
        words.append(
            f"Each subject is at risk from its own entry ({labels.column(outcome.entry)})."
        )
    if outcome.id is not None:
        words.append(
            f"A subject ({labels.column(outcome.id)}) has a row for each spell of its covariates."
        )
    if outcome.threshold is not None:
        words.append(
            f"Whoever is event-free at {description.a_time(problem, outcome.threshold)} "
            "counts as cured."
        )
    return " ".join(words)


def _quartiles(cohort: Cohort, values: np.ndarray) -> str:
    found = np.quantile(values, [0.5, 0.25, 0.75], method="inverted_cdf", weights=cohort.counts)
    return "{:.4g} ({:.4g} to {:.4g})".format(*found).replace("-", "−")


def _column(causes: Mapping[str, Problem], rows: np.ndarray, by: str | None) -> dict[str, str]:
    problem = next(iter(causes.values()))
    whole, labels = problem.cohort, problem.specification.labels
    cohort, subjects = whole.take(rows), whole.take(whole.first_rows(rows))
    total, seen = subjects.counts.sum(), cohort.observations
    share = partial(_share, subjects=subjects)
    cells = {"Subjects": f"{total:,.0f}"}
    for name, each in causes.items():
        title = name[:1].upper() + name[1:] or "Events"
        cells[title] = share(cohort.counts[each.observations.event[rows]].sum())
    if whole.observations.has(Kind.CURED):
        cells["Event-free at the threshold"] = share(cohort.counts[seen.kind == Kind.CURED].sum())
    if whole.subjects is None:
        ended = np.any([each.observations.event[rows] for each in causes.values()], axis=0)
        cells["Censored"] = share(cohort.counts[~ended & (seen.kind != Kind.CURED)].sum())
    unit = f", {labels.unit}" if labels.unit else ""
    time = cohort.counts @ (seen.exit - seen.entry)
    cells[f"Time at risk{unit}"] = f"{time:,.0f}" if time >= 100 else f"{time:.3g}"
    if whole.observations.delayed:
        cells[f"Entry{unit}"] = _quartiles(subjects, subjects.observations.entry)
    return cells | _covariate_cells(problem, subjects, by)


def _share(count: float, subjects: Cohort) -> str:
    return f"{count:,.0f} ({100 * count / subjects.counts.sum():.1f}%)"


def _covariate_cells(problem: Problem, subjects: Cohort, by: str | None) -> dict[str, str]:
    labels, cells = problem.specification.labels, {}
    for name, column in problem.cohort.covariates.items():
        values = subjects.covariates[name]
        if name == by and column.nunique() <= _MOST_LEVELS:
            continue
        if column.dtype.kind == "f" and column.nunique() > 2:
            cells[labels.column(name)] = _quartiles(subjects, values.to_numpy())
            continue
        levels = pd.Series(column.unique()).sort_values()
        if len(levels) > _MOST_LEVELS:
            cells[f"{labels.column(name)}, categories"] = f"{values.nunique():,}"
        for level in levels.iloc[int(len(levels) == 2) :] if len(levels) <= _MOST_LEVELS else ():
            count = subjects.counts[(values == level).to_numpy()].sum()
            cells[labels.level(name, columns.label(level))] = _share(count, subjects)
    return cells


def cohort_table(causes: Mapping[str, Problem], by: str | None) -> Block:
    problem = next(iter(causes.values()))
    groups = labelled_groups(problem, by) | ({"All": np.arange(len(problem.cohort))} if by else {})
    each = {label: _column(causes, rows, by) for label, rows in groups.items()}
    rows = [
        {"": name} | {label: cells[name] for label, cells in each.items()}
        for name in next(iter(each.values()))
    ]
    caption = "The analysed cohort: counts (percentages), and medians (quartiles)."
    if not problem.cohort.counted:
        caption += " They are not weighted."
    if problem.specification.outcome.origin is not None and problem.observations.delayed:
        caption += " An entry before the origin is counted at the origin."
    if problem.cohort.subjects is not None:
        caption += " A subject is in every group that it spent time in, as it was on joining it."
    return grid("cohort", rows, caption)


def data(analysis: Analysis) -> list[Block]:
    names = analysis.causes or (analysis.labels.event or "",)
    causes = dict(zip(names, batch_of(analysis.result).components[0].problems, strict=True))
    lines = description.facts(analysis.problem)
    lines[Line.CENSORING] = description.censoring_in_words(list(causes.values()))
    wanted = [
        Line.CENSORING,
        Line.TIMES,
        Line.SET_ASIDE,
        Line.ADJUSTED,
        Line.WEIGHTS,
        Line.BACKGROUND,
        Line.EXTERNAL,
    ]
    wanted = wanted if len(causes) > 1 else [Line.ROWS, *wanted]
    shown = {"Outcome": [outcome_in_words(causes)]} | {k: lines[k] for k in wanted if lines.get(k)}
    caption = "Entry, the risk set and the events."
    if analysis.problem.observations.has(Kind.WINDOW):
        caption += " An interval-censored or rounded event is counted at its midpoint."
    return [
        facts(shown),
        *analysis.of_first_imputation("The table"),
        cohort_table(causes, analysis.grouping),
        figure(
            "entry", partial(curve_plots.entry, first_imputation(analysis.result)), caption, 3.0
        ),
    ]
