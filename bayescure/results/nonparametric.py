"""`kaplan_meier`, `turnbull` and `aalen_johansen`: the data's own curves, as tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure._choices import Missing, WeightType
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.core.baselines.steps import interval_starts
from bayescure.data import columns
from bayescure.data.cohort import Cohort, announce, read_cohort
from bayescure.data.concerns import curve_concerns
from bayescure.data.formulas.formula import parse
from bayescure.data.labels import Labels
from bayescure.data.observations import Kind
from bayescure.data.outcome import Outcome, read_windows
from bayescure.errors import DataError, ModelError, emit, name_rows, with_prefix
from bayescure.frequentist.aalen_johansen import incidences
from bayescure.frequentist.nonparametric import product_limit, self_consistent
from bayescure.results.batches.intervals import LOG_LOG, Interval, from_error
from bayescure.results.estimands.groups import By, Splitter, by_columns
from bayescure.results.table import Table, table


def grouped_cohort(
    data: Any, outcome: Outcome, by: By, missing: str, weights: str | None, weight_type: str | None
) -> Cohort:
    """With the columns of ``by`` as its categorical covariates."""
    formulas = [parse(f"(1 | `{name}`)", "by") for name in by_columns(by)]
    cohort, notes = read_cohort(
        data, outcome, formulas, missing=missing, weights=weights, weight_type=weight_type
    )
    announce(notes, data)
    return cohort


def warn_about_curve(cohort: Cohort, outcome: Outcome, group: str | None) -> None:
    for note in curve_concerns(cohort, outcome):
        emit(note if group is None else with_prefix(f"With {group}: ", note))


def product_limit_with_band(cohort: Cohort, level: Interval) -> dict[str, np.ndarray]:
    found = product_limit(cohort.observations, cohort.weights, counted=cohort.counted)
    return found | from_error(found["estimate"], found["se"], LOG_LOG, level)


def _by_group(
    curve: Callable[[Cohort], dict[str, np.ndarray]],
    data: Any,
    outcome: Outcome,
    by: By,
    missing: str,
    weights: str | None,
    weight_type: str | None,
    caption: str,
) -> Table:
    cohort, names = grouped_cohort(data, outcome, by, missing, weights, weight_type), by_columns(by)
    frames = []
    for group in Splitter(Labels(), outcome.id, {}, most=len(cohort))(cohort, by):
        part = cohort.take(group.rows)
        frames.append(pd.DataFrame(curve(part)))
        warn_about_curve(part, outcome, group.name if names else None)
        if names:  # One column's groups are its own values.
            name = group.name if len(names) > 1 else part.covariates[names[0]].iloc[0]
            frames[-1].insert(0, "group", name)
    observations = cohort.observations
    if observations.origin > 0:
        caption += f" Conditional on being event-free at time {observations.origin:g}."
    for verb, counts in {
        "Censored": {f"with {code}": n for code, n in observations.censored_by_code.items()},
        "Set aside": observations.set_aside,
        "Adjusted": observations.adjusted,
    }.items():
        if counts:
            caption += f" {verb}: {'; '.join(f'{n:,} {why}' for why, n in counts.items())}."
    return table(pd.concat(frames, ignore_index=True), caption)


@public
def kaplan_meier(
    data: Any,
    outcome: Outcome,
    *,
    by: By = None,
    prob: float = 0.95,
    missing: Missing = "raise",
    weights: str | None = None,
    weight_type: WeightType | None = None,
) -> Table:
    """The Kaplan-Meier curve, allowing for delayed entry, at each distinct exit time.

    A subject is at risk on (entry, exit]. The standard error is Greenwood's or, for sampling
    weights, the infinitesimal jackknife's, and the interval is on the log(-log) scale. A rounded
    event is shown at the end of its unit.

    Parameters
    ----------
    by
        A column, or several, for a curve for each group. They are named in the column ``group``.
    missing
        ``"raise"``, or ``"drop"`` to set aside and count the rows with a missing value.
    weights, weight_type
        The column of weights, and whether they are ``"counts"`` of identical subjects or
        ``"sampling"`` weights. By default whole numbers are counts.

    Examples
    --------
    >>> data = {"t": [1, 2, 3, 4], "died": [1, 0, 1, 0]}
    >>> kaplan_meier(data, Outcome("t", "died"))["estimate"].tolist()
    [0.75, 0.75, 0.375, 0.375]
    """
    level = Interval(prob, "eti")

    def curve(cohort: Cohort) -> dict[str, np.ndarray]:
        rows, labels = cohort.observations, cohort.covariates.index
        if rows.has(Kind.WINDOW) and not rows.on_grid:
            raise DataError(
                "Kaplan-Meier needs exact times, but the event is known only within an interval "
                "in "
                f"{name_rows(labels[rows.kind == Kind.WINDOW])}. Use bayescure.turnbull."
            )
        return product_limit_with_band(cohort, level)

    caption = f"Kaplan-Meier survival with {level.level} confidence intervals."
    return _by_group(curve, data, outcome, by, missing, weights, weight_type, caption)


@public
@with_arguments_of(kaplan_meier)
def turnbull(
    data: Any,
    outcome: Outcome,
    *,
    by: By = None,
    missing: Missing = "raise",
    weights: str | None = None,
    weight_type: WeightType | None = None,
) -> Table:
    """Turnbull's nonparametric survival curve, for any mix of rows and with delayed entry.

    There is a row for each innermost interval (``start``, ``time``] that has ``mass``.
    ``estimate`` is the survival at its end; the data do not say how the curve falls inside it.

    Examples
    --------
    >>> data = {"seen": [0, 1, 3, 5], "found": [2, 2, 4, None]}
    >>> turnbull(data, Outcome(lower="seen", upper="found"))["estimate"].round(3).tolist()
    [0.5, 0.25]
    """

    def curve(cohort: Cohort) -> dict[str, np.ndarray]:
        rows = cohort.observations
        times, survival = self_consistent(rows, cohort.weights)
        exact = np.isin(times, rows.lower[rows.kind == Kind.EXACT])
        starts = np.where(exact, times, interval_starts(rows, times))
        mass = -np.diff(survival, prepend=1)
        return {"start": starts, "time": times, "mass": mass, "estimate": survival}

    return _by_group(
        curve, data, outcome, by, missing, weights, weight_type, "Turnbull's survival estimate."
    )


@public
@with_arguments_of(kaplan_meier)
def aalen_johansen(
    data: Any,
    outcome: Outcome,
    causes: Mapping[str, Any],
    *,
    by: By = None,
    prob: float = 0.95,
    missing: Missing = "raise",
    weights: str | None = None,
    weight_type: WeightType | None = None,
) -> Table:
    """Each cause's cumulative incidence, allowing for the others and for delayed entry.

    There is a row for each distinct exit time and ``cause``. The standard error is of Greenwood's
    type or, for sampling weights, the infinitesimal jackknife's. The interval is on the log(-log)
    scale of one minus the incidence.

    Parameters
    ----------
    causes
        Each cause's code, or codes, in the outcome's event column, by name. They take the place of
        its ``event_value``, and any other code is censoring.

    Examples
    --------
    >>> data = {"t": [1, 2, 3, 4], "why": [1, 2, 0, 1]}
    >>> found = aalen_johansen(data, Outcome("t", "why"), {"relapse": 1, "death": 2})
    >>> found.query("time == 4")["estimate"].tolist()
    [0.75, 0.25]
    """
    if not (isinstance(causes, Mapping) and causes and getattr(outcome, "event", None)):
        raise ModelError(
            "aalen_johansen needs an Outcome with time and event, and causes such as "
            "{'loss': 3, 'termination': 1}."
        )
    level, frame = Interval(prob, "eti"), columns.as_frame(data)
    each = [replace(outcome, event_value=code) for code in causes.values()]
    flags = np.array([np.isfinite(read_windows(frame, own).upper) for own in each])
    status = columns.find(frame, str(outcome.event))
    columns.refuse(status, flags.sum(axis=0) > 1, "belongs to two causes", "Give each code to one.")

    def curve(cohort: Cohort) -> dict[str, np.ndarray]:
        assert cohort.source is not None
        cause, count = flags.argmax(axis=0)[cohort.source.rows], len(causes)
        found = incidences(
            cohort.observations, cohort.weights, cause, count, counted=cohort.counted
        )
        rows = {name: np.repeat(found[name], count) for name in ("time", "at_risk")}
        rows = {
            "cause": np.tile(list(causes), len(found["time"])),
            **rows,
            "events": found["events"].ravel(),
        }
        band = from_error(1 - found["estimate"].ravel(), found["se"].ravel(), LOG_LOG, level)
        ends = {"lower": 1 - band["upper"], "upper": 1 - band["lower"]}
        return rows | {"estimate": found["estimate"].ravel(), "se": band["se"]} | ends

    together = replace(outcome, event_value=[code for own in each for code in own.event_value])
    caption = f"Aalen-Johansen cumulative incidence with {level.level} confidence intervals."
    return _by_group(curve, data, together, by, missing, weights, weight_type, caption)
