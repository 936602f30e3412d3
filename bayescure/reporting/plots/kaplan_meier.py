"""The Kaplan-Meier plot, which needs no model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure._choices import Missing, WeightType
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.data.cohort import Cohort
from bayescure.data.labels import Labels, check_labels, read_labels
from bayescure.data.observations import Kind
from bayescure.data.outcome import Outcome
from bayescure.frequentist.nonparametric import self_consistent
from bayescure.reporting.plots.curve_parts import at_risk_table, band, survival_label, time_axis
from bayescure.reporting.plots.curves import survival
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import axes, line_style
from bayescure.results import nonparametric
from bayescure.results.batches.intervals import Interval
from bayescure.results.description import time_name
from bayescure.results.estimands.groups import By, Splitter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 300
"""Of a group's censoring times. More would merge into a bar, and are left out."""


def _curve(cohort: Cohort, level: Interval) -> dict[str, np.ndarray]:
    """From the origin to the end of follow-up. Turnbull's has no band."""
    rows = cohort.observations
    if rows.has(Kind.WINDOW) and not rows.on_grid:
        times, estimate = self_consistent(rows, cohort.weights)
        found = {"time": times, "estimate": estimate, "lower": estimate, "upper": estimate}
    else:
        found = nonparametric.product_limit_with_band(cohort, level)
    ends = {
        name: np.r_[1, found[name], found[name][-1:]] for name in ("estimate", "lower", "upper")
    }
    times = np.r_[rows.origin, found["time"], np.maximum(found["time"][-1:], rows.end_of_follow_up)]
    return ends | {"time": times}


@public
@with_arguments_of(survival)
@with_arguments_of(nonparametric.kaplan_meier)
def kaplan_meier(
    data: Any,
    outcome: Outcome,
    *,
    by: By = None,
    labels: Labels | Mapping[str, Any] | None = None,
    prob: float = 0.95,
    at_risk: bool = True,
    ticks: Sequence[float] | None = None,
    missing: Missing = "raise",
    weights: str | None = None,
    weight_type: WeightType | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data's own survival curves, allowing for delayed entry, with bands and censoring marks.

    Interval-censored times get Turnbull's curve, without a band.

    Parameters
    ----------
    by
        A column, or several, for a curve for each group.
    labels
        `Labels`, for the axes and the legend.
    """
    words, level = read_labels(labels), Interval(prob, "eti")
    cohort = nonparametric.grouped_cohort(data, outcome, by, missing, weights, weight_type)
    assert cohort.source is not None
    check_labels(words, cohort.source.frame)
    groups, ax = Splitter(words, outcome.id, {})(cohort, by), axes(ax)
    for i, group in enumerate(groups):
        own, style = cohort.take(group.rows), line_style(i)
        nonparametric.warn_about_curve(own, outcome, group.name if len(groups) > 1 else None)
        curve = _curve(own, level)
        band(ax, curve["time"], curve, group.label if len(groups) > 1 else "", style, steps=True)
        last = own.by_subject().observations
        if len(censored := np.unique(last.lower[last.kind == Kind.CENSORED])) <= _MOST_MARKS:
            heights = curve["estimate"][curve["time"].searchsorted(censored, "right") - 1]
            ax.plot(censored, heights, "|", color=style["color"], markersize=6, markeredgewidth=0.7)
    rows = cohort.observations
    is_turnbull = rows.has(Kind.WINDOW) and not rows.on_grid
    kind = "Turnbull" if is_turnbull else f"Kaplan–Meier, {level.level} band"
    ax.set_ylabel(f"{survival_label(words.event, rows.origin, words)}\n({kind})")
    time_axis(ax, time_name(outcome, words), (rows.origin, rows.end_of_follow_up), ticks)
    if at_risk:
        at_risk_table(ax, cohort, outcome, {group.label: group.rows for group in groups})
    return finish(ax)
