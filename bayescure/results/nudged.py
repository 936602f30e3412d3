"""A maximum nudged along each axis, which gives any quantity's error by the delta method."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves, search_grid
from bayescure.core.fits import Optimum
from bayescure.core.layout import from_axes, layout_of, unpack
from bayescure.errors import ModelError
from bayescure.results.batch import Batch
from bayescure.results.intervals import (
    IDENTITY,
    LOG_LOG,
    Columns,
    Interval,
    Scale,
    from_error,
    unit_of,
)

_METHODS = {"npmle": "NPMLE", "mle": "maximum likelihood", "map": "posterior mode"}


class Nudged(Batch):
    has_draws = False

    def __init__(self, optimum: Optimum) -> None:
        self.problem, self.optimum, self.notes = optimum.problem, optimum, optimum.notes
        method, algorithm = _METHODS[optimum.settings["method"]], optimum.settings["algorithm"]
        self.title = f"{method} by {algorithm}, log-likelihood {optimum.log_likelihood:.3f}"

    def central(self) -> Parameters:
        return {name: values[:1] for name, values in self.parameters.items()}

    @cached_property
    def _nudges(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each parameter is moved up, and down, to differentiate a quantity."""
        point, layout = self.optimum.point, layout_of(self.problem)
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
    def parameters(self) -> Parameters:
        point, (up, down) = self.optimum.point, self._nudges
        axes = from_axes(self.problem, np.eye(len(point))).T
        moved = np.vstack([point, point + up[:, None] * axes, point - down[:, None] * axes])
        return unpack(layout_of(self.problem), moved)

    def _slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity's gradient, and whether it depends on a parameter without a variance."""
        above, below = np.split(values[1:].reshape(len(values) - 1, -1), 2)
        with np.errstate(invalid="ignore"):  # An infinite quantity has no slope.
            change = np.nan_to_num(above - below)
            # Beside a survival of 1 - 1e-15, a last digit would pass for a steep slope.
            change[np.abs(change) <= 4 * np.spacing(np.abs(above))] = 0
        slopes = change / np.add(*self._nudges)[:, None]
        unknown = np.isnan(np.diag(self.optimum.covariance))
        return slopes, slopes[unknown].any(axis=0) | unknown.all()

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        slopes, unknown = self._slopes(values)
        covariance, size = np.nan_to_num(self.optimum.covariance), unit_of(slopes)

        def error(at: slice) -> np.ndarray:
            with np.errstate(over="ignore", invalid="ignore"):  # A runaway estimate.
                variance = (covariance[at, at] @ (slopes[at] / size) * (slopes[at] / size)).sum(
                    axis=0
                )
                se = np.where(unknown, np.nan, size * np.sqrt(np.maximum(variance, 0)))
            return np.where(np.isfinite(values[0]), se.reshape(values.shape[1:]), np.nan)

        baseline = layout_of(self.problem)["baseline"]
        parts = error(baseline), error(slice(baseline.start))
        return from_error(values[0], error(slice(None)), scale, interval, parts)

    def summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        plain = self.summarise(logs, IDENTITY, interval)
        with np.errstate(over="ignore", invalid="ignore"):
            found = {name: np.exp(column) for name, column in plain.items()}
            return found | {"se": found["estimate"] * plain["se"]}

    def coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        z = values[0] / np.sqrt(np.diag(self.covariance))
        return {"p_value": np.where(regression, 2 * stats.norm.sf(np.abs(z)), np.nan)}

    def interval_words(self, interval: Interval) -> str:
        if interval.kind != "eti":
            raise ModelError("A highest-density interval needs draws. Use fit(), or 'eti'.")
        if not self.optimum.converged:
            return "NOT CONVERGED: these are not estimates; see the fit's warnings."
        if self.optimum.settings["method"] == "map":
            return f"At the mode, with {interval.level} normal-approximation intervals."
        variance = self.optimum.settings["variance"]
        if variance is None:
            return "Estimates, without intervals (variance=None)."
        words = f"Estimates with {interval.level} confidence intervals ({variance} variance)."
        unknown = np.isnan(np.diag(self.optimum.covariance))
        if unknown.any() and not unknown.all():
            words += " It gives none for what depends on the baseline."
        return words

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any:
        raise ModelError("An estimate has no draws. Use fit().")

    def summarise_quantiles(
        self, curves: Curves, shares: np.ndarray, interval: Interval
    ) -> Columns:
        """A quantile has no usable slope, so its interval is read off the survival band."""
        estimate = curves.time_of(np.log1p(-shares))[0]
        grid = search_grid(curves.basis, curves.start)
        grid = grid[np.unique(np.linspace(0, len(grid) - 1, 1200).astype(int))]
        smooth, ends = not curves.basis.is_stepped, np.empty((2, *estimate.shape))
        for subject in range(len(estimate)):
            band = self.summarise(curves.of(subject).survival(grid)[:, 0], LOG_LOG, interval)
            for end, side in zip(ends, ("lower", "upper"), strict=True):
                end[subject] = [_crossing(grid, band[side], 1 - q, smooth) for q in shares]
        return {"estimate": estimate, "se": estimate * np.nan, "lower": ends[0], "upper": ends[1]}

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`."""
        index, values = self.coefficients()
        slopes, unknown = self._slopes(values)
        matrix = slopes.T @ np.nan_to_num(self.optimum.covariance) @ slopes
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return pd.DataFrame(matrix, index, index)


def _crossing(grid: np.ndarray, curve: np.ndarray, level: float, smooth: bool) -> float:
    """Where a curve that starts at 1 first falls to a level."""
    if np.isnan(curve).any():
        return np.nan
    if not (curve <= level).any():
        return np.inf
    at = int((curve <= level).argmax())
    return float(np.interp(level, curve[[at, at - 1]], grid[[at, at - 1]]) if smooth else grid[at])
