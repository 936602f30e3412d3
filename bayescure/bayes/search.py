"""The search for a log density's highest mode, from several starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a point to the value and the gradient."""

_IMPOSSIBLE = 1e30
"""The loss at a point where the density is not finite, which L-BFGS cannot take."""
_RESTARTS = 10
"""A step to such a point ends L-BFGS early, so it is started again while it still gains."""
_OPTIONS = {"maxiter": 5000, "maxcor": 40, "ftol": 1e-15, "gtol": 1e-7}


def loss_of(density: LogDensity, scale: float = 1.0) -> LogDensity:
    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = density(point)
        if not np.isfinite(value + slope.sum()):
            return _IMPOSSIBLE, np.zeros(len(point))
        return -value / scale, -slope / scale

    return loss


def _descend(loss: LogDensity, point: np.ndarray, reach: float | None) -> optimize.OptimizeResult:
    bounds, least = optimize.Bounds(-reach, reach) if reach else None, np.inf
    for _ in range(_RESTARTS):
        found = optimize.minimize(
            loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
        )
        point, gained, least = found.x, least - found.fun, found.fun
        if gained < 1e-6:
            break
    return found


def lowest_point(
    loss: LogDensity, starts: Iterable[np.ndarray], reach: float | None = None
) -> np.ndarray:
    """With ``reach``, no coordinate goes further than that from zero."""
    return min((_descend(loss, start, reach) for start in starts), key=lambda found: found.fun).x
