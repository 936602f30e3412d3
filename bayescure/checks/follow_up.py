"""Maller and Zhou's test of whether follow-up is long enough to see a cure."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.checks.check import LEVEL, Check
from bayescure.checks.several import of_every_cause
from bayescure.competing import CompetingRisks
from bayescure.data.observations import Kind
from bayescure.data.periods import HANDFUL
from bayescure.errors import ModelError
from bayescure.models import problem_of
from bayescure.results.description import a_time
from bayescure.results.kinds.competing import CompetingFit

_INSTEAD = "checks.cure_evidence judges the plateau from parametric models instead."


@public
def follow_up(model: Any) -> Check:
    """Test whether follow-up reaches past the last event by enough. A *small* p-value passes.

    With T the last time and T* the last event, N events lie in (2T* - T, T*], and the p-value is
    (1 - N/n)^n. The statistic is N; ``table`` has the times. T is one subject's, so the check
    also fails if it would without that subject; or if, at the rate of those N events, fewer than
    three more were due among those who remained.

    Parameters
    ----------
    model
        A model or a fit, of exact or rounded times without delayed entry.
    """
    if isinstance(model, CompetingRisks | CompetingFit):
        return of_every_cause(model, follow_up)
    problem = problem_of(model).expanded()
    rows = problem.cohort.by_subject().observations
    if rows.has(Kind.CURED):
        raise ModelError("The follow-up test is needless here: cure is observed at the threshold.")
    if rows.delayed or (rows.has(Kind.WINDOW) and not rows.on_grid):
        raise ModelError(
            f"The follow-up test is for right-censored data without delayed entry. {_INSTEAD}"
        )
    if not problem.cohort.counted or problem.specification.background_hazard:
        raise ModelError(
            f"The follow-up test takes neither sampling weights nor a background hazard. {_INSTEAD}"
        )
    events = rows.upper[rows.event]
    longest = np.sort(np.where(rows.event, rows.upper, rows.lower))[::-1][: HANDFUL + 1]
    last, last_event = float(longest[0]), float(events.max())
    # As it stands, and then without each of the longest followed in turn.
    counts = [int((events > 2 * last_event - end).sum()) for end in longest]
    p_values = [(1 - count / len(rows)) ** len(rows) for count in counts]
    support = sum(p_value < LEVEL for p_value in p_values)
    # The test counts time, not subjects: a stretch that hardly anyone is followed through is flat.
    times = np.array([max(2 * last_event - last, rows.origin), last_event, last])
    before, after = np.diff(rows.person_time(times, np.ones(len(rows))))
    expected = counts[0] * after / before if counts[0] else 0.0
    passed = support > 1 and expected > -np.log(LEVEL)
    outlasting = int((~rows.event & (rows.lower > last_event)).sum())
    message = (
        f"The last event is at {a_time(problem, last_event)}, and follow-up ends at "
        f"{a_time(problem, last)}. "
    )
    if passed:
        message += f"That is a plateau: at the earlier rate, {expected:.0f} more events were due."
        if support <= HANDFUL:
            message += f" It rests on {support} subjects."
    else:
        message = f"Follow-up may be too short to show a cure. {message}"
        if support > 1:
            message += (
                f"The p-value would pass, but only {outlasting:,} subjects were followed past that "
                f"event, among whom {expected:.1f} more events were due; it takes 3. "
            )
        elif support:
            message += "The p-value would pass, but the plateau rests on one subject. "
        else:
            message += "That is too soon to show a plateau, which would give a small p-value. "
        if np.isinf(problem.basis.horizon):
            message += "The cure probability is extrapolated, not seen in the data."
        else:
            message += "Read 'cured' as event-free just past the last event, not for good."
    details = pd.DataFrame({"last_event": [last_event], "last_time": [last], "events": counts[:1]})
    name = "Sufficient follow-up (Maller-Zhou)"
    return Check(name, counts[0], p_values[0], bool(passed), message, details)
