"""Plots of a sampler's chains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.errors import ModelError
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import COLOURS, GREY, axes, literal
from bayescure.results.batches.batch import HasBatch, batch_of
from bayescure.results.kinds.average import Average
from bayescure.results.side_by_side import coefficients_of
from bayescure.results.terms_by_name import one_coefficient
from bayescure.results.verbs.chains import NO_CHAINS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS, _MOST_DRAWN = 20, 500
"""The bins of Vehtari et al.'s rank plot; and the draws of a chain that a line can show."""


def _chains(posterior: Any, quantity: str | None) -> tuple[np.ndarray, str]:
    if not isinstance(posterior, HasBatch):
        raise ModelError("This plots the chains of a posterior, from fit().")
    if not batch_of(posterior).has_draws:
        raise ModelError(NO_CHAINS)
    if isinstance(posterior, Average):
        raise ModelError("An average mixes its models' draws, and has no chains. Plot its .fits.")
    rows = {row.name: row for row in coefficients_of(posterior)}
    slopes = [name for name, row in rows.items() if row.is_slope]
    quantity = quantity or next(iter([*slopes, *rows]), None)
    row = one_coefficient(batch_of(posterior), str(quantity))
    draws = posterior.coefficient_draws().sel(coefficient=row.name).to_numpy()  # type: ignore[attr-defined]
    return draws, literal(row.title)


@public
def trace(posterior: Any, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A coefficient's draws in order, chain by chain.

    Parameters
    ----------
    quantity
        A coefficient's name, such as ``"incidence:exposed"``, with any competing cause in front. By
        default, the first slope.
    """
    (chains, label), ax = _chains(posterior, quantity), axes(ax, 2.6)
    shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_DRAWN))
    for i, chain in enumerate(chains):
        ax.plot(shown, chain[shown], color=COLOURS[i % len(COLOURS)], linewidth=0.5, alpha=0.7)
    ax.set(xlabel="Draw", xlim=(0, chains.shape[1]))
    return finish(ax, title=label)


@public
@with_arguments_of(trace)
def rank(posterior: Any, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's ranks among all the draws. If the chains agree, every histogram is level."""
    (chains, label), ax = _chains(posterior, quantity), axes(ax, 2.6)
    ranks, edges = (
        stats.rankdata(chains).reshape(chains.shape),
        np.linspace(0, chains.size, _BINS + 1),
    )
    for i, own in enumerate(ranks, 1):
        heights = np.histogram(own, edges)[0] * 0.55 * _BINS / len(own)
        ax.stairs(
            i + heights,
            edges,
            baseline=i,
            fill=True,
            color=COLOURS[(i - 1) % len(COLOURS)],
            alpha=0.8,
        )
        ax.axhline(i + 0.55, color=GREY, linewidth=0.6, linestyle="--")
    ax.set(xlabel="Rank", ylabel="Chain", xlim=(0, chains.size))
    ax.set_yticks(np.arange(len(chains)) + 1.3, [str(i + 1) for i in range(len(chains))])
    return finish(ax, title=label)
