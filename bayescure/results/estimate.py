"""`Estimate`: what `npmle`, `mle` and `map` return."""

from __future__ import annotations

import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves, search_grid
from bayescure.core.fits import Optimum
from bayescure.core.layout import from_axes, layout_of, unpack
from bayescure.errors import CureWarning, ModelError, suggest
from bayescure.results import storage
from bayescure.results.contrasts import Contrasts
from bayescure.results.intervals import (
    IDENTITY,
    LOG_LOG,
    Columns,
    Interval,
    Scale,
    from_error,
    unit_of,
)
from bayescure.results.predictions import Estimand

_METHODS = {"npmle": "NPMLE", "mle": "maximum likelihood", "map": "posterior mode"}


class WaldTest(NamedTuple):
    """A chi-squared test that several coefficients are all zero."""

    statistic: float
    df: int
    p_value: float


class Estimate(Contrasts):
    """A maximum of the likelihood or of the posterior, with normal-theory intervals.

    It has the same summary and estimands as a `Posterior`. Their intervals come from the delta
    method, on a scale that keeps them within range: log(-log) for survival, logit for risks.
    """

    _has_draws = False

    def __init__(self, optimum: Optimum) -> None:
        self._problem, self._optimum = optimum.problem, optimum

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate; for a step baseline, with jumps in place of rates."""
        return self._optimum.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether a finite and unique maximum was reached. If not, `warnings` says why."""
        return self._optimum.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood at the start and after each step of Newton's method or of EM."""
        return self._optimum.history.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The method, algorithm, variance and library versions; a bootstrap's counts and seed."""
        return dict(self._optimum.settings)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning about the data and this fit. They are saved with it."""
        return self._problem.notes + self._optimum.notes

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`."""
        index, values = self._coefficients()
        slopes, unknown = self._slopes(values)
        matrix = slopes.T @ np.nan_to_num(self._optimum.covariance) @ slopes
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return pd.DataFrame(matrix, index, index)

    def wald_test(self, term: str) -> WaldTest:
        """Test that a term has no effect, jointly over every part and column that it has.

        ``term`` is a formula's term (``"stage"``), one of its columns (``"stage[T.II]"``), or
        either with its part in front (``"latency:stage"``) to test that part alone. A column
        that is not itself a term stands for its transforms, so ``"g"`` finds ``C(g)``.
        """
        named: dict[str, list[tuple[str, str]]] = {}
        for part, design in self._problem.designs.items():
            each = {name: [i] for i, name in enumerate(design.names)} | design.terms
            for name, positions in each.items():
                for key in (name, f"{part}:{name}"):
                    named.setdefault(key, []).extend((part, design.names[i]) for i in positions)
        # A column's name stands for the terms that read it alone, such as C(g) or bs(g, df=3).
        alone: dict[str, list[tuple[str, str]]] = {}
        for part, design in self._problem.designs.items():
            for name, positions in design.terms.items():
                if len(used := design.parsed.factors.get(name, ())) and len(set(used)) == 1:
                    for key in (used[0], f"{part}:{used[0]}"):
                        alone.setdefault(key, []).extend((part, design.names[i]) for i in positions)
        named = alone | named
        if term not in named:
            raise ModelError(f"The model has no term {term!r}. {suggest(term, named)}")
        index, values = self._coefficients()
        at = index.get_indexer(named[term])
        covariance = self.covariance.to_numpy()[np.ix_(at, at)]
        if not np.isfinite(covariance).all():
            raise ModelError("This estimate has no covariance; see its warnings, or set variance=.")
        statistic = float(values[0, at] @ np.linalg.solve(covariance, values[0, at]))
        return WaldTest(statistic, len(at), float(stats.chi2.sf(statistic, len(at))))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayescure.load` reads. It holds the subjects' data."""
        index, values = self._coefficients()
        storage.write(path, self._optimum, (index, values[:1]))

    @cached_property
    def _nudges(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each parameter is moved up, and down, to differentiate a quantity."""
        point, layout = self._optimum.point, layout_of(self._problem)
        up = np.full(len(point), 1e-6)
        # Large slopes that cancel, as a year's powers do, need a step that clears their round-off.
        up[: layout["baseline"].start] *= np.clip(np.abs(point).max() / 1e4, 1, 100)
        baseline = point[layout["baseline"]]
        up[layout["baseline"]] *= np.where(baseline > 0, baseline, baseline.mean())
        up[layout["baseline"]] += 1e-9 * baseline.mean()
        down = up.copy()
        down[layout["baseline"]] *= baseline > up[layout["baseline"]]
        return up, down

    @cached_property
    def _batch(self) -> Parameters:
        point, (up, down) = self._optimum.point, self._nudges
        axes = from_axes(self._problem, np.eye(len(point))).T
        moved = np.vstack([point, point + up[:, None] * axes, point - down[:, None] * axes])
        return unpack(layout_of(self._problem), moved)

    def _slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity's gradient, and whether it depends on a parameter without a variance."""
        above, below = np.split(values[1:].reshape(len(values) - 1, -1), 2)
        with np.errstate(invalid="ignore"):  # An infinite quantity has no slope.
            slopes = np.nan_to_num(above - below) / np.add(*self._nudges)[:, None]
        unknown = np.isnan(np.diag(self._optimum.covariance))
        return slopes, slopes[unknown].any(axis=0) | unknown.all()

    def _summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        slopes, unknown = self._slopes(values)
        covariance, size = np.nan_to_num(self._optimum.covariance), unit_of(slopes)

        def error(at: slice) -> np.ndarray:
            with np.errstate(over="ignore", invalid="ignore"):  # A runaway estimate.
                variance = (covariance[at, at] @ (slopes[at] / size) * (slopes[at] / size)).sum(
                    axis=0
                )
                se = np.where(unknown, np.nan, size * np.sqrt(np.maximum(variance, 0)))
            return np.where(np.isfinite(values[0]), se.reshape(values.shape[1:]), np.nan)

        baseline = layout_of(self._problem)["baseline"]
        parts = error(baseline), error(slice(baseline.start))
        return from_error(values[0], error(slice(None)), scale, interval, parts)

    def _summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        plain = self._summarise(logs, IDENTITY, interval)
        with np.errstate(over="ignore", invalid="ignore"):
            found = {name: np.exp(column) for name, column in plain.items()}
            return found | {"se": found["estimate"] * plain["se"]}

    def _coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        z = values[0] / np.sqrt(np.diag(self.covariance))
        return {"p_value": np.where(regression, 2 * stats.norm.sf(np.abs(z)), np.nan)}

    def _reduce(self, estimand: Estimand, curves: Curves, level: Interval) -> Columns:
        """A quantile has no usable slope, so its interval is read off the survival band."""
        if estimand.axis != "q":
            return super()._reduce(estimand, curves, level)
        estimate = estimand.compute(curves, estimand.values)[0]
        grid = search_grid(curves.basis, curves.start)
        grid = grid[np.unique(np.linspace(0, len(grid) - 1, 1200).astype(int))]
        smooth, ends = not curves.basis.is_stepped, np.empty((2, *estimate.shape))
        for subject in range(len(estimate)):
            band = self._summarise(curves.of(subject).survival(grid)[:, 0], LOG_LOG, level)
            for end, side in zip(ends, ("lower", "upper"), strict=True):
                end[subject] = [_crossing(grid, band[side], 1 - q, smooth) for q in estimand.values]
        return {"estimate": estimate, "se": estimate * np.nan, "lower": ends[0], "upper": ends[1]}

    def _interval_words(self, interval: Interval) -> str:
        if interval.kind != "eti":
            raise ModelError("A highest-density interval needs draws. Use fit(), or 'eti'.")
        if not self.converged:
            return "NOT CONVERGED: these are not estimates; see the fit's warnings."
        if self._optimum.settings["method"] == "map":
            return f"At the mode, with {interval.level} normal-approximation intervals."
        variance = self._optimum.settings["variance"]
        if variance is None:
            return "Estimates, without intervals (variance=None)."
        words = f"Estimates with {interval.level} confidence intervals ({variance} variance)."
        unknown = np.isnan(np.diag(self._optimum.covariance))
        if unknown.any() and not unknown.all():
            words += " It gives none for what depends on the baseline."
        return words

    def _title(self) -> str:
        settings = self._optimum.settings
        method = _METHODS[settings["method"]]
        return f"{method} by {settings['algorithm']}, log-likelihood {self.log_likelihood:.3f}"

    def _as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any:
        raise ModelError("An estimate has no draws. Use fit().")


def _crossing(grid: np.ndarray, curve: np.ndarray, level: float, smooth: bool) -> float:
    """Where a curve that starts at 1 first falls to a level."""
    if np.isnan(curve).any():
        return np.nan
    if not (curve <= level).any():
        return np.inf
    at = int((curve <= level).argmax())
    return float(np.interp(level, curve[[at, at - 1]], grid[[at, at - 1]]) if smooth else grid[at])
