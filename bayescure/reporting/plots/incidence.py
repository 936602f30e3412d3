"""The plot of cumulative incidences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure.errors import ModelError, check_choice
from bayescure.frequentist.aalen_johansen import incidences
from bayescure.models import problem_of
from bayescure.reporting.plots.curve_parts import (
    any_cause,
    at_risk_table,
    band,
    labelled_groups,
    plot_grid,
    subject_curves,
    thin_steps,
)
from bayescure.reporting.plots.style import COLOURS, DASHES, GREY, axes, legend, literal, time_label
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.population import for_a_plot
from bayescure.results.kinds.competing import CompetingFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cumulative_incidence(
    result: Any,
    newdata: Any = None,
    *,
    by: str | None = None,
    cause: str | None = None,
    times: Any = None,
    prob: float = 0.95,
    observed: bool = True,
    at_risk: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Each cause's cumulative incidence with its band, over Aalen and Johansen's curves.

    ``result`` is a fit of `CompetingRisks`, and ``cause`` draws that cause alone. The other
    parameters are those of `survival`.
    """
    if not isinstance(result, CompetingFit):
        raise ModelError("This plots a fit of CompetingRisks.")
    check_choice("cause", cause, (None, *result.causes))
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
    return _draw(result, curves, grid, by, cause, prob, own=own, at_risk=at_risk, ax=axes(ax))


def each_cause(result: CompetingFit, by: str | None, prob: float) -> dict[str, Callable[..., Axes]]:
    """For each cause, what draws it on ``ax``. The curves are computed once for all."""
    grid = plot_grid(batch_of(result), None)
    curves = _population_curves(result, grid, by, prob)
    return {name: partial(_draw, result, curves, grid, by, name, prob) for name in result.causes}


def _population_curves(
    result: CompetingFit, grid: np.ndarray, by: str | None, prob: float
) -> dict[str, Any]:
    with for_a_plot():
        found = result.standardised(grid, by, prob=prob)
    groups = labelled_groups(batch_of(result).problem, by)
    places = np.split(np.arange(len(found)), len(groups))
    return {label: found.iloc[rows] for label, rows in zip(groups, places, strict=True)}


def _draw(
    result: CompetingFit,
    curves: dict[str, Any],
    grid: np.ndarray,
    by: str | None,
    cause: str | None,
    prob: float,
    *,
    ax: Axes,
    own: bool = True,
    at_risk: bool = True,
) -> Axes:
    problem, shown = batch_of(result).problem, result.causes if cause is None else (cause,)
    groups = labelled_groups(problem, by)
    rows = any_cause([problem_of(result[name]) for name in result.causes])
    which = np.argmax(
        [problem_of(result[name]).observations.event for name in result.causes], axis=0
    )
    for i, (label, curve) in enumerate(curves.items()):
        if own:
            chosen = groups[label]
            seen = incidences(
                rows.take(chosen), problem.cohort.weights[chosen], which[chosen], len(result.causes)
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
                risk = np.append(0, seen["estimate"][:, result.causes.index(name)])
                thin_steps(ax, np.append(rows.origin, seen["time"]), risk, colour)
    if own:
        ax.plot([], [], color=GREY, linewidth=0.9, label="Aalen–Johansen")
    what = "Cumulative incidence" + (f" of {literal(cause)}" if cause else "")
    ax.set(xlabel=time_label(problem), ylabel=f"{what}\n({100 * prob:g}% band)", ylim=(0, None))
    ax.set_xlim((grid[0], grid[-1]) if len(grid) > 1 else None)
    legend(ax, 3 if cause or len(curves) == 1 else 2)
    if at_risk:
        every_cause = replace(problem.cohort, observations=rows)
        at_risk_table(ax, replace(problem, cohort=every_cause), groups, coloured=len(groups) > 1)
    return ax
