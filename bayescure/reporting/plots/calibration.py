"""Observed against predicted risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure._choices import WeightType
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.checks.scoring.accuracy import accuracy
from bayescure.checks.scoring.measures import observed_risk
from bayescure.checks.scoring.requirements import require_enough, require_unbroken
from bayescure.checks.scoring.sources import scored
from bayescure.checks.scoring.subjects import Asked, Scored, Validation
from bayescure.checks.scoring.weighting import Outcomes, Weighting
from bayescure.data.labels import time_in_words
from bayescure.data.outcome import Outcome
from bayescure.errors import ModelError, check_count
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import COLOURS, GREY, axes, literal
from bayescure.results.batches.intervals import LOGIT, Interval, from_error
from bayescure.results.estimands.subjects import read_time, read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUBJECTS_A_GROUP = 20
"""By default a group has about so many cases, and so many who reach the time."""
_FEWEST_GROUPS, _MOST_GROUPS = 3, 10
"""It takes three to show a bend, and tenths are the custom."""
_MOST_MARKS = 300
"""Along the axis. More would run together."""
_TITLES = {
    Validation.LEAVE_ONE_OUT: "Leave-one-out predictions",
    Validation.APPARENT: "On the fitted data: optimistic",
}


def _grouped(outcomes: Outcomes, risks: np.ndarray, count: int) -> list[np.ndarray]:
    """The subjects between quantiles of the risk. Those of equal risk stay together."""
    shares = np.arange(1, count) / count
    risks = risks.round(12)
    cuts = np.quantile(risks, shares, method="inverted_cdf", weights=outcomes.weights)
    place = np.unique(cuts).searchsorted(risks)
    return [np.flatnonzero(place == k) for k in np.unique(place)]


def _points(found: Scored, time: float, groups: int | None, level: Interval) -> pd.DataFrame:
    """Each group's mean predicted risk, and its observed one."""
    outcomes, risks, rows = found.outcomes, found.risks[:, 0], []
    whole = Weighting(outcomes, time)
    require_enough(whole, time)
    if groups is None:
        is_control = (whole.masses > 0) & ~whole.is_case
        fewest = min(outcomes.counts[whole.is_case].sum(), outcomes.counts[is_control].sum())
        groups = int(np.clip(fewest // _SUBJECTS_A_GROUP, _FEWEST_GROUPS, _MOST_GROUPS))
    is_delayed = (outcomes.entry > outcomes.entry.min()).any()
    for members in _grouped(outcomes, found.order[:, 0], groups):
        own = Weighting(outcomes.take(members), time)
        if own.outcomes.counts.sum() < 2 or (own.survival[-1] > 0 and not own.reached.any()):
            raise ModelError(
                f"In one of the groups nobody is followed to time {time:g}, so its risk is not "
                "known. Take fewer groups, or an earlier time."
            )
        require_unbroken(own, time)
        # Under delayed entry those who were seen are at lower risk than those they stand for.
        shares = own.masses if is_delayed else own.outcomes.weights
        rows.append((np.average(risks[members], weights=shares), *observed_risk(own)))
    mean, estimate, se = np.array(rows).T
    return pd.DataFrame({"predicted": mean} | from_error(estimate.clip(0, 1), se, LOGIT, level))


@public
@with_arguments_of(accuracy)
def calibration(
    predictions: Any,
    time: float,
    *,
    groups: int | None = None,
    data: Any = None,
    outcome: Outcome | None = None,
    cause: str | None = None,
    competing_events: Sequence[Any] = (),
    given: float | None = None,
    weights: str | None = None,
    weight_type: WeightType | None = None,
    new_group: bool = False,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The observed risk against the predicted, in groups of subjects with similar predictions.

    The observed risk is Kaplan-Meier's, or Aalen and Johansen's. The predictions are those that
    `bayescure.accuracy` scores, and marks along the axis show them.

    Parameters
    ----------
    time
        The horizon.
    groups
        How many, of equal size. By default there are from 3 to 10, with about 20 events each.
    """
    level, horizon = Interval(prob, "eti"), read_times(time, "time", finite=True)
    if len(horizon) > 1:
        raise ModelError("A calibration plot is of one time. Draw one for each, with ax=.")
    check_count("groups", 1 if groups is None else groups)
    asked = Asked(
        times=horizon,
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
    points, ax = _points(found, float(horizon[0]), groups, level), axes(ax, 4.6)
    marks = np.sort(found.risks[:, 0])[:: len(found.risks) // _MOST_MARKS + 1]
    top = min(1.05 * max(points["upper"].max(), np.quantile(marks, 0.99)), 1.0)
    ax.plot([0, top], [0, top], "--", color=GREY, linewidth=0.8, label="Perfect calibration")
    ax.vlines(points["predicted"], points["lower"], points["upper"], color=COLOURS[0])
    label = f"Groups, with {level.level} confidence intervals"
    ax.plot(points["predicted"], points["estimate"], "o", color=COLOURS[0], label=label)
    along = ax.get_xaxis_transform()
    ax.plot(marks, np.full(len(marks), 0.02), "|", color=GREY, alpha=0.4, transform=along)
    what = f"risk of {found.event} by {time_in_words(found.labels, float(horizon[0]))}"
    if found.start > 0:
        what += f", from {time_in_words(found.labels, found.start)}"
    ax.set(
        xlabel=literal(f"Predicted {what}"), ylabel="Observed risk", xlim=(0, top), ylim=(0, top)
    )
    return finish(ax, columns=2, title=_TITLES.get(found.validation, ""))
