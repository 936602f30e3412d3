"""Intervals from posterior draws, and from a covariance by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescure.errors import ModelError, check_choice

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Interval:
    prob: float
    kind: str

    def __post_init__(self) -> None:
        if not (isinstance(self.prob, Real) and 0 < self.prob < 1):
            raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {self.prob!r}.")
        check_choice("interval", self.kind, ("eti", "hdi"))

    @property
    def level(self) -> str:
        return f"{100 * self.prob:g}%"


def unit_of(values: np.ndarray) -> np.ndarray:
    """A power of 2 near each column's largest value. In that unit, squares cannot underflow."""
    return np.ldexp(0.5, np.frexp(np.nan_to_num(np.abs(values).max(axis=0), posinf=1.0))[1])


def from_draws(values: np.ndarray, interval: Interval) -> Columns:
    """The median, standard deviation and interval along the first axis. Draws may be infinite."""
    ordered, count = np.sort(values, axis=0), len(values)

    def quantile(share: float) -> np.ndarray:
        at = share * (count - 1)
        below, above = ordered[int(np.floor(at))], ordered[int(np.ceil(at))]
        return np.where(np.isinf(above), above, below + (at % 1) * (above - below))

    with np.errstate(invalid="ignore"):  # Infinity less infinity, which is then not used.
        if interval.kind == "eti":
            lower, upper = quantile((1 - interval.prob) / 2), quantile((1 + interval.prob) / 2)
        else:
            inside = int(interval.prob * count)
            widths = np.nan_to_num(ordered[inside:] - ordered[: count - inside], nan=0.0)
            # Of intervals that are all infinitely wide, the one that starts last is the least.
            best = np.where(np.isinf(ordered[inside]), count - inside - 1, widths.argmin(axis=0))
            lower, upper = (np.take_along_axis(ordered, best[None] + k, 0)[0] for k in (0, inside))
        size = unit_of(values)
        spread = size * (values / size).std(axis=0, ddof=1)
        return {"estimate": quantile(0.5), "se": spread, "lower": lower, "upper": upper}


class Scale(NamedTuple):
    """A scale on which a quantity is unbounded, so that a normal interval keeps within range."""

    to: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]


IDENTITY = Scale(lambda v: v, np.ones_like, lambda x: x)
LOG = Scale(np.log, lambda v: 1 / v, np.exp)
LOG_LOG = Scale(
    lambda v: -np.log(-np.log(v)), lambda v: -1 / (v * np.log(v)), lambda x: np.exp(-np.exp(-x))
)


def between(low: float | np.ndarray, high: float | np.ndarray) -> Scale:
    """The logit of the way from ``low`` to ``high``."""
    return Scale(
        lambda v: np.log((v - low) / (high - v)),
        lambda v: 1 / (v - low) + 1 / (high - v),
        lambda x: low + (high - low) * special.expit(x),
    )


LOGIT = between(0.0, 1.0)


def from_error(
    estimate: np.ndarray,
    se: np.ndarray,
    scale: Scale,
    interval: Interval,
    parts: tuple[np.ndarray, np.ndarray] | None = None,
) -> Columns:
    """A normal interval on ``scale``. A value on the edge of its range has no width.

    ``parts`` are the errors from the baseline's coefficients alone, and from the other parameters.
    A quantity is linear in the former, so where it is nearer the edge than that error, a log scale
    would blow its interval up. From there on the interval grows only in proportion.
    """
    z = special.ndtri((1 + interval.prob) / 2)
    with np.errstate(all="ignore"):
        centre, slope = scale.to(estimate), scale.slope(estimate)
        reach = z * se * slope
        if parts is not None and scale is not IDENTITY:
            linear, rest = (np.abs(part * slope) for part in parts)
            damped = np.hypot(np.log1p(np.expm1(z) * linear) / z, rest) / np.hypot(linear, rest)
            reach = np.where(linear > 1, reach * damped, reach)
        inside = np.isfinite(centre) & np.isfinite(slope) & (se != 0)
        lower, upper = (
            np.where(inside, scale.back(centre + sign * reach), estimate) for sign in (-1, 1)
        )
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
