"""The coordinates that the sampler moves in. They change its efficiency, not the posterior.

- Where a tail term spans the whole baseline, the data fix the sum of the level and the tail better
  than either, so the sampler takes the log of their sum and the log of their ratio.
- The data partly fix each product of a spread and a standard normal variable, so the sampler takes
  that variable times a power of the spread, between the centred and non-centred forms.
- A slope with a scale of its own, as under a horseshoe, is taken in about its posterior SD given
  that scale: non-centred while the scale is small, and centred once the data fix the slope.
- A spread is the softplus of its coordinate. Under an exponential, its prior's upper tail is a
  wall that trajectories diverge on.
- Given ``bends``, each baseline coefficient is its bend times the softplus of a coordinate. Many
  events fix sums of neighbouring coefficients: a straight ridge here, but a curved one in logs.
- The data fix the odds of the event among those who outlast the hazard that entrants at 0 missed,
  so the sampler takes the incidence's intercept less that hazard.
"""

from __future__ import annotations

import numpy as np

from bayescure.bayes.kernel.whitening import Whitening
from bayescure.core.backend import NUMPY, Backend, Value
from bayescure.core.priors.numerical import bounded
from bayescure.core.priors.prior import law_of, support_of
from bayescure.core.priors.variable import Variable
from bayescure.core.problem import Problem
from bayescure.core.variables import constants, log_centre, positions_of, to_parameters, variables

# Larger powers help informative data a little, but open a funnel when the data are few.
_CENTRING = 0.25
_FIRM_CENTRING = 0.75
"""For a spread whose prior keeps it from zero, and so has no funnel."""
_PRECISION_AN_EVENT = 0.5
"""Roughly, of a standardised slope: 1 for a log hazard ratio, and less for a log odds ratio."""
_BASELINE = ("baseline_level", "baseline_walk", "baseline_tail")


def _within_supports(variable: Variable, y: Value, shift: Value) -> tuple[Value, list[Value]]:
    """For a variable with priors on other ranges than its own; and the log Jacobian's terms."""
    value, slopes = y.copy(), []
    for i, prior in enumerate(variable.priors):
        if prior is not None and not variable.is_direct(i):
            ends = np.multiply(support_of(prior), variable.stretch[i])
            inside, slope = bounded(y[..., i : i + 1], *ends)
            value[..., i : i + 1] = inside + shift
            slopes.append(np.atleast_1d(slope))
    return value, slopes


class Coordinates:
    def __init__(
        self,
        problem: Problem,
        *,
        centred: bool = False,
        bends: np.ndarray | None = None,
        whitening: Whitening | None = None,
    ) -> None:
        self.variables, self.bends, self.whitening = variables(problem), bends, whitening
        self.centre = log_centre(problem)
        self.at = positions_of(self.variables)
        self.size = sum(variable.size for variable in self.variables)
        named = {variable.name: variable for variable in self.variables}
        self.spreads = {variable.spread for variable in self.variables if variable.spread}
        self.effects = {
            int(self.at[v.spread][0]): self.at[v.name] for v in named.values() if v.spread
        }
        rough = named.get("baseline_roughness")
        firm = rough is None or getattr(rough.priors[0], "distribution", "") == "LogNormal"
        self.powers = {v.name: 1.0 if centred else _CENTRING for v in self.variables if v.spread}
        if rough and firm and not centred:
            self.powers["baseline_walk"] = _FIRM_CENTRING
        replaced = [named[name] for name in (*_BASELINE, *self.spreads) if name in named]
        has_local_scales = any(v.prior_variances for v in self.variables)
        self.can_be_centred = (
            firm and all(v.is_direct(0) for v in replaced) and not has_local_scales
        )
        self.precision = _PRECISION_AN_EVENT * (problem.cohort.weights @ problem.observations.event)
        self.baseline = [i for name in _BASELINE for i in self.at.get(name, ())]
        pair = [named.get(name) for name in ("baseline_level", "baseline_tail")]
        self.summed = problem.basis.local_tail is None and all(v and v.is_direct(0) for v in pair)
        self.problem, self.constants = problem, constants(problem)
        intercept = named.get("incidence_at_means")
        self.sheared = (
            problem.basis.unseen_at_0 and intercept is not None and intercept.is_direct(0)
        )

    def log_spread_prior(self, position: int, spreads: np.ndarray) -> np.ndarray:
        variable = next(v for v in self.variables if position in self.at[v.name])
        assert variable.priors[0] is not None
        return law_of(variable.priors[0]).logpdf(spreads / variable.stretch)

    def _unbend(self, own: dict[str, Value]) -> Value:
        """Put the level, the centred walk and the tail in place of the bent coefficients."""
        bent = np.concatenate([own[name] for name in _BASELINE if name in own], axis=-1)
        assert self.bends is not None
        straight, terms = np.log1p(np.exp(bent)), len(self.centre)
        unitless = np.log(straight)
        logs = unitless + np.log(self.bends)
        main = (straight * self.bends)[..., :terms].sum(axis=-1, keepdims=True)
        own["baseline_level"], own["baseline_tail"] = np.log(main), logs[..., terms:]
        own["baseline_walk"] = np.diff(logs[..., :terms] - self.centre)
        return bent - straight - unitless

    def values(self, position: Value, xp: Backend = NUMPY) -> tuple[dict[str, Value], list[Value]]:
        """The variables at positions, and the terms of the log Jacobian. Also runs on a tape."""
        position, slopes = self.whitening(position) if self.whitening else (position, [])
        own = {name: position[..., at] for name, at in self.at.items()}
        if self.bends is not None:
            slopes.append(self._unbend(own))
        elif self.summed:
            own["baseline_level"] = own["baseline_level"] - np.log1p(np.exp(own["baseline_tail"]))
            own["baseline_tail"] = own["baseline_tail"] + own["baseline_level"]
        values: dict[str, Value] = {}
        for variable in self.variables:
            value = y = own[variable.name]
            if variable.spread:
                log_factor = -np.log(values[variable.spread]) * self.powers[variable.name]
                value = y * np.exp(log_factor)
                slopes.append(np.broadcast_to(log_factor, y.shape))
            elif variable.prior_variances:
                log_factor = -0.5 * np.log1p(self.precision * variable.prior_variances(values))
                value = y * np.exp(log_factor)
                slopes.append(log_factor)
            elif not all(map(variable.is_direct, range(variable.size))):
                value, own_slopes = _within_supports(variable, y, variable.shift(values))
                slopes += own_slopes
            elif variable.name in self.spreads:
                value = np.log1p(np.exp(y))
                slopes.append(y - value)
            elif variable.positive:
                value = np.exp(y)
                slopes.append(y)
            values[variable.name] = value
        if self.sheared:
            baseline = to_parameters(xp, self.problem, values, self.constants)["baseline"]
            missed = baseline[..., len(self.centre) : len(self.centre) + 1]
            values["incidence_at_means"] = values["incidence_at_means"] + missed
        return values, slopes
