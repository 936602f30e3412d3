"""The report's account of the data: the outcome in words, and the cohort by exposure."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.reporting.plots import curves as curve_plots
from bayescure.reporting.report.analysis import Analysis, first_imputation
from bayescure.reporting.report.blocks import Block, facts, figure, of_table
from bayescure.reporting.tables.cohort import cohort
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.printing import Line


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
    words = [
        f"The time to {events}.",
        f"The time scale is {description.time_name(outcome, labels)}.",
    ]
    if outcome.entry is not None and problem.cohort.by_subject().observations.delayed:
        words.append(
            f"Each subject is at risk from its own entry ({labels.column(outcome.entry)})."
        )
    if outcome.id is not None:
        words.append(
            f"A subject ({labels.column(outcome.id)}) has a row for each period of constant "
            "covariates."
        )
    if outcome.threshold is not None:
        words.append(
            f"Whoever is event-free at {description.a_time(problem, outcome.threshold)} "
            "counts as cured."
        )
    return " ".join(words)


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
        of_table("cohort", cohort(analysis.result, by=analysis.grouping)),
        figure(
            "entry", partial(curve_plots.entry, first_imputation(analysis.result)), caption, 3.0
        ),
    ]
