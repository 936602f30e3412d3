"""Another model's predicted risks, checked and set beside their subjects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayescure.checks.scoring.subjects import (
    Asked,
    Scored,
    Validation,
    outcomes_of,
    read,
    set_aside,
    start_of,
)
from bayescure.data import columns
from bayescure.data.labels import Labels
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    DataError,
    ModelError,
    name_rows,
)


def _supplied_risks(values: Any, rows: int, times: int) -> np.ndarray:
    try:
        risks = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"This takes a fit, or predicted risks as numbers; not {type(values).__name__}."
        ) from None
    risks = risks[:, None] if risks.ndim == 1 else risks
    if risks.shape != (rows, times):
        raise DataError(
            f"The risks have the shape {np.shape(values)}. They need a row for each of the data's "
            f"{rows:,} rows, in order, and a column for each of the {times} times."
        )
    if (bad := ~((risks >= 0) & (risks <= 1)).all(axis=1)).any():
        raise DataError(
            f"The risks are not probabilities in {name_rows(np.flatnonzero(bad).tolist())}. Give "
            "each subject's chance of the event by each time, which is 1 less its survival."
        )
    return risks


def of_supplied(values: Any, asked: Asked) -> Scored:
    if asked.data is None or not isinstance(asked.outcome, Outcome):
        raise ModelError("This takes a fit; or another model's risks, with data= and outcome=.")
    if asked.cause is not None or asked.new_group:
        raise ModelError(
            "cause and new_group are for a fit. With risks of your own, the Outcome's event_value "
            "is their cause, and competing_events lists the codes of the others."
        )
    if asked.outcome.id is not None:
        raise ModelError(
            "With risks of your own, give one row a subject, and an Outcome without id."
        )
    frame, outcomes = columns.as_frame(asked.data), [asked.outcome]
    if len(asked.competing_events):
        outcomes.append(replace(asked.outcome, event_value=list(asked.competing_events)))
    risks = _supplied_risks(values, len(frame), len(asked.times))
    if hasattr(values, "iloc") and not values.index.equals(frame.index):
        raise DataError(
            "The risks and the data have different indexes. Align them, or give an array."
        )
    cohorts = read(asked, outcomes, weights=asked.weights, weight_type=asked.weight_type)
    cohort, notes = cohorts[0], set_aside(cohorts[0])
    if (np.sum([each.observations.event for each in cohorts], axis=0) > 1).any():
        raise ModelError("competing_events holds the Outcome's own event. List only the others.")
    codes = [
        c
        for c in cohort.observations.censored_by_code
        if all(c in each.observations.censored_by_code for each in cohorts)
    ]
    if len(codes) > 1:
        notes.append(
            f"Taken as censoring: {'; '.join(codes)}. List any competing event's code "
            "in competing_events."
        )
    assert cohort.source is not None
    start = start_of(asked, cohort.observations.origin)
    found = outcomes_of(cohorts, 0, asked.times)
    risks = risks[cohort.source.rows]
    return Scored(found, risks, risks, Validation.SUPPLIED, start, Labels(), "the event", notes)
