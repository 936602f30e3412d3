"""Random designs, the cohorts that they give, and their true curves.

Nothing here uses bayescure's formulas. Time is in medians of the latency law until it is recorded.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

FACTORS = {
    "family": ("mixture", "promotion"),
    "latency": ("early", "late", "humped", "two-humped", "heavy-tailed"),
    "censoring": ("short", "administrative", "long-tailed"),
    "entry": ("none", "thin", "gapped"),
    "threshold": ("none", "given"),
    "times": ("exact", "rounded", "intervals"),
    "covariates": ("uncentred", "skewed", "interacting"),
}
_GRID = np.concatenate([[0], np.geomspace(1e-9, 1e7, 12_000)])


def _latency(kind: str, rng: np.random.Generator) -> np.ndarray:
    """The law's distribution function on the grid, with its median at 1."""
    if kind == "two-humped":
        share, apart = rng.uniform(0.25, 0.75), rng.uniform(3, 8)
        first, second = (stats.lognorm(rng.uniform(0.15, 0.4), scale=at) for at in (1, apart))

        def cdf(t: np.ndarray) -> np.ndarray:
            return share * first.cdf(t) + (1 - share) * second.cdf(t)
    else:
        cdf = {
            "early": stats.gamma(rng.uniform(0.5, 1.1)),
            "late": stats.beta(rng.uniform(4, 10), rng.uniform(1.2, 3)),
            "humped": stats.gamma(rng.uniform(2, 6)),
            "heavy-tailed": stats.fisk(rng.uniform(1, 2)),
        }[kind].cdf
    return cdf(_GRID * np.interp(0.5, cdf(_GRID), _GRID))


