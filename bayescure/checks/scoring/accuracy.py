"""`accuracy`: the Brier score, the time-dependent AUC and concordance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescure._choices import WeightType
from bayescure._public import public
from bayescure.checks.scoring.measures import OF_ORDER, OF_RISKS
from bayescure.checks.scoring.requirements import doubts, require_enough
from bayescure.checks.scoring.sources import scored
from bayescure.checks.scoring.subjects import Asked, Scored, Validation
from bayescure.checks.scoring.weighting import Weighting
from bayescure.data.labels import time_in_words
from bayescure.data.outcome import Outcome
from bayescure.errors import emit
from bayescure.results.batches.intervals import LOGIT, Interval, from_error
from bayescure.results.estimands.subjects import read_time, read_times
from bayescure.results.table import Table, table

_VALIDATIONS = {
    Validation.LEAVE_ONE_OUT: "Each subject is predicted without its own outcome (leave-one-out)",
    Validation.APPARENT: "Optimistic: the model was fitted to these subjects",
    Validation.EXTERNAL: "The subjects are taken to be new to the model (external validation)",
    Validation.SUPPLIED: "The risks are as supplied",
}


def _caption(found: Scored, level: Interval, is_landmark: bool) -> str:
    outcomes, start = found.outcomes, time_in_words(found.labels, found.start)
    weighted_for = "censoring"
    if (outcomes.entry > outcomes.entry.min()).any():
        weighted_for += " and delayed entry"
    words = [
        f"Accuracy of the risk of {found.event} by each time, in {outcomes.counts.sum():,.0f} "
        f"subjects, weighted for {weighted_for}.",
        f"{_VALIDATIONS[found.validation]}.",
        f"Estimates with {level.level} confidence intervals, which take the predictions as fixed.",
    ]
    if not outcomes.counted:
        words.append("The subjects have sampling weights.")
    if outcomes.is_competing.any():
        words.append("Whoever has a competing event counts as not having this one.")
    if is_landmark:
        words.append(f"Among those who have entered, and are event-free, at {start}.")
    elif found.start > 0:
        words.append(f"Conditional on being event-free at {start}.")
    return " ".join(filter(None, [*words, *found.notes]))


@public
def accuracy(
    predictions: Any,
    times: float | Sequence[float] | np.ndarray,
    *,
    data: Any = None,
    outcome: Outcome | None = None,
    cause: str | None = None,
    competing_events: Sequence[Any] = (),
    given: float | None = None,
    weights: str | None = None,
    weight_type: WeightType | None = None,
    new_group: bool = False,
    prob: float = 0.95,
) -> Table:
    """How well the risk by each time is predicted: its Brier score, AUC and concordance.

    The subjects are weighted for censoring and for delayed entry. A posterior's own subjects are
    scored by their leave-one-out predictions. Any other fit's own are scored as they were fitted,
    which is optimistic, and the caption says so.

    Parameters
    ----------
    predictions
        A fit; or any model's risks, with a row for each row of ``data`` and a column for each time.
    times
        The horizons. At least ten subjects must be followed to each, and five have the event by it.
    data
        The cohort to score: for a fit, another than its own.
    outcome
        That cohort's `Outcome`; for a fit, by default its own.
    cause
        Which of a fit's competing risks is scored.
    competing_events
        With risks of your own, the event column's codes for the competing events. Any other code
        is censoring.
    given
        A landmark time: only those who have entered and are event-free then are scored, by their
        risks from then on.
    weights, weight_type
        The column of weights in ``data``, and whether they are ``"counts"`` or ``"sampling"``
        weights. By default a fit's own, if ``data`` has that column.
    new_group
        Whether the subjects of ``data`` are in groups that the fit's random effects have not seen.

    Returns
    -------
    Table
        A row for each ``measure`` and ``time``. ``"brier"`` is the mean squared error, and
        ``"null_brier"`` that of giving everyone the observed risk. ``"auc"`` compares those who
        have had the event by then with those who have not. ``"concordance"`` is Uno's, up to then.

    Examples
    --------
    >>> data = {"t": range(1, 41), "died": [1, 1, 0, 1] * 10}
    >>> risks = np.linspace(0.9, 0.1, 40)
    >>> found = accuracy(risks, 8, data=data, outcome=Outcome("t", "died"))
    >>> found.set_index("measure")["estimate"].round(2).to_dict()
    {'brier': 0.18, 'null_brier': 0.13, 'auc': 1.0, 'concordance': 1.0}
    """
    level, horizons = Interval(prob, "eti"), read_times(times, "times", finite=True)
    asked = Asked(
        times=horizons,
        data=data,
        outcome=outcome,
        cause=cause,
        competing_events=np.atleast_1d(competing_events).tolist(),
        given=read_time(given, "given"),
        weights=weights,
        weight_type=weight_type,
        new_group=new_group,
    )
    found = scored(predictions, asked)
    weightings = [Weighting(found.outcomes, time) for time in horizons]
    for weighting, time in zip(weightings, horizons, strict=True):
        require_enough(weighting, time)
    for note in doubts(found.outcomes, found.order[:, horizons.argmax()], horizons.max()):
        emit(note)
    rows = [
        (name, time, *measure(weighting, column))
        for measures, values in ((OF_RISKS, found.risks), (OF_ORDER, found.order))
        for name, measure in measures.items()
        for time, weighting, column in zip(horizons, weightings, values.T, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["measure", "time", "estimate", "se"])
    estimate = frame["estimate"].to_numpy().clip(0, 1)
    frame = frame.assign(**from_error(estimate, frame["se"].to_numpy(), LOGIT, level))
    caption = _caption(found, level, given is not None)
    if (
        found.validation is Validation.SUPPLIED
        and frame.query("measure == 'auc'")["upper"].max() < 0.5
    ):
        caption += " They are worse than chance: check that they are risks, and not survival."
    facts = {
        "validation": found.validation.value,
        "origin": float(found.start),
        "prob": float(prob),
    }
    return table(frame, caption, **facts)
