"""Plots of coefficients: several fits together, prior against posterior, and sensitivity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure._public import public
from bayescure.checks.refits import require_posterior
from bayescure.checks.sensitivity import FITTED, qualified_verdicts
from bayescure.core.coefficients import is_regression
from bayescure.data.labels import distinct
from bayescure.errors import ModelError, check_choice
from bayescure.reporting.plots.layout import finish
from bayescure.reporting.plots.style import (
    COLOURS,
    GREY,
    axes,
    intervals,
    literal,
    ratio_axis,
    rows_height,
)
from bayescure.results import shrunk
from bayescure.results.batches.batch import HasBatch, batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.population import population_risk
from bayescure.results.kinds.prior import draws_from_prior
from bayescure.results.ratios import ratio_of, ratios_of
from bayescure.results.side_by_side import (
    Coefficient,
    coefficients_of,
    row_key,
    side_by_side,
    unusual_parts,
)
from bayescure.results.terms_by_name import one_coefficient

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURE = "cure probability"
_LINK_RATIOS = {"logit": "Odds ratio", "cloglog": "Ratio of -log(cure)"}


def slopes_of(result: HasBatch) -> list[Coefficient]:
    """Under a horseshoe, the largest."""
    rows = shrunk.without_minor(batch_of(result), coefficients_of(result))
    return [row for row in rows if row.is_slope]


def ratio_rows(result: HasBatch) -> list[Coefficient]:
    """The slopes that mean something alone, which a spline's columns do not."""
    return [row for row in slopes_of(result) if not row.is_of_a_curve]


def _forest_axis(rows: list[Coefficient], unusual: set[str], exponentiated: bool) -> str:
    links = sorted({row.problem.specification.link for row in rows if row.part == "incidence"})
    is_labelled = any(row.part in unusual for row in rows)
    if not exponentiated:
        return "Coefficient (the log of any ratio named)" if is_labelled else "Coefficient"
    if is_labelled:
        return "Odds ratio, or as labelled" if links == ["logit"] else "Ratio, as labelled"
    if not links:
        return "Hazard ratio"
    words = " or ".join(_LINK_RATIOS[link] for link in links)
    return (
        words
        if all(row.part == "incidence" for row in rows)
        else f"{words} (incidence), hazard ratio"
    )


