"""A forest plot of random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.data.labels import value_label
from bayescure.errors import ModelError, check_choice
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import GREY, axes, intervals, literal, ratio_axis
from bayescure.results import ratios
from bayescure.results.batches.batch import Batch, batch_of, by_cause
from bayescure.results.batches.intervals import IDENTITY, Interval
from bayescure.results.group_effects import group_values
from bayescure.results.terms_by_name import one_coefficient
from bayescure.results.verbs.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 50
"""Groups whose names fit a page. More are drawn without them."""

Shown = tuple[str, str, str]
"""A part, a column of groups, and the coefficient that varies, which is empty for the intercept."""


def random_terms(batch: Batch) -> list[Shown]:
    """The slopes first."""
    keys = group_values(batch, total=False)[0]
    found = dict.fromkeys((part, effect.column, effect.slope) for part, effect in keys)
    return sorted(found, key=lambda shown: not shown[2])


def _chosen(batch: Batch, term: str | None) -> Shown:
    found = random_terms(batch)
    if term is None:
        return found[0]
    for part, column, slope in found:
        if not slope and term in (column, f"{part}:{column}"):
            return part, column, slope
    row = one_coefficient(batch, term, [column for _, column, slope in found if not slope])
    for part, column, slope in found:
        if (part, slope) == (row.part, row.term):
            return part, column, slope
    raise ModelError(f"{row.name!r} has no random slope. Leave out term, for the first that has.")


def height(groups: int) -> float:
    return 1.5 + 0.2 * min(groups, _MOST_NAMED)


def draw_groups(batch: Batch, shown: Shown, prob: float, *, ax: Axes | None = None) -> Axes:
    (part, column, slope), problem, level = shown, batch.problem, Interval(prob, "eti")
    labels, ratio = problem.specification.labels, ratios.ratio_of(problem, part, slope)

    def summarised(logs: np.ndarray) -> pd.DataFrame:
        if ratio.is_ratio:
            return pd.DataFrame(batch.summarise_exponential(logs, level))
        return pd.DataFrame(batch.summarise(logs, IDENTITY, level))

    keys, values = group_values(batch, total=bool(slope))
    own = [i for i, (p, effect) in enumerate(keys) if (p, effect.column, effect.slope) == shown]
    frame = summarised(values[:, own]).sort_values("estimate")
    names = [value_label(labels, column, keys[own[i]][1].group) for i in frame.index]
    ax = axes(ax, height(len(own)))
    ax.axvline(float(ratio.is_ratio), color=GREY, linewidth=0.8)
    what = f"{ratio.name().capitalize()} against the typical group ({part})"
    if slope:
        index, coefficients = batch.coefficients()
        overall = summarised(coefficients[:, [index.get_loc((part, slope))]]).iloc[0]
        ax.axvspan(overall["lower"], overall["upper"], color=GREY, alpha=0.15, linewidth=0)
        ax.axvline(overall["estimate"], color=GREY, linestyle="--", linewidth=1, label="Overall")
        what = f"{ratio.name().capitalize()} of {problem.term_labels[part, slope]} ({part})"
    size = ax.figure.get_size_inches()  # type: ignore[union-attr]
    intervals(ax, {"Each group": frame}, list(frame.index), names)
    if len(own) > _MOST_NAMED:
        ax.set_yticks([])
        ax.figure.set_size_inches(*size)  # type: ignore[union-attr]
    if ratio.is_ratio:
        ratio_axis(ax)
    ax.set(xlabel=literal(f"{what}\n{level.level} interval"), ylabel=literal(labels.column(column)))
    return finish(ax, columns=2)


@public
def group_effects(
    result: Any,
    term: str | None = None,
    *,
    cause: str | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Each group's own ratio under a random slope, or its random intercept, in order of size.

    Parameters
    ----------
    term
        A coefficient that has a random slope, such as ``"arm[high]"``; or a column of groups, for
        its intercepts. By default, the first slope if there is one.
    cause
        One of several competing causes.
    """
    if not isinstance(result, Printed) or not hasattr(result, "group_effects"):
        raise ModelError("group_effects takes one model's fit, with random effects.")
    causes = by_cause(result)
    check_choice("cause", cause, [name or None for name in causes])
    batch = batch_of(causes[cause or ""])
    return draw_groups(batch, _chosen(batch, term), prob, ax=ax)
