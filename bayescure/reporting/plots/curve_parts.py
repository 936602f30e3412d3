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
from bayescure.data.cohort import Cohort
from bayescure.data.labels import Labels, distinct, group_label, time_in_words
from bayescure.data.observations import Kind
from bayescure.data.outcome import Outcome
from bayescure.errors import ModelError
from bayescure.frequentist.nonparametric import self_consistent
from bayescure.reporting.plots.risk_set import RiskSet
from bayescure.reporting.plots.style import COLOURS, GREY, line_style, literal
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.groups import By
from bayescure.results.estimands.subjects import read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 1500
"""More steps than a figure has pixels would only swell its file."""


def plot_grid(batch: Batch, times: Any) -> np.ndarray:
    if times is not None:
        return np.unique(read_times(times, "times", finite=True))
    grid = np.linspace(batch.problem.basis.origin, batch.end(), 61)
    grid = np.union1d(
        grid, max(problem.observations.end_of_follow_up for problem in batch.problems)
    )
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
    problem: Problem, newdata: Any, by: By, predict: Callable[[pd.DataFrame], Any]
) -> dict[str, Any]:
    """A curve for each row of ``newdata``, under its name or else the values that set it apart."""
    frame, labels = columns.as_frame(newdata, "newdata"), problem.specification.labels
    if by is not None or len(frame) > len(COLOURS):
        raise ModelError(f"Give either by, or newdata with at most {len(COLOURS)} rows.")
    curves = [predict(frame.iloc[[i]]) for i in range(len(frame))]
    used = pd.concat([curve.iloc[:1, 1 : curve.columns.get_loc("time")] for curve in curves])
    used = used.loc[:, used.nunique() > 1] if len(used) > 1 else used

    def label(i: int) -> str:
        if isinstance(name := frame.index[i], str):
            return name
        values = used.iloc[i : i + 1].to_dict("records")[0] if used.shape[1] else {}
        rounded = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in values.items()}
        return ", ".join(group_label(labels, *each) for each in rounded.items())

    named = distinct({f"row {i + 1}": label(i) or f"row {i + 1}" for i in range(len(frame))})
    return dict(zip(named.values(), curves, strict=True))


def survival_label(event: str | None, origin: float, labels: Labels, *, net: bool = False) -> str:
    what = "Net survival" if net else f"Free of {literal(event)}" if event else "Event-free"
    return f"{what}\nsince {literal(time_in_words(labels, origin))}" if origin else what


def time_axis(
    ax: Axes, label: str, ends: tuple[float, float], ticks: Sequence[float] | None = None
) -> None:
    """Limits and ticks that the axes were given before are kept."""
    from matplotlib.ticker import FixedLocator

    if ticks is not None:
        ax.xaxis.set_major_locator(
            FixedLocator(read_times(list(ticks), "ticks", finite=True).tolist())
        )
    if ax.get_autoscalex_on() and ends[0] < ends[1]:
        locator = ax.xaxis.get_major_locator()
        shown = [*ends, *(locator() if isinstance(locator, FixedLocator) else ())]
        ax.set_xlim(min(shown), max(shown))
    ax.set_xlabel(literal(label))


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


def at_risk_table(
    ax: Axes, cohort: Cohort, outcome: Outcome, groups: dict[str, np.ndarray]
) -> None:
    from bayescure.reporting.plots.at_risk import AtRiskTable

    sets = {label: RiskSet.of(cohort, outcome, rows) for label, rows in groups.items()}
    AtRiskTable(ax, sets, "At risk" if cohort.counted else "At risk, unweighted")
