"""Simulated populations for the options of the stress study, as tables of true survival.

Nothing here uses bayescure's formulas. A profile is an exposure ``x`` and a whole ``age``. Time is
in medians of the first latency law.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

GRID = np.concatenate([[0], np.geomspace(1e-5, 1e4, 4000)])
AGES = np.arange(40, 81)
X, Z = np.indices((2, len(AGES)))[..., None].astype(float)
Z = (Z - 20) / 8


def _generalised(rng: np.random.Generator) -> Any:
    skew, sigma = rng.choice([-1, 1]) * rng.uniform(0.2, 1.2), rng.uniform(0.4, 0.9)
    return stats.gengamma(skew**-2, skew / sigma)


LAWS = {
    "Exponential": lambda rng: stats.expon(),
    "Weibull": lambda rng: stats.weibull_min(rng.uniform(0.7, 2.5)),
    "Gompertz": lambda rng: stats.gompertz(rng.uniform(0.2, 2)),
    "LogNormal": lambda rng: stats.lognorm(rng.uniform(0.4, 1.2)),
    "LogLogistic": lambda rng: stats.fisk(rng.uniform(1.5, 4)),
    "Gamma": lambda rng: stats.gamma(rng.uniform(0.7, 4)),
    "GeneralisedGamma": _generalised,
}
_PROPORTIONAL = ("Exponential", "Weibull", "Gompertz")


@dataclass
class Population:
    """``curves[x, age - 40]`` is the survival on the grid."""

    curves: np.ndarray
    mixture: bool
    slopes: np.ndarray
    """Of x, and of a year of age, in the incidence or the risk."""
    sooner: float
    late: float
    """The time by which the latency law has had 98% of its events."""

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        law: str = "Weibull",
        threshold: float | None = None,
        crossing: bool = False,
    ) -> "Population":
        latency, mixture = LAWS[law](rng), bool(rng.integers(2))
        slopes, sooner = rng.normal(0, [0.6, 0.3]), rng.normal(0, 0.35) * mixture
        times = GRID ** (1 + rng.choice([-0.4, 0.7]) * X * crossing)
        with np.errstate(all="ignore"):
            stretch = 1.0 if law in _PROPORTIONAL else np.exp(-sooner * X)
            left = latency.sf(times * latency.median() * stretch)
        if threshold is not None:
            ended = left[..., GRID.searchsorted(threshold) - 1, None]
            left = np.maximum(left - ended, 0) / (1 - ended)
        left = left ** np.exp(sooner * X * (law in _PROPORTIONAL))
        risk, predictor = rng.uniform(0.15, 0.7), slopes[0] * (X - 0.5) + slopes[1] * Z
        if mixture:
            curves = 1 - expit(logit(risk) + predictor) * (1 - left)
        else:
            curves = np.exp(np.log1p(-risk) * np.exp(predictor) * (1 - left))
        return cls(curves, mixture, slopes / [1, 8], sooner, latency.ppf(0.98) / latency.median())

    @property
    def part(self) -> str:
        return "incidence" if self.mixture else "risk"

    def parts(self, formula: str) -> dict[str, str]:
        return {"incidence": formula, "latency": "x"} if self.mixture else {"risk": formula}


def at(curves: np.ndarray, subjects: pd.DataFrame, times: Any) -> np.ndarray:
    """Each subject's value of a table, at its own time."""
    place = np.interp(np.broadcast_to(times, len(subjects)), GRID, np.arange(len(GRID)))
    before = np.minimum(place.astype(int), len(GRID) - 2)
    x, age = subjects["x"].to_numpy(), subjects["age"].to_numpy().astype(int) - AGES[0]
    return curves[x, age, before] + (place - before) * np.diff(curves)[x, age, before]


def time_at(curves: np.ndarray, subjects: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    """When each subject's curve falls to its level; infinite if it never does."""
    times = np.empty(len(subjects))
    for (x, age), rows in subjects.groupby(["x", "age"]).indices.items():
        falling = -curves[x, age - AGES[0]]
        times[rows] = np.interp(-levels[rows], falling, GRID, right=np.inf)
    return np.maximum(times, 1e-9)


def people(rng: np.random.Generator, length: float) -> pd.DataFrame:
    """200 to 2,000 of them. In half of the cohorts, half enter late."""
    size = round(np.exp(rng.uniform(np.log(200), np.log(2000))))
    x = rng.binomial(1, rng.uniform(0.3, 0.6), size)
    late = rng.random(size) < rng.choice([0, 0.5])
    return pd.DataFrame(
        {
            "x": x,
            "age": np.clip(rng.normal(59 + 2 * x, 7), 40, 80).round().astype(int),
            "entry": late * rng.uniform(0, min(0.7, length / 4), size),
            "end": length * rng.uniform(0.5, 1.5, size),
        }
    )


def followed(subjects: pd.DataFrame, *times: np.ndarray) -> pd.DataFrame:
    """Those who enter event-free. ``event`` numbers the first of the times from 1, or is 0."""
    every = np.array([subjects["end"], *times])
    data = subjects.assign(time=every.min(axis=0), event=every.argmin(axis=0))
    return data[data["time"] > data["entry"]].reset_index(drop=True)
