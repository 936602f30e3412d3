"""Plots of effects: along a continuous covariate, and within subgroups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayescure._choices import EstimandName
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.data.labels import versus_label
from bayescure.errors import ModelError, check_choice
from bayescure.reporting import numbers
from bayescure.reporting.plots.curve_parts import bands
from bayescure.reporting.plots.curves import plotted
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import GREY, axes, intervals, literal, ratio_axis, rows_height
from bayescure.reporting.subgroups import Subgroups, subgroup_effects
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.effects import continuous_column
from bayescure.results.estimands.groups import By, by_columns
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.effects import Effects, typical_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN, _POINTS, _MOST_MARKS = (0.01, 0.99), 60, 200
"""The percentiles between which an effect is drawn, at so many values, over so many marks."""
_NOT_CONVERGED = "NOT CONVERGED: these are not estimates"


@public
@with_arguments_of(Effects.effect)
def effect(
    result: Any,
    variable: str,
    values: Sequence[float] | np.ndarray | None = None,
    *,
    reference: float | None = None,
    part: str | None = None,
    cause: str | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A continuous covariate's ratio against a reference value, with its band, for each part.

    Marks along the axis show the subjects' values.

    Parameters
    ----------
    values, reference
        The values to draw, by default from its 1st percentile to its 99th; and the one that they
        are against, by default its median.
    """
    batch = batch_of(plotted(result))
    column, labels = continuous_column(batch, variable), batch.problem.specification.labels
    reference = typical_values(batch, column, [0.5])[0] if reference is None else reference
    if values is None:
        low, high = typical_values(batch, column, _SHOWN)
        values = np.append(np.linspace(low, high, _POINTS), np.clip(reference, low, high))
    grid = np.unique(values)
    found = result.effect(column, grid, reference=reference, part=part, cause=cause, prob=prob)
    if len(set(is_ratio := found.attrs["is_ratio"])) > 1:
        raise ModelError("A probit coefficient and a ratio cannot share an axis. Choose a part=.")
    keys = [name for name in ("cause", "part", "scale") if name in found]
    curves = {
        f"{', '.join(key[:-1])}: {key[-1]}": rows for key, rows in found.groupby(keys, sort=False)
    }
    ax, scales = axes(ax), found["scale"].unique()
    ax.axhline(float(is_ratio[0]), color=GREY, linewidth=0.8)
    bands(ax, grid, {text[0].upper() + text[1:]: rows for text, rows in curves.items()}, False)
    seen = next(
        p.cohort.covariates[column] for p in batch.problems if column in p.cohort.covariates
    )
    marks = np.sort(seen[seen.between(grid[0], grid[-1])])[:: len(seen) // _MOST_MARKS + 1]
    ax.plot(
        marks,
        np.full(len(marks), 0.04),
        "|",
        color=GREY,
        alpha=0.4,
        transform=ax.get_xaxis_transform(),
    )
    if is_ratio[0]:
        ratio_axis(ax, "y")
    what = scales[0][0].upper() + scales[0][1:] if len(scales) == 1 else "Ratio"
    ax.set_xlabel(literal(labels.column(column)))
    ax.set_ylabel(f"{what} against {reference:g}\n({100 * prob:g}% band)")
    return finish(ax, columns=2, title="" if getattr(result, "converged", True) else _NOT_CONVERGED)


@public
@with_arguments_of(Contrasts.contrast)
def subgroups(
    result: Any,
    variable: str,
    values: Sequence[Any] | None = None,
    *,
    by: By,
    quantity: Literal["difference", "ratio"] = "difference",
    time: float | None = None,
    estimand: EstimandName = "risk",
    cause: str | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of ``contrast``, overall and within the groups of each column of ``by``.

    Each column has the p-value of its interaction with ``variable``, from a Wald test. That is of
    the compared levels if they include the reference level, and otherwise of all. If the model has
    no such term, the plot says so: those subgroups then cannot show effect modification.

    Parameters
    ----------
    by
        A column of the data, or several. They are taken one at a time.
    quantity
        Draw the ``"difference"`` or the ``"ratio"``.
    time
        One time, as for ``contrast``.
    """
    check_choice("quantity", quantity, ("difference", "ratio"))
    if not by_columns(by):
        raise ModelError("Subgroups need the columns that define them: give by=.")
    asked = {"time": time, "estimand": estimand, "cause": cause, "prob": prob}
    return draw_subgroups(
        subgroup_effects(plotted(result), variable, values, by, asked), quantity, ax=ax
    )


def draw_subgroups(found: Subgroups, quantity: str, *, ax: Axes | None = None) -> Axes:
    is_percent = found.estimand == "risk" and quantity == "difference"
    rows: dict[tuple[str, str], str] = {}
    for (variable, level), subjects in found.subjects.items():
        if level:
            rows.setdefault((variable, ""), f"{variable}\n({found.interactions[variable]})")
        rows[variable, level] = f"{level or variable} (n = {subjects:,.0f})"
    series = {
        versus_label(found.labels, found.variable, value, found.values[0]): found.rows(quantity, k)
        for k, value in enumerate(found.values[1:])
    }
    ax = axes(ax, rows_height(len(rows), len(series)) + 0.15 * len(found.interactions))
    ax.axvline(float(quantity == "ratio"), color=GREY, linewidth=0.8)
    scaled = {name: own * (100 if is_percent else 1) for name, own in series.items()}
    places = intervals(ax, scaled, list(rows), list(rows.values()))
    for text, (_, level) in zip(ax.get_yticklabels(), rows, strict=True):
        text.set(fontweight="normal" if level else "bold", fontsize="small")
    for own, at in zip(series.values(), places, strict=True):
        _write_estimates(ax, own.reindex(list(rows)), at, is_percent)
    if quantity == "ratio":
        ratio_axis(ax)
    ax.set_xlabel(literal(f"{found.title(quantity)} ({100 * found.prob:g}% interval)"))
    return finish(ax, columns=2, title="" if found.converged else _NOT_CONVERGED)


def _write_estimates(ax: Axes, rows: pd.DataFrame, heights: np.ndarray, is_percent: bool) -> None:
    """As a column to the right of the axes."""
    for height, (_, row) in zip(heights, rows.iterrows(), strict=True):
        ax.annotate(
            numbers.with_interval(row, percent=is_percent),
            (1, height),
            (6, 0),
            ax.get_yaxis_transform(),
            "offset points",
            va="center",
            fontsize="small",
        )
