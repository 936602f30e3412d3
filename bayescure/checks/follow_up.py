"""Maller and Zhou's test of whether follow-up is long enough to see a cure."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayescure.checks.check import LEVEL, Check, problem_of
from bayescure.data.observations import Kind
from bayescure.errors import ModelError


def follow_up(model: Any) -> Check:
    """Test whether follow-up reaches past the last event by enough. A *small* p-value passes.

    With T the last time and T* the last event, N events lie in (2T* - T, T*], and the p-value is
    (1 - N/n)^n. The statistic is N; ``table`` has the times.

    Parameters
    ----------
    model
        A model or a fit, of exact and right-censored rows without delayed entry.
    """
    problem = problem_of(model)
    rows = problem.observations
    if rows.has(Kind.CURED):
        raise ModelError("The follow-up test is needless here: cure is observed at the threshold.")
    if rows.delayed or rows.has(Kind.WINDOW):
        raise ModelError("The follow-up test is for right-censored data without delayed entry.")
    if problem.specification.weights or problem.specification.background_hazard:
        raise ModelError("The follow-up test takes neither weights nor a background hazard.")
    events = rows.lower[rows.event]
    last, last_event = float(rows.lower.max()), float(events.max())
    count = int((events > 2 * last_event - last).sum())
    p_value = (1 - count / len(rows)) ** len(rows)
    seen = f"The last event is at {last_event:g} and follow-up ends at {last:g}"
    message = (
        f"{seen}, which is long enough to show a plateau."
        if p_value < LEVEL
        else f"{seen}, which is too soon to show a plateau. Read 'cured' as event-free at the end "
        "of follow-up, not for good."
    )
    details = pd.DataFrame({"last_event": [last_event], "last_time": [last], "events": [count]})
    return Check(
        "Sufficient follow-up (Maller-Zhou)", count, p_value, p_value < LEVEL, message, details
    )
