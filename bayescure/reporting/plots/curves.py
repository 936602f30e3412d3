"""Plots against time: fitted curves, the predictive check, and entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure import checks
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.checks.check import Check
from bayescure.competing import CompetingRisks
from bayescure.errors import ModelError
from bayescure.frequentist.nonparametric import before
from bayescure.models import problem_of
from bayescure.reporting.plots.curve_parts import (
    at_risk_table,
    bands,
    of_any_cause,
    own_curves,
    plot_grid,
    subject_curves,
    survival_label,
    time_axis,
    with_every_event,
)
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.risk_set import RiskSet
from bayescure.reporting.plots.style import GREY, axes, line_style, literal, time_label
from bayescure.results.batches.batch import Batch, batch_of, population_of
from bayescure.results.batches.intervals import LOG, LOG_LOG, Columns, Interval
from bayescure.results.estimands import targets
from bayescure.results.estimands.groups import By, labelled_choosers, labelled_groups
from bayescure.results.estimands.population import (
    for_a_plot,
    population_hazard,
    population_survival,
    standardise,
)
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.verbs.contrasts import Contrasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 500
"""More marks of events than this merge into a bar."""


def plotted(result: Any) -> Any:
    if not isinstance(result, Contrasts):
        raise ModelError("This plots a fit, or prior_predictive(); call fit() on the model first.")
    return result


def population_band(
    batch: Batch, grid: np.ndarray, rows: Any, level: Interval, measure: str
) -> Columns:
    with for_a_plot():
        if targets.is_all_cause(batch, measure):
            values = standardise(batch, targets.survival(batch, grid, None, measure), rows=rows)[
                :, 0
            ]
        else:
            values = population_survival(batch, grid, rows=rows)
    return batch.summarise(values, LOG_LOG, level)


@public
def survival(
    result: Any,
    newdata: Any = None,
    *,
    by: By = None,
    times: Any = None,
    prob: float = 0.95,
    observed: bool = True,
    at_risk: bool = True,
    ticks: Sequence[float] | None = None,
    measure: str = "net",
    ax: Axes | None = None,
) -> Axes:
    """Fitted survival with its band, over the Kaplan-Meier or Turnbull curve.

    Parameters
    ----------
    result
        A posterior, an estimate, or draws from the prior.
    newdata
        Draw these subjects' curves. By default the curve is the population's: the average over
        the cohort, allowing for selection by delayed entry.
    by
        Any column of the data, or several, for a curve for each group or third of a number.
    times, prob
        The times to draw, and the level of the pointwise band.
    observed
        Draw the data's own curves. They are left out beside ``newdata`` and beside net survival,
        which they do not estimate.
    at_risk
        Put the numbers at risk, allowing for entry, under the population's curves. They follow
        the ticks and limits of the axes, whenever those are set.
    ticks
        The times to mark, such as ``range(0, 61, 12)``.
    measure
        ``"net"``, or ``"all-cause"`` for a model with a life table.
    ax
        The axes to draw on; by default, those of a new figure.
    """
    batch, level = population_of(plotted(result)), Interval(prob, "eti")
    problem, grid = with_every_event(batch), plot_grid(batch, times)
    groups = labelled_groups(problem, by)
    if newdata is None:
        each = labelled_choosers(batch.problem, by).items()
        curves = {label: population_band(batch, grid, rows, level, measure) for label, rows in each}
    else:
        curves = subject_curves(
            problem, newdata, by, lambda row: result.survival(row, grid, prob=prob, measure=measure)
        )
    ax, net = axes(ax), problem.cohort.background is not None and measure == "net"
    bands(ax, grid, curves, problem.basis.is_stepped)
    if observed and newdata is None and not net:
        own_curves(ax, problem, groups)
    labels, origin = problem.specification.labels, problem.basis.origin
    event = "every cause" if batch.cause_names else labels.event
    ax.set_ylabel(f"{survival_label(event, origin, labels, net=net)}\n({level.level} band)")
    time_axis(ax, time_label(problem), (grid[0], grid[-1]), ticks)
    if at_risk and newdata is None:
        at_risk_table(ax, problem.cohort, problem.specification.outcome, groups)
    return finish(ax)


@public
@with_arguments_of(survival)
def hazard(
    result: Any,
    newdata: Any = None,
    *,
    by: By = None,
    times: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The event rate among everyone still event-free, with its band.

    By default the plot stops just short of where the hazard ends, since a mixture's rate can be
    infinite there.
    """
    batch, level = population_of(plotted(result)), Interval(prob, "eti")
    batch.require_rate()
    problem, grid, basis = batch.problem, plot_grid(batch, times), batch.problem.basis
    if times is None:
        grid = grid[grid <= basis.origin + 0.975 * (min(basis.end, batch.end()) - basis.origin)]
    if newdata is None:
        each = labelled_choosers(problem, by).items()
        with for_a_plot():
            rates = {label: population_hazard(batch, grid, rows=rows)[:, 0] for label, rows in each}
        curves = {label: batch.summarise(values, LOG, level) for label, values in rates.items()}
    else:
        curves = subject_curves(
            problem, newdata, by, lambda row: result.hazard(row, grid, prob=prob)
        )
    ax, net = axes(ax), problem.specification.background_hazard is not None
    bands(ax, grid, curves, steps=False)
    unit = problem.specification.labels.unit
    per = f" per {literal(unit.removesuffix('s'))}" if unit else ""
    what = "Excess hazard" if net else "Hazard of any cause" if batch.cause_names else "Hazard"
    ax.set_ylabel(f"{what}{per} ({level.level} band)")
    ax.set(xlabel=literal(time_label(problem)), ylim=(0, None))
    # A rate that is infinite at time 0, or a band where nobody is at risk, must not set the axis.
    drawn = np.concatenate([np.asarray(curve["estimate"])[grid > 0] for curve in curves.values()])
    if (highest := np.nanmax(drawn, initial=0)) > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * highest))
    return finish(ax, columns=2)


