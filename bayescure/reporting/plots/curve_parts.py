"""What the plots against time share: their grid, groups, bands and numbers at risk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.observations import Kind
from bayescure.errors import ModelError
from bayescure.frequentist.nonparametric import self_consistent
from bayescure.reporting.plots.style import COLOURS, GREY, line_style, literal
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.subjects import read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 1500
"""More steps than a figure has pixels would only swell its file."""


def plot_grid(batch: Batch, times: Any) -> np.ndarray:
    if times is not None:
        return np.unique(read_times(times, "times", finite=True))
    grid = np.linspace(batch.problem.basis.origin, batch.end(), 61)
    problems = batch.components[0].problems
    for problem in problems:
        basis, rows = problem.basis, problem.observations
        if basis.end < basis.horizon or basis.start > basis.origin:
            grid = np.union1d(grid, np.linspace(basis.start, basis.end, 21))
        # Events can crowd into a sliver of the follow-up.
        grid = np.union1d(
            grid, np.quantile(rows.exit[rows.event], np.linspace(0, 0.9, 30 // len(problems)))
        )
        if isinstance(basis, StepBasis):
            grid = np.union1d(grid, basis.times[:: len(basis.times) // 200 + 1])
    return grid


def subject_curves(
    problem: Problem, newdata: Any, by: str | None, predict: Callable[[pd.DataFrame], Any]
) -> dict[str, Any]:
    """A labelled curve for each row of ``newdata``."""
    frame, found, labels = columns.as_frame(newdata, "newdata"), {}, problem.specification.labels
    if by is not None or len(frame) > len(COLOURS):
        raise ModelError(f"Give either by, or newdata with at most {len(COLOURS)} rows.")
    for i in range(len(frame)):
        curve = predict(frame.iloc[[i]])
        used = curve.iloc[0, 1 : curve.columns.get_loc("time")].items()
        label = ", ".join(
            labels.level(k, float(f"{v:.4g}") if isinstance(v, float) else v) for k, v in used
        )
        found[label if label and label not in found else f"row {i + 1}"] = curve
    return found


def band(ax: Axes, times: np.ndarray, curve: Any, label: str, style: dict, steps: bool) -> None:
    drawstyle = "steps-post" if steps else "default"
    ax.plot(
        times, curve["estimate"], drawstyle=drawstyle, linewidth=2, label=literal(label), **style
    )
    shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
    ax.fill_between(times, curve["lower"], curve["upper"], step="post" if steps else None, **shade)


def bands(ax: Axes, times: np.ndarray, curves: dict[str, Any], steps: bool) -> None:
    for i, (label, curve) in enumerate(curves.items()):
        band(ax, times, curve, label, line_style(i), steps)


def thin_steps(ax: Axes, times: np.ndarray, values: np.ndarray, colour: str) -> None:
    """One of the data's own curves, with no more steps than can be seen."""
    if len(times) > _MOST_STEPS:
        marks = np.round(_MOST_STEPS * values / np.ptp(values).clip(1e-300))
        kept = np.append(np.diff(marks[:-1], prepend=np.inf) != 0, True)
        times, values = times[kept], values[kept]
    ax.step(times, values, where="post", color=colour, linewidth=0.9)


def own_curves(
    ax: Axes, problem: Problem, groups: dict[str, np.ndarray], colour: str | None = None
) -> None:
    """Kaplan-Meier's or Turnbull's curve of each group."""
    cohort = problem.observations
    for i, rows in enumerate(groups.values()):
        group = cohort.take(rows)
        ends, curve = self_consistent(group, problem.cohort.weights[rows])
        ends, curve = np.r_[cohort.origin, ends, group.end_of_follow_up], np.r_[1, curve]
        thin_steps(ax, ends, np.r_[curve, curve[-1]], colour or line_style(i)["color"])
    name = "Turnbull" if cohort.has(Kind.WINDOW) and not cohort.on_grid else "Kaplan–Meier"
    ax.plot([], [], color=colour or GREY, linewidth=0.9, label=name)


def with_every_event(batch: Batch) -> Problem:
    """Its problem, in whose rows any competing cause's event counts."""
    return of_any_cause(batch.components[0].problems) if batch.cause_names else batch.problem


def of_any_cause(causes: Sequence[Problem]) -> Problem:
    first, *others = causes
    rows = first.observations
    for other in (problem.observations for problem in others):
        names = ("lower", "upper", "kind")
        theirs: dict[str, Any] = {
            k: np.where(other.event, getattr(other, k), getattr(rows, k)) for k in names
        }
        rows = replace(rows, **theirs)
    return replace(first, cohort=replace(first.cohort, observations=rows))


def numbers_at_risk(problem: Problem, times: np.ndarray, chosen: Any = slice(None)) -> np.ndarray:
    """Those who had entered and were still followed. At the origin, its entrants."""
    rows = problem.observations.take(chosen)
    if rows.resolution and problem.specification.outcome.rounding == "up":
        # Like those censored in it, whoever has the event in a unit is at risk at its end.
        rows = replace(rows, lower=np.where(rows.event, rows.upper, rows.lower))
    times = np.maximum(times * (1 - 1e-12), np.nextafter(rows.origin, np.inf))
    return rows.at_risk(times, problem.cohort.counts[chosen])


def at_risk_table(
    ax: Axes, problem: Problem, groups: dict[str, np.ndarray], *, coloured: bool = True
) -> None:
    """The numbers at risk under each tick."""
    from matplotlib.ticker import MaxNLocator

    low, high = ax.get_xlim()
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 4, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks >= low - 1e-9 * high) & (ticks <= high * (1 + 1e-9))]
    ax.set_xticks(ticks)
    ax.set_xlim(low, high)

    def write(text: str, x: float, line: int, shift: float, **options: Any) -> None:
        place, offset = (
            ax.get_xaxis_transform() if not shift else ax.transAxes,
            (shift, -48 - 12 * line),
        )
        ax.annotate(
            text,
            (x, 0),
            offset,
            place,
            "offset points",
            annotation_clip=False,
            fontsize="small",
            **options,
        )

    write("At risk", 0, 0, -22, ha="right", weight="bold")
    for i, (label, chosen) in enumerate(groups.items()):
        colour = line_style(i)["color"] if coloured else "black"
        counts = numbers_at_risk(problem, ticks, chosen)
        line = i + (len(groups) > 1)
        if line:
            write(literal(label), 0, line, -22, ha="right", color=colour)
        for tick, count in zip(ticks, counts, strict=True):
            write(f"{count:,.0f}", tick, line, 0, ha="center", color=colour)
