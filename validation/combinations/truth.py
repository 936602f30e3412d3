"""The true curves of a design. Nothing here uses bayescure's formulas.

A subject has a group ``x``, a score ``z`` of -1, 0 or 1, and a ``site``. Times are in years.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from validation.combinations.factors import SMOOTH, Design

GRID = np.concatenate([np.arange(0, 40, 0.005), np.geomspace(40, 1e9, 400)])
UNIT = 0.5
SLOPE = 0.4
"""Of ``z``, in the incidence or the risk; or in the latency, if there is no cure."""
BEND = 0.3
"""Beside it, of the square of ``z``, where the model has an offset or a smooth to meet that."""
SITES = 12
AGES = np.arange(0, 111)
DEATH_RATES = 0.02 * np.exp(0.08 * (AGES - 70))

_PROPORTIONAL = (*SMOOTH, "Exponential", "Weibull", "Gompertz")
_INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda predictor: -np.expm1(-np.exp(predictor)),
}


def unit_end(design: Design, time: float) -> float:
    """The end of a rounded unit near this time, where the data fix the curve."""
    return time + UNIT / 2 if design["times"] == "nearest" else time


def start_of(design: Design) -> float:
    """The origin. A model's regression is of those who are event-free then, and so is the truth."""
    if design["origin"] == "later":
        return unit_end(design, 1.0)
    if design["entry"] == "late":
        return 1.0 if design["times"] == "up" else 0.5
    return 0.0


def _log_left(baseline: str, times: np.ndarray, reshaped: bool) -> np.ndarray:
    """The log survival of a distribution whose median is about 2, perhaps with another shape."""
    factor = 1.3 if reshaped else 1.0
    if baseline == "GeneralisedGamma":  # Prentice's form, with a skew of 0.5.
        return stats.gamma(4).logsf(4 * (times / 2.2) ** (0.5 / (0.7 * factor)))
    distribution = {
        "Exponential": stats.expon(scale=2.6),
        "Gompertz": stats.gompertz(0.25 / (0.2 * factor), scale=1 / (0.2 * factor)),
        "Gamma": stats.gamma(2 * factor, scale=1.2 / factor),
        "LogNormal": stats.lognorm(0.7 * factor, scale=2),
        "LogLogistic": stats.fisk(2.5 * factor, scale=2),
    }.get(baseline, stats.weibull_min(1.3 * factor, scale=2.6))
    return distribution.logsf(times)


@dataclass(frozen=True, eq=False)
class Cause:
    """One cause's curves, as if there were no other."""

    design: Design
    intercept: float
    effect: float
    """Of ``x``, in the incidence or the risk."""
    sooner: float
    """Of ``x``, on the log hazard or on minus the log time."""
    sites: np.ndarray
    site_slopes: np.ndarray
    """Of ``x``, as departures."""
    _curves: dict[tuple[int, int, int], np.ndarray] = field(default_factory=dict)

    def _latency(self, x: int, predictor: float) -> np.ndarray:
        """The survival of those who have the event, on the grid."""
        design, baseline = self.design, self.design["baseline"]
        sooner = predictor + (0.0 if design["family"] == "promotion" else self.sooner * x)
        ratio, speed = (np.exp(sooner), 1.0) if baseline in _PROPORTIONAL else (1.0, np.exp(sooner))
        with np.errstate(all="ignore"):
            logs = _log_left(baseline, GRID * speed, x == 1 and design["shape"] != "none")
            if design["threshold"] == "none":
                return np.exp(ratio * logs)
            threshold = unit_end(design, 6.0)
            if design["family"] == "mixture" and baseline in (*SMOOTH, "Weibull"):
                # A hazard that grows without bound keeps them proportional up to the threshold.
                return (np.exp(logs) * np.sqrt(np.maximum(1 - GRID / threshold, 0))) ** ratio
            left = np.exp(ratio * logs)
        ended = np.interp(threshold, GRID, left)
        return np.maximum(left - ended, 0) / (1 - ended)

    def curve(self, x: int, z: int, site: int) -> np.ndarray:
        """One subject's survival on the grid."""
        if (x, z, site) not in self._curves:
            self._curves[x, z, site] = self._computed(x, z, site)
        return self._curves[x, z, site]

    def _computed(self, x: int, z: int, site: int) -> np.ndarray:
        predictor = SLOPE * z + self.sites[site] + self.site_slopes[site] * (x - 0.5)
        if self.design["term"] in ("offset", "smooth"):
            predictor += bend(z) * (-1 if on_log_time(self.design) else 1)
        family, start = self.design["family"], start_of(self.design)
        left = self._latency(x, predictor + self.intercept / 2 - 0.5 if family == "no cure" else 0)
        left = np.minimum(left / at(left, start), 1)
        predictor += self.intercept + self.effect * x
        if family == "mixture":
            left = 1 - _INVERSE_LINKS[self.design["link"]](predictor) * (1 - left)
        elif family != "no cure":
            left = np.exp(-np.exp(predictor) * (1 - left))
        return left * np.exp(-0.1 * np.minimum(GRID, start))


def causes_of(design: Design, rng: np.random.Generator) -> list[Cause]:
    spread = 0.0 if design["sites"] == "none" else 0.4
    of_intercepts = rng.normal(0, spread, (2, SITES))
    of_slopes = np.zeros((2, SITES))
    if design["sites"] == "random slopes":
        of_slopes = rng.normal(0, spread, (2, SITES))
    first = Cause(design, -0.4, 0.5, 0.3, of_intercepts[0], of_slopes[0])
    second = Cause(design, -0.8, -0.4, -0.2, of_intercepts[1], of_slopes[1])
    return [first] if design["causes"] == "one" else [first, second]


def on_log_time(design: Design) -> bool:
    """Whether the model's terms in ``z`` are log time ratios, so that a higher one means later."""
    return design["family"] == "no cure" and design["baseline"] not in _PROPORTIONAL


def bend(z: np.ndarray | int) -> np.ndarray | float:
    return BEND * z**2


def age_of(z: np.ndarray | int) -> np.ndarray | int:
    return 70 + 8 * z


def background_rate(z: np.ndarray | int) -> np.ndarray:
    """For a design with one constant rate a subject."""
    return DEATH_RATES[age_of(z)]


def expected_curve(design: Design, z: int) -> np.ndarray:
    """Survival from other causes on the grid."""
    if design["background"] == "none":
        return np.ones(len(GRID))
    if design["background"] == "rate column":
        return np.exp(-background_rate(z) * GRID)
    rates = DEATH_RATES[np.minimum(age_of(z) + GRID[:-1], AGES[-1]).astype(int)]
    return np.exp(-np.append(0, np.cumsum(rates * np.diff(GRID))))


def at(curve: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    return np.interp(time, GRID, curve)


def time_at(curve: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    """When a curve falls to a level; infinite if it never does."""
    falling = np.append(True, np.diff(curve) < 0)
    return np.interp(-np.asarray(level), -curve[falling], GRID[falling], right=np.inf)


def area(curve: np.ndarray, start: float, stop: float) -> float:
    times = np.linspace(start, stop, 2001)
    return float(np.trapezoid(at(curve, times), times))


def incidence(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The cumulative incidence of a cause with the first curve, beside one with the second."""
    return np.append(0, np.cumsum(-np.diff(own) * (other[1:] + other[:-1]) / 2))
