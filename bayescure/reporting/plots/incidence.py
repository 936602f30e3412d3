"""The plot of cumulative incidences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.errors import ModelError, check_choice
from bayescure.frequentist.aalen_johansen import incidences
from bayescure.reporting.plots.curve_parts import (
    at_risk_table,
    band,
    plot_grid,
    subject_curves,
    thin_steps,
    time_axis,
    with_every_event,
)
from bayescure.reporting.plots.curves import plotted, survival
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import COLOURS, DASHES, GREY, axes, literal, time_label
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.groups import By, labelled_groups, split
from bayescure.results.estimands.population import for_a_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@with_arguments_of(survival)
def cumulative_incidence(
    result: Any,
    newdata: Any = None,
    *,
    by: By = None,
    cause: str | None = None,
    times: Any = None,
    prob: float = 0.95,
    observed: bool = True,
    at_risk: bool = True,
    ticks: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each cause's cumulative incidence with its band, over Aalen and Johansen's curves.

    Parameters
    ----------
    result
        A fit of `CompetingRisks`.
    cause
        Draw this cause alone.
    """
    if not (causes := batch_of(plotted(result)).cause_names):
        raise ModelError(
            "This plots a fit of CompetingRisks. With one kind of event the cumulative incidence "
            "is one minus survival, which plot.survival draws."
        )
    check_choice("cause", cause, (None, *causes))
    grid = plot_grid(batch_of(result), times)
    if newdata is None:
        curves = _population_curves(result, grid, by, prob)
    else:
        curves = subject_curves(
            batch_of(result).problem,
            newdata,
            by,
            lambda row: result.cumulative_incidence(row, grid, prob=prob),
        )
    own, at_risk = (wanted and newdata is None for wanted in (observed, at_risk))
    return _draw(
        result, curves, grid, by, cause, prob, own=own, at_risk=at_risk, ticks=ticks, ax=ax
    )


def each_cause(result: Any, by: By, prob: float) -> dict[str, Callable[..., Axes]]:
    """For each cause, what draws it on ``ax``. The curves are computed once for all."""
    grid = plot_grid(batch_of(result), None)
    curves = _population_curves(result, grid, by, prob)
    return {
        name: partial(_draw, result, curves, grid, by, name, prob)
        for name in batch_of(result).cause_names
    }


def _population_curves(result: Any, grid: np.ndarray, by: By, prob: float) -> dict[str, Any]:
    with for_a_plot():
        found = result.standardised(grid, by, prob=prob)
    groups = split(batch_of(result).problem, by)
    if by is None:
        return {groups[0].label: found}
    return {group.label: found[found["group"] == group.name] for group in groups}


def _draw(
    result: Any,
    curves: dict[str, Any],
    grid: np.ndarray,
    by: By,
    cause: str | None,
    prob: float,
    *,
    ax: Axes | None,
    own: bool = True,
    at_risk: bool = True,
    ticks: Sequence[float] | None = None,
) -> Axes:
    batch, ax = batch_of(result), axes(ax)
    problem, causes = with_every_event(batch), batch.cause_names
    rows, groups = problem.observations, labelled_groups(problem, by)
    shown = causes if cause is None else (cause,)
    which = np.argmax([each.observations.event for each in batch.components[0].problems], axis=0)
    for i, (label, curve) in enumerate(curves.items()):
        if own:
            chosen = groups[label]
            seen = incidences(
                rows.take(chosen), problem.cohort.weights[chosen], which[chosen], len(causes)
            )
        for k, name in enumerate(shown):
            colour = COLOURS[(k if len(curves) == 1 else i) % len(COLOURS)]
            style = {
                "color": colour,
                "linestyle": DASHES[(k if len(shown) > 1 else i) % len(DASHES)],
            }
            text = name if len(curves) == 1 else label if cause else f"{name}, {label}"
            band(ax, grid, curve[curve["cause"] == name], text, style, problem.basis.is_stepped)
            if own:
                risk = np.append(0, seen["estimate"][:, causes.index(name)])
                thin_steps(ax, np.append(rows.origin, seen["time"]), risk, colour)
    if own:
        ax.plot([], [], color=GREY, linewidth=0.9, label="Aalen–Johansen")
    what = "Cumulative incidence" + (f" of {literal(cause)}" if cause else "")
    ax.set(ylabel=f"{what}\n({100 * prob:g}% band)", ylim=(0, None))
    time_axis(ax, time_label(problem), (grid[0], grid[-1]), ticks)
    if at_risk:
        at_risk_table(ax, problem.cohort, problem.specification.outcome, groups)
    return finish(ax)
