"""`prior_sensitivity`, whose result joins the checks' table to its plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescure._public import public
from bayescure.checks.alternatives import NAMED, Alternative, named_alternatives
from bayescure.checks.defaults import Contrasted, contrast_time, contrasted
from bayescure.checks.families import across_families, is_extrapolated
from bayescure.checks.quantities import Estimands
from bayescure.checks.refits import require_posterior
from bayescure.checks.sensitivity import FITTED, assess, qualified_verdicts
from bayescure.errors import ModelError
from bayescure.reporting.plots import coefficients as coefficient_plots
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.subjects import read_time
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """The result of `prior_sensitivity`.

    Attributes
    ----------
    table
        Indexed by (quantity, analysis): each refit's ``estimate``, ``se``, ``lower``, ``upper``
        and ``shift``; then the quantity's ``prior_sensitivity``, ``likelihood_sensitivity``,
        ``verdict`` and its ``reason``. A coefficient that a refit puts on another scale is empty.
    families
        Where cure rests on extrapolation, its estimate under each parametric family; else None.
    """

    table: Table
    families: Table | None = None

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
        caption += " Coefficients are not exponentiated."
        if (time := self.table.attrs.get("time")) is not None:
            caption += f" The contrast's risks are by time {time:g}."
        return table(shown.assign(verdict=qualified_verdicts(self.table)), caption)

    def __repr__(self) -> str:
        overview = self._overview()
        more = "" if self.families is None else f"\n\n{self.families!r}"
        return f"{overview.to_string()}\n{overview.attrs['caption']}{more}"

    def _repr_html_(self) -> str | None:
        tables = (self._overview(), self.families)
        return "".join(each._repr_html_() or "" for each in tables if each is not None)


@public
def prior_sensitivity(
    posterior: Posterior | Pooled | CompetingFit,
    alternatives: Sequence[str] | Mapping[str, Alternative] = NAMED,
    *,
    contrast: str | None = None,
    values: Sequence[Any] | None = None,
    time: float | None = None,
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
        The fit, whose sampler settings and seed the refits share. For competing risks the
        quantities are the incidences, and each alternative applies to every cause. For a pool,
        every imputed data set is refitted and the refits are pooled.
    alternatives
        Any of ``"vague"`` (the default slope priors, four times as wide), ``"sceptical"`` (ratios
        between 0.5 and 2) and ``"other baseline"``; or a dict from your own names to dicts of
        priors, to baselines or to those names. Pass ``()`` for power-scaling alone.
    contrast, values
        The variable to contrast, by default the first with a few groups; and the values to
        compare, by default its groups or, if it is continuous, its quartiles.
    time
        The time by which the contrast's risks are taken. By default they are of ever having the
        event or, in a model without cure, by the last one.
    estimands
        More quantities, as functions of a posterior that give one value a draw, e.g.
        ``{"S(10)": lambda fit: fit.survival(one_row, 10, draws=True)}``.
    prob
        The intervals' level.
    n_jobs, progress
        joblib's number of workers for the refits, and whether to show progress.
    """
    require_posterior(posterior, "prior_sensitivity")
    named, problems = named_alternatives(alternatives), batch_of(posterior).problems
    if FITTED in named:
        raise ModelError(f"{FITTED!r} names the original fit; call the alternative something else.")
    variable, values = contrasted(problems, contrast, values)
    time = read_time(time, "time")
    if time is None and not batch_of(posterior).cause_names:
        time = contrast_time(problems[0])
    asked = None if variable is None else Contrasted(variable, values, time)
    level = Interval(prob, "eti")
    found = assess(posterior, named, asked, estimands or {}, level, n_jobs, progress)
    if len(problems) > 1 or not (named and is_extrapolated(problems[0])):
        return Sensitivity(found)
    try:
        return Sensitivity(found, across_families(problems[0], asked, prob))
    except ModelError as refusal:  # There is no maximum likelihood with random effects, say.
        found.attrs["caption"] += (
            f" Cure is extrapolated, but other families could not be tried: {refusal}"
        )
        return Sensitivity(found)
