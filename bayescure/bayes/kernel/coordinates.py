"""The coordinates that the sampler moves in. They change its efficiency, not the posterior.

- Where a tail term spans the whole baseline, the data fix the sum of the level and the tail better
  than either, so the sampler takes the log of their sum and the log of their ratio.
- The data partly fix each product of a spread and a standard normal variable, so the sampler takes
  that variable times a power of the spread, between the centred and non-centred forms.
- A spread is the softplus of its coordinate. Under an exponential, its prior's upper tail is a
  wall that trajectories diverge on.
"""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import Value
from bayescure.core.priors.numerical import bounded
from bayescure.core.priors.prior import support_of
from bayescure.core.problem import Problem
from bayescure.core.variables import positions_of, variables

# Larger powers help informative data a little, but open a funnel when the data are few.
_CENTRING = 0.25
_FIRM_CENTRING = 0.75
"""For a spread whose prior keeps it from zero, and so has no funnel."""


class Coordinates:
    def __init__(self, problem: Problem) -> None:
        self.variables = variables(problem)
        self.at = positions_of(self.variables)
        self.size = sum(variable.size for variable in self.variables)
        named = {variable.name: variable for variable in self.variables}
        self.spreads = {variable.spread for variable in self.variables if variable.spread}
        self.powers: dict[str, Value] = {}
        for variable in (each for each in self.variables if each.spread):
            prior = named[variable.spread].priors[0]
            firm = variable.name == "baseline_walk" and prior and prior.distribution == "LogNormal"
            self.powers[variable.name] = _FIRM_CENTRING if firm else _CENTRING
        pair = [named.get(name) for name in ("baseline_level", "baseline_tail")]
        self.summed = problem.basis.local_tail is None and all(v and v.is_direct(0) for v in pair)

    def values(self, position: Value) -> tuple[dict[str, Value], list[Value]]:
        """The variables at positions, and the terms of the log Jacobian. Also runs on a tape."""
        own = {name: position[..., at] for name, at in self.at.items()}
        if self.summed:
            own["baseline_level"] = own["baseline_level"] - np.log1p(np.exp(own["baseline_tail"]))
            own["baseline_tail"] = own["baseline_tail"] + own["baseline_level"]
        values: dict[str, Value] = {}
        slopes: list[Value] = []
        for variable in self.variables:
            value = y = own[variable.name]
            if variable.spread:
                log_factor = -np.log(values[variable.spread]) * self.powers[variable.name]
                value = y * np.exp(log_factor)
                slopes.append(np.broadcast_to(log_factor, y.shape))
            elif not all(map(variable.is_direct, range(variable.size))):
                value, shift = y.copy(), variable.shift(values)
                for i, prior in enumerate(variable.priors):
                    if prior is not None and not variable.is_direct(i):
                        ends = np.multiply(support_of(prior), variable.stretch[i])
                        inside, slope = bounded(y[..., i : i + 1], *ends)
                        value[..., i : i + 1] = inside + shift
                        slopes.append(np.atleast_1d(slope))
            elif variable.name in self.spreads:
                value = np.log1p(np.exp(y))
                slopes.append(y - value)
            elif variable.positive:
                value = np.exp(y)
                slopes.append(y)
            values[variable.name] = value
        return values, slopes