@public
def forest(
    *results: Any,
    names: Sequence[str] | None = None,
    prob: float = 0.95,
    exponentiate: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each slope's estimate and interval, from one fit or from several side by side.

    Of a part's slopes under a horseshoe, the 20 largest are drawn.

    Parameters
    ----------
    results
        Posteriors, estimates, pools or fits of competing risks.
    exponentiate
        Show odds and hazard ratios, on a log axis. That is the default but for a probit link. A
        spline's columns are then left out: `effect` draws its curve.
    ax
        The axes to draw on; by default, those of a new figure.
    """
    fits, unusual = [each for each in results if isinstance(each, HasBatch)], unusual_parts(results)
    if not any(map(slopes_of, fits)):
        raise ModelError("forest takes fits, from fit() or npmle(), that have covariates.")
    scales = [
        ratio
        for fit in fits
        for each in batch_of(fit).problems
        for ratio in ratios_of(each).values()
    ]
    are_ratios = all(scale.is_ratio for scale in scales)
    if exponentiate and not are_ratios:
        raise ModelError("Probit coefficients are not log ratios. Pass exponentiate=False.")
    exponentiate = are_ratios if exponentiate is None else exponentiate
    exponentiate = exponentiate and any(map(ratio_rows, fits))
    slopes = [row for fit in fits for row in (ratio_rows if exponentiate else slopes_of)(fit)]
    both = side_by_side(*results, names=names, prob=prob, exponentiate=exponentiate)
    series = {name: both[name] for name in both.columns.unique(0)}
    labels: dict[tuple[str, ...], str] = {}
    for row in slopes:
        where = list(row.key[:-1])
        if row.part in unusual:
            where.append(ratio_of(row.problem, row.part, row.term).name())
        labels.setdefault(row_key(row, unusual), f"{row.label} ({', '.join(where)})")
    labels = distinct(labels)
    ax = axes(ax, rows_height(len(labels), len(series)))
    ax.axvline(float(exponentiate), color=GREY, linewidth=0.8)
    intervals(ax, series, list(labels), list(labels.values()))
    if exponentiate:
        ratio_axis(ax)
    what = _forest_axis(slopes, unusual, exponentiate)
    left_out = dict.fromkeys(shrunk.minor_in_words(batch_of(fit)) for fit in fits)
    if exponentiate and any(row.is_of_a_curve for fit in fits for row in slopes_of(fit)):
        left_out["Covariates whose effects are curves are not shown."] = None
    lines = [f"{what}; {Interval(prob, 'eti').level} interval", *filter(None, left_out)]
    ax.set_xlabel("\n".join(lines))
    return finish(ax)


def _before_and_after(posterior: Any, quantity: str | None) -> tuple[dict[str, np.ndarray], str]:
    """A quantity's draws from the prior and from the posterior, and its label."""
    batch = batch_of(posterior)
    usual = [row.name for row in ratio_rows(posterior) or slopes_of(posterior)]
    quantity, others = quantity or next(iter([*usual, _CURE])), [] if batch.cause_names else [_CURE]
    if quantity in others:
        prior = batch_of(draws_from_prior(batch.problem, 4000, 0))
        draws = {"Prior": 1 - population_risk(prior), "Posterior": 1 - population_risk(batch)}
        return draws, "Cure probability in the population"
    row = one_coefficient(batch, quantity, others)
    before = draws_from_prior(row.problem, 4000, 0).coefficient_draws()
    draws = {
        "Prior": np.ravel(before.sel(coefficient=f"{row.part}:{row.term}")),
        "Posterior": np.ravel(posterior.coefficient_draws().sel(coefficient=row.name)),
    }
    is_slope = is_regression(row.problem, row.part, row.term)
    return draws, f"Coefficient of {row.title}" if is_slope else row.title


@public
def prior_posterior(posterior: Any, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A quantity's density before and after seeing the outcomes.

    Parameters
    ----------
    quantity
        A coefficient's name, such as ``"incidence:exposed"``, or ``"cure probability"`` for the
        population's. The default is the first slope.
    """
    require_posterior(posterior, "prior_posterior")
    draws, label = _before_and_after(posterior, quantity)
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
    return finish(ax, columns=2)


@public
def sensitivity(
    result: Any, *, quantities: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each quantity's interval under each analysis of `bayescure.prior_sensitivity`.

    So that they share an axis, quantities are measured from the original fit's median, in its
    posterior standard deviations. Each is labelled with its verdict.

    Parameters
    ----------
    result
        What `bayescure.prior_sensitivity` returned.
    quantities
        The ones to draw, as its table names them; by default, all.
    """
    table = getattr(result, "table", None)
    if not isinstance(table, pd.DataFrame) or "verdict" not in table:
        raise ModelError("This takes the result of prior_sensitivity(posterior).")
    fitted = table.xs(FITTED, level="analysis")
    for name in quantities or ():
        check_choice("quantity", name, fitted.index)
    shown = list(quantities or fitted.index)
    series = {
        analysis: table.xs(analysis, level="analysis")[["estimate", "lower", "upper"]]
        .sub(fitted["estimate"], axis=0)
        .div(fitted["se"], axis=0)
        for analysis in table.index.unique("analysis")
    }
    ax = axes(ax, rows_height(len(shown), len(series)))
    ax.axvline(0, color=GREY, linewidth=0.8)
    verdicts = qualified_verdicts(table)[shown].items()
    labels = [f"{table.attrs['labels'][name]}\n({verdict})" for name, verdict in verdicts]
    intervals(ax, series, shown, labels)
    ax.tick_params(axis="y", labelsize="small")
    ax.set_xlabel(f"Shift in posterior SDs; {100 * table.attrs['prob']:g}% interval")
    return finish(ax, columns=2)