@public
def predictive(result: Any, *, by: By = None, ax: Axes | None = None) -> Axes:
    """The cohort's survival curve within the band of those simulated from the fit.

    Parameters
    ----------
    result
        A fit, or what `bayescure.checks.predictive` returned for one.
    by
        With a fit, a column whose groups are compared one by one.
    """
    check = result if isinstance(result, Check) else checks.predictive(result, by=by)
    if "group" not in check.table or (check is result and by is not None):
        raise ModelError("Give a fit, or the result of checks.predictive without by=.")
    ax = axes(ax)
    named, keys = (
        check.table.attrs.get("labels", {}),
        [k for k in ("cause", "group") if k in check.table],
    )
    for i, ((*cause, group), rows) in enumerate(check.table.groupby(keys, sort=False)):
        words = named.get(group, group)
        style, label = line_style(i), literal(", ".join([*cause, words]))
        ax.step(rows["time"], rows["observed"], where="post", linewidth=1.8, label=label, **style)
        shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], step="post", **shade)
    ax.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, label="95% of simulated cohorts")
    ax.set(
        xlabel=literal(check.table.attrs["time"]),
        ylabel="Event-free, net of the other causes" if "cause" in keys else "Event-free",
    )
    return finish(ax, columns=3)


@public
def entry(model: Any, *, ax: Axes | None = None) -> Axes:
    """When subjects entered, how many were at risk, and when the events came.

    ``model`` is a model or a fit. For a fit with an ``entry_model``, the number that it
    expects to have entered is drawn too.
    """
    if isinstance(model, Contrasts):
        problem = with_every_event(batch_of(model))
    elif isinstance(model, CompetingRisks):
        problem = of_any_cause([problem_of(model[cause]) for cause in model.causes])
    else:
        problem = problem_of(model)
    ax = axes(ax)
    rows, weights = problem.observations, problem.cohort.counts
    grid = np.linspace(rows.origin, rows.end_of_follow_up, 400)
    first = problem.cohort.histories[0]
    entered = before(rows.entry[first], weights[first], grid)
    ax.plot(grid, entered, label="Entered so far", **line_style(1))
    ax.plot(
        grid,
        RiskSet.of(problem.cohort, problem.specification.outcome).at(grid),
        linewidth=2,
        label="At risk",
        **line_style(0),
    )
    usable = isinstance(model, Posterior) or (isinstance(model, Estimate) and model.converged)
    if problem.specification.entry_model is not None and usable:
        law = checks.entry_law(model).table
        label = f"Expected under {problem.specification.entry_model} entry"
        ax.plot(law["time"], law["expected"] * weights.sum(), ":", color="black", label=label)
    events = np.unique(rows.exit[rows.event])
    events = events[:: len(events) // _MOST_MARKS + 1]
    ax.plot(events, np.zeros(len(events)), "|", color=GREY, alpha=0.6, label="Events")
    ax.set(xlabel=literal(time_label(problem)), ylabel="Subjects")
    return finish(ax, columns=4)
