"""The Weibull baseline. Unlike the other laws, it keeps proportional hazards up to a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.base import PLAIN, Basis, Effects, Form, Setting
from bayescure.core.baselines.parametric import Parametric, ParametricBasis
from bayescure.data.cohort import Cohort


@dataclass(frozen=True)
class Weibull(Parametric):
    """The Weibull law. A latency coefficient is a log hazard ratio."""

    title: ClassVar[str] = "Weibull"

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        return WeibullBasis(*self.frame(cohort, setting))


@dataclass(frozen=True)
class WeibullBasis(ParametricBasis):
    """In the mixture, the cumulative hazard c (t / reference)^shape. In the promotion-time
    family, the distribution function that spreads the total hazard c over time.
    """

    kind: ClassVar[str] = "weibull"

    @property
    def forms(self) -> tuple[Form, ...]:
        return Form("shape", "baseline_shape", 1.0, 0.75), *self._scale_form()

    @property
    def shape_terms(self) -> int:
        return 1

    @property
    def words(self) -> str:
        return "Weibull, plus a tail term" if self.has_tail else "Weibull"

    def listed(self, parameters: Parameters, effects: Effects) -> dict[str, np.ndarray]:
        shape = self._shape(Backend(), parameters, effects)
        if not self.bounded:
            relative = parameters["baseline"][:, :1] ** (-1 / shape)
        else:
            timing = 0.0 if effects.timing is None else effects.timing
            relative = np.exp(parameters["form"][:, 1:] - timing / shape)
        return {"shape": shape, "scale": self.reference * relative}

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

    def _shape(self, xp: Backend, parameters: Parameters, effects: Effects) -> Value:
        log_shape = xp.item(parameters["form"], 0)
        return xp.exp(log_shape if effects.shape is None else log_shape + effects.shape)

    def _power(
        self, xp: Backend, log_time: Value, parameters: Parameters, effects: Effects
    ) -> Value:
        shifted = log_time - xp.item(parameters["form"], 1) if self.bounded else log_time
        power = self._shape(xp, parameters, effects) * shifted
        return xp.exp(xp.cap(power if effects.timing is None else power + effects.timing, 100.0))

    def _scaled(
        self, xp: Backend, gain: Value, rows: Value, parameters: Parameters, effects: Effects
    ) -> Value:
        coefficients = parameters["baseline"]
        if self.bounded:
            before, first, last = (self._power(xp, rows[i], parameters, effects) for i in (2, 3, 4))
            gain = gain * xp.exp(first - before - xp.log_failure(last - first))
        value = xp.item(coefficients, 0) * gain
        return value + xp.item(coefficients, 1) * rows[5] if self.has_tail else value

    def increment(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        shape = self._shape(xp, parameters, effects)
        gain = -self._power(xp, span[0], parameters, effects) * xp.expm1(-shape * span[1])
        gain = -xp.expm1(-gain) if self.bounded else gain
        return self._scaled(xp, gain, span, parameters, effects)

    def hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        power = self._power(xp, instant[0], parameters, effects)
        gain = self._shape(xp, parameters, effects) * power * instant[1]
        return self._scaled(xp, gain, instant, parameters, effects)
