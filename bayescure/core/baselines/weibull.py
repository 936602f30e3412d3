"""The Weibull baseline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.base import Baseline, Basis, Setting, ShapeParameter
from bayescure.data.cohort import Cohort


@dataclass(frozen=True)
class Weibull(Baseline):
    """A Weibull baseline, for extrapolation. It has no horizon unless there is a threshold."""

    extrapolates: ClassVar[bool] = True

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        rows = cohort.observations
        typical = float(np.median(np.unique(rows.exit[rows.event])))
        return WeibullBasis(rows.origin, rows.threshold or np.inf, setting.bounded, typical)


@dataclass(frozen=True)
class WeibullBasis(Basis):
    """A Weibull law in time since zero, conditional on being event-free at the origin.

    In the mixture it is the cumulative hazard c (t / reference)^shape. In the promotion-time
    family it is the distribution function that spreads the total hazard c over time.
    """

    reference: float
    """A typical event time, which keeps the parameters free of the time unit."""

    kind: ClassVar[str] = "weibull"

    @property
    def shape_parameters(self) -> tuple[ShapeParameter, ...]:
        shape = ShapeParameter("shape", "baseline_shape", 1.0, 0.75)
        scale = ShapeParameter("scale", "baseline_relative_scale", self.reference, 1.5)
        return (shape, scale) if self.bounded else (shape,)

    @property
    def words(self) -> str:
        return "Weibull" + ", plus a tail term" * self.has_tail

    def listed(self, coefficients: np.ndarray, parameters: Parameters) -> dict[str, np.ndarray]:
        shape, *scale = np.exp(parameters["shape"]).T
        relative = scale[0] if self.bounded else coefficients[:, 0] ** (-1 / shape)
        return {"shape": shape, "scale": self.reference * relative}

    def grid(self, start: float) -> np.ndarray:
        if np.isfinite(self.horizon):
            return super().grid(start)
        return start + self.reference * np.exp(np.sinh(np.linspace(-3.6, 3.6, 1200)))

    def panels(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        edges, order = super().panels(start, stop)
        if np.isinf(self.horizon):
            edges = np.append(edges, start + self.reference * 2.0 ** np.arange(-3, 30))
        return edges, order

    @property
    def flat(self) -> np.ndarray:
        return np.ones(1)

    def _log(self, times: np.ndarray) -> np.ndarray:
        # The bounds stand for times 0 and infinity, and keep every product finite.
        with np.errstate(divide="ignore"):
            return np.clip(np.log(times / self.reference), -1e4, 1e4)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        tail = self._tail_span(start, stop)
        start, stop = np.minimum(start, self.horizon), np.minimum(stop, self.horizon)
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = np.where(stop > start, np.log1p((stop - start) / start), 0)
        stretch = np.where(np.isinf(stop), 1e4 - self._log(start), np.minimum(stretch, 1e4))
        return np.vstack([self._log(stop), stretch, self._log(start), *self._ends(stop), *tail])

    def instant(self, times: np.ndarray) -> np.ndarray:
        times = np.maximum(times, 1e-300)
        rate = (times <= self.horizon) / times
        rows = [self._log(times), rate, self._log(times), *self._ends(times)]
        return np.vstack([*rows, *self._tail_instant(times)])

    def _ends(self, like: np.ndarray) -> np.ndarray:
        # Carried as data, not as constants, so that one compiled graph serves other cohorts.
        return np.outer(self._log(np.array([self.origin, self.horizon])), np.ones(len(like)))

    def _power(self, xp: Backend, log_time: Value, parameters: Parameters) -> Value:
        shape = parameters["shape"]
        shifted = log_time - xp.item(shape, 1) if self.bounded else log_time
        return xp.exp(xp.cap(xp.exp(xp.item(shape, 0)) * shifted, 100.0))

    def _scaled(self, xp: Backend, gain: Value, rows: Value, parameters: Parameters) -> Value:
        coefficients = parameters["baseline"]
        if self.bounded:
            before, first, last = (self._power(xp, rows[i], parameters) for i in (2, 3, 4))
            gain = gain * xp.exp(first - before - xp.log_failure(last - first))
        value = xp.item(coefficients, 0) * gain
        return value + xp.item(coefficients, 1) * rows[5] if self.has_tail else value

    def increment(self, xp: Backend, span: Value, parameters: Parameters) -> Value:
        shape = xp.exp(xp.item(parameters["shape"], 0))
        gain = -self._power(xp, span[0], parameters) * xp.expm1(-shape * span[1])
        return self._scaled(xp, -xp.expm1(-gain) if self.bounded else gain, span, parameters)

    def hazard(self, xp: Backend, instant: Value, parameters: Parameters) -> Value:
        shape = xp.exp(xp.item(parameters["shape"], 0))
        gain = shape * self._power(xp, instant[0], parameters) * instant[1]
        return self._scaled(xp, gain, instant, parameters)
