"""How sceptical a prior must be before an effect's interval covers no effect."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescure._parallel import progress_bar
from bayescure.checks.alternatives import refit
from bayescure.core.priors.prior import Prior
from bayescure.errors import ConvergenceWarning, ModelError, check_choice, emit
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval, from_draws
from bayescure.results.kinds.posterior import Posterior

_MOST_REFITS = 12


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
            return f"The interval for {self.coefficient} covers no effect without any scepticism."
        said = (
            f"The interval for {self.coefficient} covers no effect under the prior "
            f"Normal(0, {self.sigma:.2g}), or a tighter one."
        )
        low, high = self.ratio_between
        if math.isnan(low):
            return said
        digits = max(3, 2 - math.floor(math.log10(self.sigma)))
        return f"{said} That prior puts 95% on ratios from {low:.{digits}g} to {high:.{digits}g}."


def tipping_point(
    posterior: Posterior, coefficient: str, *, prob: float = 0.95, progress: bool = True
) -> TippingPoint:
    """Search, by refitting, for the sceptical prior under which an effect's interval touches 0.

    Parameters
    ----------
    posterior
        The fit, whose other priors and sampler settings are kept.
    coefficient
        A slope's name, such as ``"incidence:exposed"``.
    prob
        The level of the equal-tailed interval.
    """
    if not isinstance(posterior, Posterior):
        raise ModelError("tipping_point takes a posterior, from fit().")
    problem, level = batch_of(posterior).problem, Interval(prob, "eti")
    slopes = [f"{part}:{name}" for part, d in problem.designs.items() for name in d.names]
    slopes = [
        name for name in slopes if name in problem.priors
    ]  # A spline's drift has no such prior.
    check_choice("coefficient", coefficient, slopes)

    def interval(fit: Posterior) -> dict[str, float]:
        draws = fit.coefficient_draws().sel(coefficient=coefficient).to_numpy().ravel()
        return {name: float(value) for name, value in from_draws(draws, level).items()}

    base, doubts = interval(posterior), set()
    if coefficient in problem.chosen:  # The user's prior may be sceptical already, or hopeful.
        default = problem.with_priors(None).priors[coefficient].parameters["sigma"]
        wide = {coefficient: Prior("Normal", sigma=max(default, 20 * base["se"]))}
        base = interval(refit(problem.with_priors_over(wide), posterior.settings))
    trials: dict[float, dict[str, float]] = {}
    near = "lower" if base["estimate"] > 0 else "upper"

    def margin(found: dict[str, float]) -> float:
        """How far the interval is clear of zero, in SDs; negative if it covers zero."""
        return math.copysign(1, base["estimate"]) * found[near] / found["se"]

    sigma, clear, covered = math.inf, math.inf, 0.0
    if margin(base) > 0:
        # Where a normal likelihood would tip; the refits then bracket and narrow it.
        z = abs(base["estimate"]) / base["se"] / ndtri((1 + prob) / 2)
        trial = base["se"] / math.sqrt(max(z * z - 1, 0.05))
        with progress_bar("Searching for the tipping point", None, progress):
            while clear > 1.3 * covered and len(trials) < _MOST_REFITS:
                prior = {coefficient: Prior("Normal", sigma=trial)}
                fit = refit(problem.with_priors_over(prior), posterior.settings)
                trials[trial] = interval(fit)
                doubts |= set(map(str, batch_of(fit).notes))
                clear, covered = (trial, covered) if margin(trials[trial]) > 0 else (clear, trial)
                step = 1.25**2 ** (len(trials) - 1)
                bracketed = covered > 0 and clear < math.inf
                trial = math.sqrt(clear * covered) if bracketed else covered * step or clear / step
                if covered > 100 * base["se"]:
                    break
        if covered == 0:
            raise ModelError("No prior that was tried made the interval cover zero.")
        if clear < math.inf:
            margins = [margin(trials[covered]), margin(trials[clear])]
            sigma = math.exp(np.interp(0, margins, np.log([covered, clear])))
    if doubts:
        emit(ConvergenceWarning(f"A refit in the tipping-point search: {min(doubts)}"))
    frame = pd.DataFrame(list(trials.values()), pd.Index(list(trials), name="sigma")).sort_index()
    reach = math.exp(min(float(ndtri(0.975)) * sigma, 700)) if sigma < math.inf else math.inf
    if problem.specification.link == "probit" and coefficient.startswith("incidence:"):
        reach = math.nan
    return TippingPoint(coefficient, sigma, (1 / reach, reach), frame)
