"""The coordinates that the sampler moves in. They change its efficiency, not the posterior.

- Where a tail term spans the whole baseline, the data fix the sum of the level and the tail better
  than either, so the sampler takes the log of their sum and the log of their ratio.
- The data partly fix each product of a spread and a standard normal variable, so the sampler takes
  that variable times a power of the spread, between the centred and non-centred forms.
- A spread is the softplus of its coordinate. Under an exponential, its prior's upper tail is a
  wall that trajectories diverge on.
"""

from __future__ import annotations

import math

import numpy as np

from bayescure.bayes.kernel.elementary import compiled
from bayescure.bayes.kernel.primitives import Array, zeros
from bayescure.core.problem import Problem
from bayescure.core.variables import Variable, group_stems, positions_of

# Larger powers help informative data a little, but open a funnel when the data are few.
_CENTRING = 0.25
_FIRM_CENTRING = 0.75
"""For a spread whose prior keeps it from zero, and so has no funnel."""


def tables(problem: Problem, found: list[Variable]) -> tuple[Array, ...]:
    """Where each element's spread is (a spread's is itself), the level and tail, and the powers."""
    at = positions_of(found)
    spreads = np.full(sum(map(len, at.values())), -1)
    pairs = [(f"{stem}_standard", f"{stem}_sd") for stem in group_stems(problem)]
    for standard, spread in (*pairs, ("baseline_walk", "baseline_roughness")):
        if standard in at:
            spreads[at[standard]] = spreads[at[spread]] = at[spread]
    powers = np.full(len(spreads), _CENTRING)
    roughness = problem.priors.get("baseline:roughness")
    if roughness is not None and roughness.distribution == "LogNormal":
        powers[at["baseline_walk"]] = _FIRM_CENTRING
    if "baseline_tail" not in at or problem.basis.local_tail is not None:
        return spreads, np.full(2, -1), powers
    return spreads, np.append(at["baseline_level"], at["baseline_tail"]), powers


@compiled
def to_variables(y: Array, tables: tuple[Array, ...]) -> tuple[Array, float]:
    """The unconstrained variables at a position, and the log Jacobian of this map."""
    spreads, level, tail = tables[0], tables[1][0], tables[1][1]
    x, log_jacobian = zeros(len(y)), 0.0
    for j in range(len(y)):  # A spread comes before the elements that it scales.
        x[j] = y[j]
        if spreads[j] == j:
            x[j] = math.log(math.log1p(math.exp(y[j])))
            log_jacobian -= math.log1p(math.exp(-y[j])) + x[j]
        elif spreads[j] >= 0:
            x[j] *= math.exp(-tables[2][j] * x[spreads[j]])
            log_jacobian -= tables[2][j] * x[spreads[j]]
    if tail >= 0:
        x[level] = y[level] - math.log1p(math.exp(y[tail]))
        x[tail] = x[level] + y[tail]
    return x, log_jacobian


@compiled
def to_variables_adjoint(y: Array, x: Array, tables: tuple[Array, ...], gradient: Array) -> None:
    """Turn a gradient in the variables into one in the position, the Jacobian's included."""
    spreads, level, tail = tables[0], tables[1][0], tables[1][1]
    for j in range(len(y) - 1, -1, -1):
        if spreads[j] == j:
            slope = 1 / (1 + math.exp(-y[j]))
            gradient[j] = (gradient[j] - 1) * slope * math.exp(-x[j]) + 1 - slope
        elif spreads[j] >= 0:
            gradient[spreads[j]] -= tables[2][j] * (gradient[j] * x[j] + 1)
            gradient[j] *= math.exp(-tables[2][j] * x[spreads[j]])
    if tail >= 0:
        gradient[level] += gradient[tail]
        gradient[tail] += gradient[level] * math.expm1(x[level] - y[level])
