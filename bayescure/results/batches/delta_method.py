"""A maximum and a small step along each axis, which give any quantity's standard error."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import stats

from bayescure.core.backend import Parameters
from bayescure.core.fits import Optimum
from bayescure.core.layout import from_axes, layout_of, unpack
from bayescure.errors import ModelError
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.drawn import Simulated
from bayescure.results.batches.intervals import (
    Columns,
    Interval,
    Scale,
    from_error,
    unit_of,
)

_METHODS = {"npmle": "NPMLE", "mle": "maximum likelihood", "map": "posterior mode"}
_FARTHEST_STEP = 2.0
"""On the scaled covariates, a change of this size is beyond any useful standard error."""


def _lacks_variance(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Whether each quantity depends on a parameter that has no variance."""
    unknown = np.isnan(np.diag(covariance))
    return slopes[unknown].any(axis=0) | unknown.all()


def carried(estimate: np.ndarray, slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of quantities with these slopes; NaN for any that has no variance."""
    unknown = _lacks_variance(slopes, covariance) | np.isinf(estimate)
    matrix = slopes.T @ np.nan_to_num(covariance) @ slopes
    matrix[unknown], matrix[:, unknown] = np.nan, np.nan
    return matrix


def normal_draws(covariance: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """About zero. A parameter without a variance stays there."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    return rng.standard_normal((count, len(axes))) * np.sqrt(np.maximum(variances, 0)) @ axes.T


def by_delta_method(
    estimate: np.ndarray,
    slopes: np.ndarray,
    covariance: np.ndarray,
    sources: np.ndarray,
    scale: Scale,
    interval: Interval,
) -> Columns:
    """``sources`` marks the two sets of parameters whose errors `from_error` takes as its parts."""
    unknown, size = _lacks_variance(slopes, covariance), unit_of(slopes)
    covariance, slopes = np.nan_to_num(covariance), slopes / size

    def error(at: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # A runaway estimate.
            variance = (covariance[np.ix_(at, at)] @ slopes[at] * slopes[at]).sum(axis=0)
            se = np.where(unknown, np.nan, size * np.sqrt(np.maximum(variance, 0)))
        return np.where(np.isfinite(estimate), se.reshape(estimate.shape), np.nan)

    whole = error(np.ones(len(slopes), dtype=bool))
    return from_error(estimate, whole, scale, interval, (error(sources[0]), error(sources[1])))


class DeltaMethod(Batch):
    has_draws = False

    def __init__(self, optimum: Optimum) -> None:
        self.problem, self.optimum, self.notes = optimum.problem, optimum, optimum.notes
        self.record = optimum
        method, algorithm = _METHODS[optimum.settings["method"]], optimum.settings["algorithm"]
        self.method, self.method_words = optimum.settings["method"], f"{method} by {algorithm}"
        self.title = f"{self.method_words}, log-likelihood {optimum.log_likelihood:.3f}"

    def central(self) -> Parameters:
        return {name: values[:1] for name, values in self.parameters.items()}

    def plausible(self, count: int, rng: np.random.Generator) -> Parameters:
        point, layout = self.optimum.point, layout_of(self.problem)
        steps = normal_draws(self.optimum.covariance, count, rng)
        # A coefficient that runs away has a vast variance, and the baseline must stay positive.
        reach = np.full(len(point), _FARTHEST_STEP)
        reach[layout["baseline"]] = 0.9 * point[layout["baseline"]]
        return unpack(layout, point + from_axes(self.problem, np.clip(steps, -reach, reach).T).T)

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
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
    def parameters(self) -> Parameters:  # type: ignore[override]
        point, (up, down) = self.optimum.point, self._steps
        axes = from_axes(self.problem, np.eye(len(point))).T
        moved = np.vstack([point, point + up[:, None] * axes, point - down[:, None] * axes])
        return unpack(layout_of(self.problem), moved)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Each quantity's gradient, of shape (parameters, quantities)."""
        above, below = np.split(values[1:].reshape(len(values) - 1, values[0].size), 2)
        with np.errstate(invalid="ignore"):  # An infinite quantity has no slope.
            change = np.nan_to_num(above - below)
            # Beside a survival of 1 - 1e-15, a last digit would pass for a steep slope.
            change[np.abs(change) <= 32 * np.spacing(np.abs(above))] = 0
        return change / np.add(*self._steps)[:, None]

    def error_sources(self) -> np.ndarray:
        """Marks the baseline's linear coefficients, and then the parameters before the baseline."""
        in_baseline = (
            np.arange(len(self.optimum.point)) >= layout_of(self.problem)["baseline"].start
        )
        # Nothing is linear in a law's scale.
        return np.array([in_baseline & (not self.problem.basis.takes_latency), ~in_baseline])

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        slopes, covariance = self.slopes(values), self.optimum.covariance
        return by_delta_method(values[0], slopes, covariance, self.error_sources(), scale, interval)

    def coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        z = values[0] / np.sqrt(np.diag(self.moments(values)[1]))
        return {"p_value": np.where(regression, 2 * stats.norm.sf(np.abs(z)), np.nan)}

    def interval_words(self, interval: Interval) -> str:
        if interval.kind != "eti":
            raise ModelError("A highest-density interval needs draws. Use fit(), or 'eti'.")
        if not self.optimum.converged:
            return "NOT CONVERGED: these are not estimates; see the fit's warnings."
        if self.optimum.settings["method"] == "map":
            return f"At the mode, with {interval.level} normal-approximation intervals."
        words = self.variance_words(interval)
        unknown = np.isnan(np.diag(self.optimum.covariance))
        if unknown.any() and not unknown.all():
            words += " It gives none for what depends on the baseline."
        return words

    def variance_words(self, interval: Interval) -> str:
        if (variance := self.optimum.settings["variance"]) is None:
            return "Estimates, without intervals (variance=None)."
        return f"Estimates with {interval.level} confidence intervals ({variance} variance)."

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[0], carried(values[0], self.slopes(values), self.optimum.covariance)

    def with_draws(self, count: int, rng: np.random.Generator) -> Batch:
        return self.moved_by(normal_draws(self.optimum.covariance, count, rng))

    def moved_by(self, steps: np.ndarray) -> Simulated:
        """Draws that lie these steps along the axes. The baseline's are taken on the log scale."""
        point, layout = self.optimum.point, layout_of(self.problem)
        at, variances = layout["baseline"], np.diag(self.optimum.covariance)
        if not np.isfinite(variances).all():
            raise ModelError("This estimate has no covariance; see its warnings, or set variance=.")
        if (
            not self.problem.specification.baseline.extrapolates
            or (variances[at] > point[at] ** 2).any()
        ):
            raise ModelError(
                "Draws of an estimate come from its normal approximation, which does not hold for "
                "baseline coefficients that lie at or near 0, as a spline's or a step baseline's "
                "do. Use fit(), or mle() with a parametric baseline such as LogNormal()."
            )
        moved = point + from_axes(self.problem, steps.T).T
        moved[:, at] = point[at] * np.exp(steps[:, at] / np.maximum(point[at], 1e-300))
        return Simulated(self.problem, unpack(layout, moved), self.method)
