"""How sceptical a prior must be before an effect's interval covers no effect."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescure._parallel import progress_bar
from bayescure._public import public
from bayescure.checks.refits import plan_refit, require_posterior, run_refit
from bayescure.core.priors.prior import Prior
from bayescure.core.problem import Problem
from bayescure.errors import ConvergenceWarning, ModelError, check_choice, emit
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval, from_draws
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.ratios import ratio_of
from bayescure.results.side_by_side import Coefficient, coefficients_of

_MOST_REFITS = 12
"""The steps grow geometrically, so a search that needs more has no tipping point to find."""
_BRACKET = 1.3
"""The search ends when the SDs on either side are within this ratio; it then interpolates."""


@dataclass(frozen=True, repr=False, eq=False)
class TippingPoint:
    """The result of `tipping_point`.

    Attributes
    ----------
    sigma
        The SD of the zero-centred normal prior at which the interval touches no effect. It is
        infinite if the interval covers no effect even under a wide prior.
    ratio_between
        The odds or hazard ratios between which that prior puts 95%, per unit of the covariate.
        They are NaN for a probit coefficient.
    table
        Each refit's ``sigma`` and interval.
    """

    coefficient: str
    sigma: float
    ratio_between: tuple[float, float]
    table: pd.DataFrame

    def __repr__(self) -> str:
        if math.isinf(self.sigma):
            return f"The interval for {self.coefficient} already includes no effect."
        said = (
            f"The interval for {self.coefficient} includes no effect under the prior "
            f"Normal(0, {self.sigma:.2g}), or a tighter one."
        )
        low, high = self.ratio_between
        if math.isnan(low):
            return said
        digits = max(3, 2 - math.floor(math.log10(self.sigma)))
        return f"{said} That prior puts 95% on ratios from {low:.{digits}g} to {high:.{digits}g}."


class _Search:
    """Refits under zero-centred normal priors for one coefficient."""

    def __init__(self, result: Any, row: Coefficient, level: Interval) -> None:
        self.result, self.row, self.level, self.key = result, row, level, f"{row.part}:{row.term}"
        self.trials: dict[float, dict[str, float]] = {}
        self.doubts: set[str] = set()
        self.base = self._interval(result)
        if self.key in row.problem.chosen:  # The user's prior may be sceptical already, or hopeful.
            default = row.problem.with_priors(None).priors[self.key].parameters["sigma"]
            self.base = self._under(max(default, 20 * self.base["se"]))

    def _interval(self, fit: Any) -> dict[str, float]:
        draws = fit.coefficient_draws().sel(coefficient=self.row.name).to_numpy().ravel()
        return {name: float(value) for name, value in from_draws(draws, self.level).items()}

    def _under(self, sigma: float) -> dict[str, float]:
        def changed(cause: str, problem: Problem) -> Problem | None:
            prior = {self.key: Prior("Normal", sigma=sigma)}
            return problem.with_priors_over(prior) if cause == self.row.cause else None

        fit = run_refit(plan_refit(self.result, changed))
        self.doubts |= set(map(str, batch_of(fit).notes)) - set(map(str, self.result.warnings))
        return self._interval(fit)

    def margin(self, found: dict[str, float]) -> float:
        """How far the interval is clear of zero, in SDs; negative if it covers zero."""
        near = found["lower"] if self.base["estimate"] > 0 else -found["upper"]
        return near / found["se"]

    def sigma(self) -> float:
        """At which the interval touches zero; infinite if it covers zero under any."""
        base, clear, covered = self.base, math.inf, 0.0
        if self.margin(base) <= 0:
            return math.inf
        # Where a normal likelihood would tip; the refits then bracket and narrow it.
        z = abs(base["estimate"]) / base["se"] / ndtri((1 + self.level.prob) / 2)
        trial = base["se"] / math.sqrt(max(z * z - 1, 0.05))
        while (
            clear > _BRACKET * covered
            and len(self.trials) < _MOST_REFITS
            and covered <= 100 * base["se"]
        ):
            self.trials[trial] = self._under(trial)
            if self.margin(self.trials[trial]) > 0:
                clear = trial
            else:
                covered = trial
            step = 1.25**2 ** (len(self.trials) - 1)
            if covered > 0 and clear < math.inf:
                trial = math.sqrt(clear * covered)
            else:
                trial = covered * step if covered > 0 else clear / step
        if covered == 0:
            raise ModelError("No prior that was tried made the interval cover zero.")
        if clear == math.inf:
            return math.inf
        margins = [self.margin(self.trials[covered]), self.margin(self.trials[clear])]
        return math.exp(np.interp(0, margins, np.log([covered, clear])))


@public
def tipping_point(
    posterior: Posterior | Pooled | CompetingFit,
    coefficient: str,
    *,
    prob: float = 0.95,
    progress: bool = True,
) -> TippingPoint:
    """Search, by refitting, for the sceptical prior under which an effect's interval touches 0.

    Parameters
    ----------
    posterior
        The fit, whose other priors and sampler settings are kept.
    coefficient
        A slope's name, such as ``"incidence:exposed"``, with any competing cause in front.
    prob
        The level of the credible interval.
    """
    require_posterior(posterior, "tipping_point")
    # A time-varying effect has no such prior.
    rows = [row for row in coefficients_of(posterior) if row.is_slope]
    slopes = {row.name: row for row in rows if f"{row.part}:{row.term}" in row.problem.priors}
    check_choice("coefficient", coefficient, slopes)
    row = slopes[coefficient]
    with progress_bar("Searching for the tipping point", None, progress):
        search = _Search(posterior, row, Interval(prob, "eti"))
        sigma = search.sigma()
    if search.doubts:
        emit(ConvergenceWarning(f"A refit in the tipping-point search: {min(search.doubts)}"))
    trials = search.trials
    frame = pd.DataFrame(list(trials.values()), pd.Index(list(trials), name="sigma")).sort_index()
    reach = math.exp(min(float(ndtri(0.975)) * sigma, 700)) if sigma < math.inf else math.inf
    if not ratio_of(row.problem, row.part, row.term).is_ratio:
        reach = math.nan
    return TippingPoint(coefficient, sigma, (1 / reach, reach), frame)
