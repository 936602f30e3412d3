"""What the plots share: axes, colours that colour-blind readers can tell apart, and labels."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data.labels import Labels, term_label, versus_label
from bayescure.errors import ModelError
from bayescure.results.description import time_name
from bayescure.results.side_by_side import Coefficient
from bayescure.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette. Markers and dashes vary with it, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
GREY = "#555555"
_LABEL_WIDTH = 42
"""Characters: under half of the default figure's width."""


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rows_height(rows: int, series: int) -> float:
    """The figure height, in inches, for `intervals`."""
    return 1.4 + rows * (0.22 + 0.11 * series)


def literal(text: Any) -> str:
    """A user's name, kept from being read as mathematics or as a hidden legend entry."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def time_label(problem: Problem) -> str:
    return literal(time_name(problem))


def coefficient_label(row: Coefficient, part: str | None = None) -> str:
    """``part`` is how to show it, if not by its name alone."""
    words = f"{part or row.part}: {term_label(row.problem.specification.labels, row.term)}"
    return f"{row.cause}, {words}" if row.cause else words


def contrast_labels(labels: Labels, contrast: Table, *, named: bool = True) -> list[str]:
    """For each row of a contrast at one time: its group, or the two that it compares."""
    variable, (reference, *others) = contrast.attrs["variable"], contrast.attrs["values"]
    groups = [labels.level(variable, value) for value in (reference, *others)]
    pairs = [versus_label(labels, variable, value, reference, named=named) for value in others]
    return [*groups, *pairs, *pairs]


def ratio_axis(ax: Axes, side: str = "x") -> None:
    from matplotlib import ticker

    ax.set(**{f"{side}scale": "log"})
    axis, (low, high) = (ax.xaxis, ax.get_xlim()) if side == "x" else (ax.yaxis, ax.get_ylim())
    decades = np.log10(high / low)
    subs = (1,) if decades > 3 else (1, 2, 5) if decades > 1.2 else (1, 1.5, 2, 3, 5, 7)
    linear = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticker.LogLocator(subs=subs) if decades > 0.5 else linear)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def legend(ax: Axes, columns: int = 2, **options: Any) -> None:
    """Above the axes, where it cannot hide a curve."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(**place, ncols=columns, frameon=False, fontsize="small", **options)  # type: ignore[call-overload]


def _wrapped(label: str) -> str:
    """So that a long label leaves most of the width to the intervals."""
    return "\n".join(textwrap.fill(line, _LABEL_WIDTH) for line in label.splitlines())


def intervals(
    ax: Axes, series: dict[str, pd.DataFrame], rows: Sequence[Any], labels: Sequence[str]
) -> None:
    """A forest: for each of ``rows``, the estimate and interval from each series that has it."""
    if len(series) > len(COLOURS):
        raise ModelError(f"A plot takes at most {len(COLOURS)} fits. Draw them in two plots.")
    offsets = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.7 / max(len(series), 2)
    for i, (name, frame) in enumerate(series.items()):
        shown, at = frame.reindex(rows), np.arange(len(rows)) + offsets[i]
        ax.hlines(at, shown["lower"], shown["upper"], color=COLOURS[i], linewidth=1.8)
        ax.plot(
            shown["estimate"], at, MARKERS[i], color=COLOURS[i], markersize=5, label=literal(name)
        )
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#000000", alpha=0.04, linewidth=0)
    ax.set_yticks(range(len(rows)), [literal(_wrapped(label)) for label in labels])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    legend(ax, 2 if len(series) > 3 else 3)
