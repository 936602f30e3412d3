"""What the plots share: axes, colours that colour-blind readers can tell apart, and labels."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure.core.problem import Problem
from bayescure.data.labels import Labels, group_label, versus_label
from bayescure.errors import ModelError
from bayescure.results.description import time_name
from bayescure.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette. Markers and dashes vary with it, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
GREY = "#555555"
OWN_FIGURE = "bayescure"
"""The ID of a figure that was made for one plot, and so may be resized for it."""
_LABEL_WIDTH = 36
"""Characters: under half of the default figure's width."""


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.8, height), layout="constrained")[1]
        ax.figure.set_gid(OWN_FIGURE)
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
    return time_name(problem.specification.outcome, problem.specification.labels)


def contrast_labels(labels: Labels, contrast: Table) -> list[str]:
    """For each row of a contrast at one time: its group, or the two that it compares."""
    variable, (reference, *others) = contrast.attrs["variable"], contrast.attrs["values"]
    groups = [group_label(labels, variable, value) for value in (reference, *others)]
    pairs = [versus_label(labels, variable, value, reference) for value in others]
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


def wrapped(label: str, characters: int) -> str:
    lines = (textwrap.fill(line, characters, drop_whitespace=False) for line in label.splitlines())
    return "\n".join(lines).replace(" \n", "\n").replace("\n ", "\n")


def intervals(
    ax: Axes, series: dict[str, pd.DataFrame], rows: Sequence[Any], labels: Sequence[str]
) -> list[np.ndarray]:
    """A forest: for each of ``rows``, the estimate and interval from each series that has it.

    Returns the heights at which each series is drawn.
    """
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
    texts = [literal(wrapped(label, _LABEL_WIDTH)) for label in labels]
    ax.set_yticks(range(len(rows)), texts)
    figure: Any = ax.figure
    if figure.get_gid() == OWN_FIGURE:  # Each row needs the height of the longest label.
        lines = max(text.count("\n") + 1 for text in texts)
        figure.set_figheight(max(figure.get_figheight(), 1.4 + 0.16 * lines * len(rows)))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return [np.arange(len(rows)) + offset for offset in offsets]
