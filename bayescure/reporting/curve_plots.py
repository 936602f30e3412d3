"""Plots against time: fitted curves, the predictive check, and entry."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure import checks
from bayescure.checks.check import Check, problem_of
from bayescure.core.baselines.steps import StepBasis
from bayescure.data import columns
from bayescure.data.observations import Kind
from bayescure.errors import ModelError
from bayescure.frequentist.nonparametric import self_consistent
from bayescure.reporting.style import COLOURS, GREY, axes, legend, line_style, literal, time_label
from bayescure.results.batch import batch_of
from bayescure.results.contrasts import Contrasts
from bayescure.results.estimate import Estimate
from bayescure.results.groups import groups_of
from bayescure.results.intervals import LOG, LOG_LOG, Interval
from bayescure.results.population import population_curves
from bayescure.results.posterior import Posterior
from bayescure.results.subjects import read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _result(result: Any) -> Contrasts:
    if not isinstance(result, Contrasts):
        raise ModelError("This plots a fit, or prior_predictive(); call fit() on the model first.")
    return result


def _grid(result: Contrasts, times: Any) -> np.ndarray:
    if times is not None:
        return np.unique(read_times(times, "times", finite=True))
    basis = batch_of(result).problem.basis
    grid = np.linspace(basis.origin, batch_of(result).end(), 81)
    if basis.end < basis.horizon or basis.start > basis.origin:
        grid = np.union1d(grid, np.linspace(basis.start, basis.end, 61))
    rows = batch_of(result).problem.observations  # Events can crowd into a sliver of the follow-up.
    grid = np.union1d(grid, np.quantile(rows.exit[rows.event], np.linspace(0, 0.9, 40)))
    if isinstance(basis, StepBasis):
        grid = np.union1d(grid, basis.times[:: len(basis.times) // 200 + 1])
    return grid


def _curves(
    result: Contrasts,
    newdata: Any,
    by: str | None,
    predict: Callable[[pd.DataFrame], Any],
    average: Callable[[np.ndarray], Any],
) -> dict[str, Any]:
    """A labelled curve for each row of ``newdata``, or else for each group of the cohort."""
    if newdata is None:
        return {
            label: average(rows) for label, rows in groups_of(batch_of(result).problem, by).items()
        }
    frame = columns.as_frame(newdata, "newdata")
    if by is not None or len(frame) > len(COLOURS):
        raise ModelError(f"Give either by, or newdata with at most {len(COLOURS)} rows.")
    found = {}
    for i in range(len(frame)):
        curve = predict(frame.iloc[[i]])
        used = curve.iloc[0, 1 : curve.columns.get_loc("time")].items()
        label = ", ".join(
            f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in used
        )
        found[label if label and label not in found else f"row {i + 1}"] = curve
    return found


def _bands(ax: Axes, times: np.ndarray, curves: dict[str, Any], steps: bool) -> None:
    for i, (label, curve) in enumerate(curves.items()):
        drawstyle, style = "steps-post" if steps else "default", line_style(i)
        label = "Everyone" if label == "all" else literal(label)
        ax.plot(times, curve["estimate"], drawstyle=drawstyle, linewidth=2, label=label, **style)
        shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
        ax.fill_between(
            times, curve["lower"], curve["upper"], step="post" if steps else None, **shade
        )


def _own_curve_name(windows: bool) -> str:
    return "Turnbull" if windows else "Kaplan–Meier"


def survival(
    result: Any,
    newdata: Any = None,
    *,
    by: str | None = None,
    times: Any = None,
    prob: float = 0.95,
    observed: bool = True,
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
        Any column of the data, to draw a curve for each of its groups, or each third of a number.
    times, prob
        The times to draw, and the level of the pointwise band.
    observed
        Draw the data's own curves. They are left out beside ``newdata`` and beside net survival,
        which they do not estimate.
    ax
        The axes to draw on; by default, those of a new figure.
    """
    result, level = _result(result), Interval(prob, "eti")
    problem, grid = batch_of(result).problem, _grid(result, times)
    curves = _curves(
        result,
        newdata,
        by,
        lambda row: result.survival(row, grid, prob=prob),
        lambda rows: batch_of(result).summarise(
            population_curves(batch_of(result), rows, grid, drawn=True), LOG_LOG, level
        ),
    )
    ax, net = axes(ax), problem.specification.background_hazard is not None
    _bands(ax, grid, curves, problem.basis.is_stepped)
    if observed and newdata is None and not net:
        cohort = problem.observations
        for i, rows in enumerate(groups_of(problem, by).values()):
            group = cohort.take(rows)
            ends, curve = self_consistent(group, problem.cohort.weights[rows])
            ends, curve = np.r_[cohort.origin, ends, group.end_of_follow_up], np.r_[1, curve]
            ax.step(
                ends,
                np.r_[curve, curve[-1]],
                where="post",
                color=line_style(i)["color"],
                linewidth=0.9,
            )
        ax.plot([], [], color=GREY, linewidth=0.9, label=_own_curve_name(cohort.has(Kind.WINDOW)))
    since = f" since {problem.basis.origin:g}" if problem.basis.origin else ""
    ax.set_ylabel(f"{'Net survival' if net else 'Event-free'}{since} ({level.level} band)")
    ax.set(xlabel=time_label(problem), xlim=(grid[0], grid[-1]) if len(grid) > 1 else None)
    legend(ax, 3 if newdata is None else 2)
    return ax


