"""`prior_sensitivity`, whose result joins the checks' table to its plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayescure.checks.alternatives import NAMED, Alternative, alternative_problems
from bayescure.checks.sensitivity import FITTED, Estimands, assess, first_grouping
from bayescure.errors import ModelError
from bayescure.reporting import coefficient_plots
from bayescure.results.batch import batch_of
from bayescure.results.intervals import Interval
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """The result of `prior_sensitivity`.

    Attributes
    ----------
    table
        Indexed by (quantity, analysis): each refit's ``estimate``, ``se``, ``lower``, ``upper``
        and ``shift``; then the quantity's ``prior_sensitivity``, ``likelihood_sensitivity``,
        ``verdict`` and its ``reason``.
    """

    table: Table

    @property
    def verdicts(self) -> pd.Series:
        """For each quantity, "robust", "prior-driven" or "in conflict"."""
        return self.table["verdict"].xs(FITTED, level="analysis")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each quantity's interval under each analysis; see `bayescure.plot.sensitivity`."""
        return coefficient_plots.sensitivity(self, ax=ax)

    def _overview(self) -> Table:
        estimates = self.table["estimate"].unstack("analysis", sort=False)
        shown = estimates.map("{:.3g}".format).rename_axis(columns=None)
        for name in ("prior", "likelihood"):
            values = self.table[f"{name}_sensitivity"].xs(FITTED, level="analysis")
            shown[name] = values.map("{:.3f}".format)
        caption = "Posterior medians under each analysis, and power-scaling sensitivities."
        return table(shown.assign(verdict=self.verdicts), caption)

    def __repr__(self) -> str:
        overview = self._overview()
        return f"{overview.to_string()}\n{overview.attrs['caption']}"

    def _repr_html_(self) -> str | None:
        return self._overview()._repr_html_()


def prior_sensitivity(
    posterior: Posterior,
    alternatives: Sequence[str] | Mapping[str, Alternative] = NAMED,
    *,
    contrast: str | None = None,
    estimands: Estimands | None = None,
    prob: float = 0.95,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Sensitivity:
    """Find how much each result depends on the priors, by power-scaling and by refitting.

    The quantities are the coefficients, the population's cure probability and a contrast's risk
    difference and ratio. Each gets a verdict:

    - "robust": neither a slight power of the top-level priors nor the vague refit moves it.
    - "prior-driven": one of them does.
    - "in conflict": the data contradict its prior, or one that moves it.

    The other refits inform but do not decide: a sceptical prior is meant to move an effect.

    Parameters
    ----------
    posterior
        The fit, whose sampler settings and seed the refits share.
    alternatives
        Any of ``"vague"`` (the default slope priors, four times as wide), ``"sceptical"`` (ratios
        between 0.5 and 2) and ``"other baseline"``; or a dict from your own names to dicts of
        priors, to baselines or to those names. Pass ``()`` for power-scaling alone.
    contrast
        The variable to contrast; by default the first with a few groups. A continuous one is
        compared at its quartiles.
    estimands
        More quantities, as functions of a posterior that give one value a draw, e.g.
        ``{"S(10)": lambda fit: fit.survival(one_row, 10, draws=True)}``.
    prob
        The intervals' level.
    n_jobs, progress
        joblib's number of workers for the refits, and whether to show progress.
    """
    if not isinstance(posterior, Posterior):
        raise ModelError("prior_sensitivity takes a posterior, from fit().")
    problems = alternative_problems(batch_of(posterior).problem, alternatives)
    if FITTED in problems:
        raise ModelError(f"{FITTED!r} names the original fit; call the alternative something else.")
    contrast = contrast or first_grouping(batch_of(posterior).problem)
    level = Interval(prob, "eti")
    found = assess(posterior, problems, contrast, estimands or {}, level, n_jobs, progress)
    named = alternatives if isinstance(alternatives, Mapping) else {name: name for name in problems}
    found.attrs["named"] = {label: kind for label, kind in named.items() if isinstance(kind, str)}
    return Sensitivity(found)
