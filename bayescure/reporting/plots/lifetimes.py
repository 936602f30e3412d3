"""Plots of what changes with time: the hazard ratio, the chance of cure, and extrapolations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.checks.comparison import named_fits
from bayescure.errors import ModelError
from bayescure.reporting.plots.curve_parts import (
    bands,
    own_curves,
    plot_grid,
    subject_curves,
    with_every_event,
)
from bayescure.reporting.plots.curves import plotted, population_band, survival
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import (
    COLOURS,
    GREY,
    axes,
    contrast_labels,
    line_style,
    literal,
    ratio_axis,
    time_label,
)
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import LOGIT, Interval
from bayescure.results.estimands import targets
from bayescure.results.estimands.groups import By, labelled_choosers, labelled_groups
from bayescure.results.estimands.population import for_a_plot, population_survival
from bayescure.results.estimands.subjects import read_time
from bayescure.results.verbs.contrasts import Contrasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@with_arguments_of(Contrasts.contrast)
def hazard_ratio(
    result: Any,
    variable: str,
    values: Sequence[Any] | None = None,
    *,
    times: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The ratio of standardised hazards over time, as ``contrast(estimand="hazard")`` gives it.

    By default it spans the middle 95% of the events. It is among everyone still event-free, so in
    a mixture it changes even when the latency's hazards are proportional.

    Parameters
    ----------
    times
        The times to draw.
    """
    batch = batch_of(plotted(result))
    problem, rows = batch.problem, batch.problem.observations
    ends = np.quantile(rows.exit[rows.event], [0.025, 0.975])
    grid = np.linspace(ends[0], ends[1], 60) if times is None else plot_grid(batch, times)
    with for_a_plot():
        found = result.contrast(variable, values, time=grid, estimand="hazard", prob=prob)
    labels, ax = problem.specification.labels, axes(ax)
    ratios = [rows for _, rows in found.loc[["ratio"]].groupby("level", sort=False)]
    names = contrast_labels(labels, found)[-len(ratios) :]
    ax.axhline(1, color=GREY, linewidth=0.8)
    bands(ax, grid, dict(zip(names, ratios, strict=True)), False)
    # Where a group's risk has run out, the band spans many powers of ten and must not set the axis.
    usual = np.nanquantile(found.loc[["ratio"], "estimate"], [0.1, 0.9])
    ax.set_yscale("log")
    ax.set_ylim(*np.clip(ax.get_ylim(), min(usual[0], 1) / 30, max(usual[1], 1) * 30))
    ratio_axis(ax, "y")
    excess = "Excess hazard" if problem.cohort.background is not None else "Hazard"
    ax.set(xlabel=literal(time_label(problem)), ylabel=f"{excess} ratio ({100 * prob:g}% band)")
    return finish(ax, columns=2)


@public
@with_arguments_of(survival)
def cure_probability(
    result: Any,
    newdata: Any = None,
    *,
    by: By = None,
    times: Any = None,
    level: float = 0.95,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The probability of being cured, against the time survived. A line marks ``level``.

    Where a curve crosses that line is the time to cure. For a group, it is the cured share of
    its survivors.

    Parameters
    ----------
    level
        The probability at which the line is drawn.
    """
    batch, shown = batch_of(plotted(result)), Interval(prob, "eti")
    problem, grid = batch.problem, plot_grid(batch, times)

    def summary(survival: np.ndarray) -> dict[str, np.ndarray]:
        return batch.summarise(np.minimum(survival[:, -1:] / survival[:, :-1], 1), LOGIT, shown)

    def of_subject(row: pd.DataFrame) -> pd.DataFrame:
        each = [result.cure_probability(row, time, prob=prob) for time in grid]
        found = pd.concat(each)
        found.insert(found.columns.get_loc("estimate"), "time", grid)
        return found

    if newdata is None:
        groups = labelled_choosers(problem, by).items()
        with for_a_plot():
            curves = {
                k: summary(population_survival(batch, np.append(grid, np.inf), rows=rows))
                for k, rows in groups
            }
    else:
        curves = subject_curves(problem, newdata, by, of_subject)
    ax, net = (
        axes(ax),
        "Net probability" if problem.cohort.background is not None else "Probability",
    )
    ax.axhline(level, color=GREY, linewidth=0.8)
    bands(ax, grid, curves, problem.basis.is_stepped)
    ax.set(
        xlabel=f"Survived to: {literal(time_label(problem))}",
        ylabel=f"{net} of cure ({shown.level} band)",
        ylim=(0, 1.02),
    )
    return finish(ax, columns=2)


@public
@with_arguments_of(survival)
def extrapolation(
    *fits: Any,
    names: Sequence[str] | None = None,
    until: float | None = None,
    by: By = None,
    ax: Axes | None = None,
) -> Axes:
    """Several fits' survival curves, carried past the follow-up, over the data's own.

    With a life table the curves are of all causes.

    Parameters
    ----------
    until
        The last time to draw; by default, three times the follow-up.
    by
        A column of the data. Each fit then has a line for each of its groups.
    """
    named = named_fits(fits, names)
    if not 0 < len(named) <= len(COLOURS):
        raise ModelError(f"This draws from 1 to {len(COLOURS)} fits.")
    problem = with_every_event(batch_of(plotted(next(iter(named.values())))))
    rows, groups = problem.observations, labelled_groups(problem, by)
    end = read_time(until, "until") or 3 * rows.end_of_follow_up
    grid = rows.origin + (end - rows.origin) * np.linspace(0, 1, 80) ** 2
    ax, measure = axes(ax), "net" if problem.life_table is None else "all-cause"
    for i, (name, fit) in enumerate(named.items()):
        batch = batch_of(plotted(fit))
        targets.is_all_cause(batch, measure)
        for k, (label, chooser) in enumerate(labelled_choosers(batch.problem, by).items()):
            curve = population_band(batch, grid, chooser, Interval(0.95, "eti"), measure)[
                "estimate"
            ]
            style = line_style(i if len(named) > 1 else k)
            style["linestyle"] = line_style(k if len(groups) > 1 else i)["linestyle"]
            parts = [name] if by is None else [name, label] if len(named) > 1 else [label]
            ax.plot(grid, curve, linewidth=1.5, label=literal(", ".join(parts)), **style)
    net = problem.cohort.background is not None and measure == "net"
    if not net:
        own_curves(ax, problem, groups, "black")
    if end > rows.end_of_follow_up:
        ax.axvspan(
            rows.end_of_follow_up,
            end,
            color="black",
            alpha=0.05,
            linewidth=0,
            label="Past the follow-up",
        )
    ax.set(
        xlabel=literal(time_label(problem)),
        ylabel="Net survival" if net else "Event-free",
        xlim=(grid[0], end),
        ylim=(0, 1.02),
    )
    return finish(ax, columns=3)
