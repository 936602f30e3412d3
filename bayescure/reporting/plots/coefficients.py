"""Plots of coefficients: several fits together, prior against posterior, and sensitivity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.checks.sensitivity import FITTED
from bayescure.core.coefficients import is_regression
from bayescure.data.labels import Labels
from bayescure.errors import ModelError, check_choice
from bayescure.reporting.plots.style import (
    COLOURS,
    GREY,
    axes,
    coefficient_label,
    intervals,
    legend,
    literal,
    quantity_label,
    ratio_axis,
    rows_height,
)
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.population import population_risk
from bayescure.results.functions import part_labels, side_by_side
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.verbs.draws import draws_from_prior
from bayescure.results.verbs.summaries import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIO_NAMES = {"logit": "Odds ratio", "cloglog": "Ratio of -log(cure)"}


def slopes_of(result: Result) -> list[tuple[str, str]]:
    designs = batch_of(result).problem.designs.items()
    return [(part, name) for part, design in designs for name in design.names]


def forest(
    *results: Any,
    names: Sequence[str] | None = None,
    prob: float = 0.95,
    exponentiate: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each slope's estimate and interval, from one fit or from several side by side.

    Parameters
    ----------
    results, names, prob
        As for `bayescure.side_by_side`.
    exponentiate
        Show odds and hazard ratios, on a log axis. That is the default but for a probit link.
    ax
        The axes to draw on; by default, those of a new figure.
    """
    fits = [result for result in results if isinstance(result, Result)]
    renamed = zip(fits, part_labels(fits), strict=True)
    keys = list(
        dict.fromkeys(
            (own.get(part, part), term) for fit, own in renamed for part, term in slopes_of(fit)
        )
    )
    if not keys:
        raise ModelError("forest takes fits, from fit() or npmle(), that have covariates.")
    links = {
        batch_of(fit).problem.specification.link
        for fit in fits
        if "incidence" in batch_of(fit).problem.designs
    }
    if exponentiate and "probit" in links:
        raise ModelError("Probit coefficients are not log ratios. Pass exponentiate=False.")
    ratios = "probit" not in links if exponentiate is None else exponentiate
    both = side_by_side(*results, names=names, prob=prob, exponentiate=ratios)
    series = {name: both[name] for name in both.columns.unique(0)}
    ax = axes(ax, rows_height(len(keys), len(series)))
    ax.axvline(float(ratios), color=GREY, linewidth=0.8)
    intervals(
        ax, series, keys, [coefficient_label(batch_of(fits[0]).problem, *key) for key in keys]
    )
    what = "Coefficient"
    if ratios:
        ratio_axis(ax)
        what = "Hazard ratio"
        if any(part == "incidence" for part, _ in keys):
            what = " or ".join(_RATIO_NAMES[link] for link in sorted(links))
            what += " (incidence), hazard ratio" * any(part != "incidence" for part, _ in keys)
        if any("(" in part for part, _ in keys):
            what = "Odds ratio, or as labelled" if links == {"logit"} else "Ratio, as labelled"
    elif any("(" in part for part, _ in keys):
        what = "Coefficient (the log of any ratio named)"
    ax.set_xlabel(f"{what}; {Interval(prob, 'eti').level} interval")
    return ax


def prior_posterior(posterior: Any, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A quantity's density before and after seeing the outcomes.

    ``quantity`` is a coefficient's name, such as ``"incidence:exposed"``, or ``"cure
    probability"`` for the population's. The default is the first slope.
    """
    if not isinstance(posterior, Posterior):
        raise ModelError("prior_posterior takes a posterior, from fit().")
    keys = {":".join(key): key for key in batch_of(posterior).coefficients()[0]}
    quantity = quantity or next(map(":".join, slopes_of(posterior)), "cure probability")
    check_choice("quantity", quantity, [*keys, "cure probability"])
    results = {
        "Prior": draws_from_prior(batch_of(posterior).problem, 4000, 0),
        "Posterior": posterior,
    }
    if quantity in keys:
        column = list(keys).index(quantity)
        draws = {
            name: batch_of(result).coefficients()[1][:, column] for name, result in results.items()
        }
        label = coefficient_label(batch_of(posterior).problem, *keys[quantity])
        label += " (coefficient)" * is_regression(batch_of(posterior).problem, *keys[quantity])
    else:
        draws = {name: 1 - population_risk(batch_of(result)) for name, result in results.items()}
        label = "Cure probability in the population"
    ends = np.array([np.quantile(values, [0.001, 0.05, 0.95, 0.999]) for values in draws.values()])
    grid = np.linspace(min(ends[0, 1], ends[1, 0]), max(ends[0, 2], ends[1, 3]), 600)
    ax = axes(ax, 3.0)
    for (name, values), colour, dash in zip(
        draws.items(), (GREY, COLOURS[0]), ("--", "-"), strict=True
    ):
        # A bandwidth from the quartiles, which a heavy-tailed prior does not inflate.
        width = 0.9 * stats.iqr(values) / 1.34 * len(values) ** -0.2
        density = stats.gaussian_kde(values, width / values.std())(grid)
        ax.plot(grid, density, dash, color=colour, label=name)
        ax.fill_between(grid, density, color=colour, alpha=0.15, linewidth=0)
    ax.set(xlabel=literal(label), ylabel="Density", ylim=(0, None))
    legend(ax)
    return ax


def sensitivity(result: Any, *, ax: Axes | None = None) -> Axes:
    """Each quantity's interval under each analysis of `bayescure.prior_sensitivity`.

    So that they share an axis, quantities are measured from the original fit's median, in its
    posterior standard deviations. Each is labelled with its verdict.
    """
    table = getattr(result, "table", None)
    if not isinstance(table, pd.DataFrame) or "verdict" not in table:
        raise ModelError("This takes the result of prior_sensitivity(posterior).")
    fitted = table.xs(FITTED, level="analysis")
    series = {
        analysis: table.xs(analysis, level="analysis")[["estimate", "lower", "upper"]]
        .sub(fitted["estimate"], axis=0)
        .div(fitted["se"], axis=0)
        for analysis in table.index.unique("analysis")
    }
    ax = axes(ax, rows_height(len(fitted), len(series)))
    ax.axvline(0, color=GREY, linewidth=0.8)
    own = table.attrs.get("labels", Labels())
    labels = [
        f"{quantity_label(own, name)}\n({verdict})" for name, verdict in fitted["verdict"].items()
    ]
    intervals(ax, series, fitted.index, labels)
    ax.tick_params(axis="y", labelsize="small")
    ax.set_xlabel(f"Shift in posterior SDs; {100 * table.attrs['prob']:g}% interval")
    return ax