@dataclass
class Scenario:
    """One design. ``levels`` has each factor's level; the rest is drawn to go with them."""

    levels: dict[str, str]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        rng, levels = self.rng, self.levels
        self.rows = round(np.exp(rng.uniform(np.log(60), np.log(5000))))
        self.risk = float(expit(rng.uniform(logit(0.03), logit(0.9))))
        self.mixture = levels["family"] == "mixture"
        self.cdf = _latency(levels["latency"], rng)
        self.unit = float(rng.choice([1 / 12, 1, 7, 365.25]))
        self.step = min(self.quantile(0.75) - self.quantile(0.25), 1.2) * rng.uniform(0.1, 0.6)
        self.rounding = str(rng.choice(["up", "down", "nearest"]))
        self.slopes = rng.normal(0, [0.6, 0.35, 0.4]) * [
            1,
            1,
            levels["covariates"] == "interacting",
        ]
        self.sooner = rng.normal(0, 0.35) * self.mixture
        short = levels["censoring"] == "short"
        self.length = (
            self.quantile(rng.uniform(0.6, 0.9))
            if short
            else self.quantile(0.95) * rng.uniform(1, 3)
        )
        self.threshold = None
        if levels["threshold"] == "given":  # While events still come, or long after the last.
            time = self.quantile(rng.uniform(0.6, 0.99)) * rng.choice([1, 1, 3])
            if rng.random() < 0.9:  # Most studies choose one that their subjects can reach.
                time = min(time, self.length * rng.uniform(0.6, 0.9))
            self.threshold = float(self.step * np.ceil(time / self.step))
            self.threshold += (
                self.step / 2 * (levels["times"] == "rounded" and self.rounding == "nearest")
            )
            if self.mixture:  # The susceptible are those whose event comes before it.
                self.cdf = np.minimum(self.cdf / np.interp(self.threshold, _GRID, self.cdf), 1)

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Scenario":
        return cls({name: str(rng.choice(levels)) for name, levels in FACTORS.items()}, rng)

    @property
    def law(self) -> tuple[np.ndarray, np.ndarray]:
        return _GRID, self.cdf

    def quantile(self, share: Any) -> Any:
        rising = np.append(True, np.diff(self.cdf) > 0)
        return np.interp(share, self.cdf[rising], _GRID[rising])

    @property
    def formula(self) -> str:
        return "x * z" if self.levels["covariates"] == "interacting" else "x + z"

    def _covariates(self, size: int) -> pd.DataFrame:
        rng, x = self.rng, self.rng.binomial(1, self.rng.uniform(0.2, 0.6), size)
        if self.levels["covariates"] == "skewed":
            self.centre, self.spread = 165.0, 216.0
            return pd.DataFrame({"x": x, "z": 100 * rng.lognormal(0, 1, size)})
        self.centre, self.spread = 2010.0, 6.0
        return pd.DataFrame({"x": x, "z": rng.integers(2000, 2020, size) + x})

    def _predictor(self, subjects: pd.DataFrame) -> np.ndarray:
        x, z = subjects["x"].to_numpy(), (subjects["z"].to_numpy() - self.centre) / self.spread
        return self.slopes @ [x - 0.4, z, x * z]

    def survival(self, subjects: pd.DataFrame, time: Any) -> np.ndarray:
        """The truth, at times in the recorded unit."""
        share = np.interp(np.divide(time, self.unit), _GRID, self.cdf)
        predictor = self._predictor(subjects)
        if not self.mixture:
            return np.exp(np.log1p(-self.risk) * np.exp(predictor) * share)
        risk, ratio = expit(logit(self.risk) + predictor), np.exp(self.sooner * subjects["x"])
        return 1 - risk + risk * (1 - share) ** ratio.to_numpy()

    def _event_times(self, subjects: pd.DataFrame) -> np.ndarray:
        rng, size, predictor = self.rng, len(subjects), self._predictor(subjects)
        if self.mixture:
            share = 1 - rng.random(size) ** np.exp(-self.sooner * subjects["x"].to_numpy())
            share[rng.random(size) > expit(logit(self.risk) + predictor)] = np.inf
        else:
            share = rng.exponential(size=size) / (-np.log1p(-self.risk) * np.exp(predictor))
        return np.where(share < 1, np.maximum(self.quantile(share), 1e-12), np.inf)

    def _follow_up(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The entry times and the censoring times."""
        rng, levels = self.rng, self.levels
        spread = {
            "short": rng.uniform(0.5, 1.2, size),
            "administrative": rng.uniform(rng.choice([0.6, 1]), 1, size),
            "long-tailed": rng.lognormal(0, 1.1, size),
        }
        end = self.length * spread[levels["censoring"]]
        entry, typical = np.zeros(size), self.quantile(rng.uniform(0.1, 0.45))
        if levels["entry"] == "thin":
            shape = rng.uniform(1, 7)
            entry = rng.gamma(shape, typical / shape, size)
        elif levels["entry"] == "gapped":  # Two waves. The first may leave before the second comes.
            first = rng.random(size) < rng.uniform(0.05, 0.5)
            entry = np.where(first, 0, typical * rng.uniform(1, 1.2, size))
            end = np.where(first, np.minimum(end, typical * rng.uniform(0.7, 2.5)), end)
        return entry, end

    def cohort(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The enrolled subjects, and the arguments of their `Outcome`."""
        subjects = self._covariates(8 * self.rows)
        time = self._event_times(subjects)
        entry, end = self._follow_up(len(subjects))
        record = {"exact": self._exact, "rounded": self._rounded, "intervals": self._in_intervals}
        seen, times, outcome = record[self.levels["times"]](entry, time, end)
        event = times.pop("event", None)
        data = subjects.assign(**{name: self.unit * values for name, values in times.items()})
        data = data if event is None else data.assign(event=event)
        data["late"], data["true_entry"] = entry > 0, self.unit * self._first_seen(entry)
        outcome["threshold"] = self.threshold and self.unit * self.threshold
        outcome["entry"] = None if self.levels["entry"] == "none" else "entry"
        return data[seen].head(self.rows).reset_index(drop=True), outcome

    def _first_seen(self, entry: np.ndarray) -> np.ndarray:
        at_whole_units = self.levels["times"] == "rounded" and self.rounding == "up"
        return self.step * np.ceil(entry / self.step) if at_whole_units else entry

    def _exact(self, entry: np.ndarray, time: np.ndarray, end: np.ndarray) -> tuple:
        columns = {"entry": entry, "time": np.minimum(time, end), "event": time <= end}
        return np.minimum(time, end) > entry, columns, {"time": "time", "event": "event"}

    def _rounded(self, entry: np.ndarray, time: np.ndarray, end: np.ndarray) -> tuple:
        """Rounded up, subjects are seen at whole units. Otherwise their dates are rounded."""
        cut = {"up": np.ceil, "down": np.floor, "nearest": np.round}[self.rounding]
        if self.rounding == "up":
            entry, end = (self.step * np.ceil(each / self.step) for each in (entry, end))
        seen, columns, outcome = self._exact(entry, time, end)
        for name in ("entry", "time"):
            columns[name] = self.step * cut((columns[name] / self.step).round(9))
        return (
            seen,
            columns,
            outcome | {"resolution": self.unit * self.step, "rounding": self.rounding},
        )

    def _in_intervals(self, entry: np.ndarray, time: np.ndarray, end: np.ndarray) -> tuple:
        """Each subject has visits at its own interval from entry, and one at any threshold."""
        apart = self.step * self.rng.uniform(0.5, 3, len(entry))
        last = entry + apart * np.floor((end - entry) / apart)
        before = entry + apart * np.floor((np.minimum(time, last) - entry) / apart)
        after = before + apart
        if self.threshold is not None:
            after = np.where(
                (time < self.threshold) & (after > self.threshold), self.threshold, after
            )
            before = np.where(time > self.threshold, np.maximum(before, self.threshold), before)
        event = time <= last
        columns = {
            "entry": entry,
            "lower": np.where(event, before, last),
            "upper": np.where(event, after, np.inf),
        }
        return (time > entry) & (last > entry), columns, {"lower": "lower", "upper": "upper"}