def hazard(
    result: Any,
    newdata: Any = None,
    *,
    by: str | None = None,
    times: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The event rate among everyone still event-free, with its band.

    The parameters are those of `survival`. By default the plot stops just short of where the
    hazard ends, since a mixture's rate can be infinite there.
    """
    result, level = _result(result), Interval(prob, "eti")
    problem = batch_of(result).problem
    batch_of(result).require_rate()
    grid, basis = _grid(result, times), problem.basis
    if times is None:
        grid = grid[
            grid <= basis.origin + 0.975 * (min(basis.end, batch_of(result).end()) - basis.origin)
        ]
    curves = _curves(
        result,
        newdata,
        by,
        lambda row: result.hazard(row, grid, prob=prob),
        lambda rows: batch_of(result).summarise(
            population_curves(batch_of(result), rows, grid, rate=True, drawn=True), LOG, level
        ),
    )
    ax, net = axes(ax), problem.specification.background_hazard is not None
    _bands(ax, grid, curves, steps=False)
    ax.set_ylabel(f"{'Excess hazard' if net else 'Hazard'} ({level.level} band)")
    ax.set(xlabel=time_label(problem), ylim=(0, None))
    # A rate that is infinite at time 0, or a band where nobody is at risk, must not set the axis.
    rates = np.concatenate([np.asarray(curve["estimate"])[grid > 0] for curve in curves.values()])
    if (highest := np.nanmax(rates, initial=0)) > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * highest))
    legend(ax)
    return ax


def predictive(result: Any, *, by: str | None = None, ax: Axes | None = None) -> Axes:
    """The cohort's survival curve within the band of those simulated from the fit.

    ``result`` is a fit, or what `bayescure.checks.predictive` returned for one.
    """
    check = result if isinstance(result, Check) else checks.predictive(result, by=by)
    if "group" not in check.table or (check is result and by is not None):
        raise ModelError("Give a fit, or the result of checks.predictive without by=.")
    ax = axes(ax)
    for i, (group, rows) in enumerate(check.table.groupby("group", sort=False)):
        style, label = line_style(i), "Observed" if group == "all" else literal(group)
        ax.step(rows["time"], rows["observed"], where="post", linewidth=1.8, label=label, **style)
        shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], step="post", **shade)
    ax.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, label="95% of simulated cohorts")
    ax.set(xlabel=literal(check.table.attrs["time"]), ylabel="Event-free")
    legend(ax, 3)
    return ax


def entry(model: Any, *, ax: Axes | None = None) -> Axes:
    """When subjects entered, how many were at risk, and when the events came.

    ``model`` is a model or a fit. For a fit with an ``entry_model``, the number that its entry
    law expects to have entered is drawn too.
    """
    problem, ax = problem_of(model), axes(ax)
    rows, weights = problem.observations, problem.cohort.counts
    grid = np.linspace(rows.origin, rows.end_of_follow_up, 400)
    order = np.argsort(rows.entry)
    entered = np.append(0, np.cumsum(weights[order]))[
        np.searchsorted(rows.entry[order], grid, "right")
    ]
    ax.plot(grid, entered, label="Entered so far", **line_style(1))
    ax.plot(grid, rows.at_risk(grid, weights), linewidth=2, label="At risk", **line_style(0))
    usable = isinstance(model, Posterior) or (isinstance(model, Estimate) and model.converged)
    if problem.specification.entry_model is not None and usable:
        law = checks.entry_law(model).table
        label = f"Expected under {problem.specification.entry_model} entry"
        ax.plot(law["time"], law["expected"] * weights.sum(), ":", color="black", label=label)
    events = np.unique(rows.exit[rows.event])
    ax.plot(events, np.zeros(len(events)), "|", color=GREY, alpha=0.6, label="Events")
    ax.set(xlabel=time_label(problem), ylabel="Subjects")
    legend(ax, 4)
    return ax
