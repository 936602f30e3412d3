"""Laws of the entry time on (0, threshold), and the quadrature that integrates over them."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.data.units import UnitGrid

ENTRY_LAWS: dict[str, tuple[str, ...]] = {
    "uniform": (),
    "weibull": ("shape", "scale"),
    "gengamma": ("shape", "scale", "skew"),
}
"""Each law's parameters. They are held as log shape, log(scale / threshold) and skew."""
SIGNED = ("skew",)
"""Those that may be negative. The rest are positive."""


def log_kernel(xp: Backend, law: str, log_share: Value, parameters: Parameters) -> Value:
    """The unnormalised log density of log(entry / threshold).

    The truncation constant is never needed: it cancels between a row's entry density and its
    selection probability. The generalised gamma is in Prentice's form, where a skew of 1 is the
    Weibull and the limit at 0 is the log-normal.
    """
    if law == "uniform":
        return log_share
    entry = parameters["entry"]
    standard = xp.exp(xp.item(entry, 0)) * (log_share - xp.item(entry, 1))
    skew = xp.item(entry, 2) if law == "gengamma" else 1.0
    # The cap is far past where the density underflows; it keeps derivatives finite there.
    power = xp.cap(skew * standard, 50.0)
    return (power - xp.expm1(power)) / (skew * skew)


def quadrature(
    threshold: float, breaks: np.ndarray, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, threshold), and log weights for a density of log time.

    Gauss-Legendre panels end at the baseline's breaks and at quantiles of the observed entries.
    They shrink towards 0, where the density can be infinite, and towards the threshold, where
    the mixture's hazard is; a power substitution in the two end panels absorbs what is left.
    """
    seen = np.quantile(entries, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) / threshold
    fixed = np.append(np.arange(1, 8) / 8, [1 / 256, 15 / 16])
    edges = np.concatenate([fixed, seen, seen[-1:] * 1.15, breaks / threshold])
    edges = edges[(edges > 0) & (edges < 1)]
    edges = np.union1d(edges, 0.5 ** np.arange(4, -np.log2(edges.min())))
    x, w = _unit_rule(4 if len(edges) < 200 else 2)
    widths = np.diff(edges)[:, None]
    end, end_weights = _unit_rule(12)
    first, last = edges[0], 1 - edges[-1]
    nodes = np.concatenate(
        [first * end**8, (edges[:-1, None] + widths * x).ravel(), 1 - last * end[::-1] ** 3]
    )
    weights = np.concatenate(
        [
            first * 8 * end**7 * end_weights,
            (widths * w).ravel(),
            (last * 3 * end**2 * end_weights)[::-1],
        ]
    )
    return threshold * nodes, np.log(weights / nodes)


def _unit_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


def middles_of_units(horizon: float, grid: UnitGrid) -> tuple[np.ndarray, np.ndarray]:
    """As `quadrature`, for entries that are put at the middles of their rounded units.

    The average must be over those same times, or the likelihood would not sum to 1.
    """
    ends = np.arange(float(grid.end_after(np.array(0.0))), horizon + grid.width / 2, grid.width)
    widths = np.diff(ends, prepend=0.0)
    middles = (ends - widths / 2)[ends - widths / 2 < horizon]
    return middles, np.log(widths[: len(middles)] / middles)
