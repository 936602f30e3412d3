"""What the standard parametric baselines share: a law of the event time, in either family."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.base import PLAIN, Baseline, Basis, Effects, Form, Setting
from bayescure.data.cohort import Cohort

_FAR = 1e4
"""The log times that stand for 0 and infinity, and keep every product finite."""
_FLOOR = 1e-300
_LAWS: dict[str, type[Law]] = {}


@dataclass(frozen=True)
class Parametric(Baseline):
    """A baseline whose shape is a formula in time, and which therefore extrapolates."""

    extrapolates: ClassVar[bool] = True
    title: ClassVar[str]
    scale_is: ClassVar[str] = "scale"
    """What a time ratio compares when the shape varies too."""

    @staticmethod
    def frame(cohort: Cohort, setting: Setting) -> tuple[float, float, bool, float]:
        """Internal: the first fields of a `ParametricBasis`."""
        rows = cohort.observations
        typical = float(np.median(np.unique(rows.exit[rows.event])))
        return rows.origin, rows.threshold or np.inf, setting.bounded, typical


@dataclass(frozen=True)
class ParametricBasis(Basis):
    """In time since zero, conditional on being event-free at the origin."""

    reference: float
    """A typical event time, which keeps the parameters free of the time unit."""

    @property
    def flat(self) -> np.ndarray:
        return np.ones(1)

    def grid(self, start: float) -> np.ndarray:
        if np.isfinite(self.horizon):
            return super().grid(start)
        return start + self.reference * np.exp(np.sinh(np.linspace(-3.6, 3.6, 1200)))

    def panels(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        edges, order = super().panels(start, stop)
        if np.isinf(self.horizon):
            edges = np.append(edges, start + self.reference * 2.0 ** np.arange(-3, 30))
        return edges, order

    def _scale_form(self) -> tuple[Form, ...]:
        """The promotion-time family's coefficient is its total hazard, so it needs a scale too."""
        if not self.bounded:
            return ()
        return (Form("scale", "baseline_relative_scale", self.reference, 1.5),)

    def _log(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.clip(np.log(times / self.reference), -_FAR, _FAR)

    def _ends(self, like: np.ndarray) -> np.ndarray:
        # Carried as data, not as constants, so that one compiled graph serves other cohorts.
        return np.outer(self._log(np.array([self.origin, self.horizon])), np.ones(len(like)))


@dataclass(frozen=True)
class Law(Parametric):
    """A law is its cumulative hazard in log time, ``u``. ``form`` has its unconstrained shapes.

    Covariates shift ``u`` if it is ``accelerated``, and otherwise multiply the hazard.
    """

    levels_off: ClassVar[bool] = False
    """Whether its cumulative hazard can stay finite."""

    def __init_subclass__(cls) -> None:
        _LAWS[cls.__name__] = cls

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        return LawBasis(*self.frame(cohort, setting), type(self).__name__)

    def forms(self, reference: float) -> tuple[Form, ...]:
        """Internal: its shape parameters."""
        return ()

    @abstractmethod
    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        """Internal: the cumulative hazard, and the log of its derivative in ``u``."""

    @abstractmethod
    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> dict[str, np.ndarray]:
        """Internal: the usual parameters, in the outcome's unit."""


@dataclass(frozen=True)
class LawBasis(ParametricBasis):
    """With a threshold, the law is conditional on ending before it.

    The coefficient is reference / scale in the mixture, and the total hazard for promotion time.
    """

    name: str

    kind: ClassVar[str] = "law"
    takes_latency: ClassVar[bool] = True

    @property
    def law(self) -> Law:
        return _LAWS[self.name]()

    @property
    def has_tail(self) -> bool:
        return False

    @property
    def forms(self) -> tuple[Form, ...]:
        return self.law.forms(self.reference) + self._scale_form()

    @property
    def shape_terms(self) -> int:
        return int(len(self.forms) > self.bounded)

    @property
    def words(self) -> str:
        title = self.law.title
        return f"{title}, given that it ends before the threshold" if self._cut else title

    @property
    def _cut(self) -> bool:
        return bool(np.isfinite(self.horizon))

    def exhausted(self, times: np.ndarray) -> np.ndarray:
        return super().exhausted(times) & (self._cut or not self.law.levels_off)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        start, stop = (np.minimum(each, self.horizon) for each in (start, stop))
        if self._cut and not self.bounded:  # The value is infinite there, and is not used.
            start = np.where(start < self.horizon, start, self.origin)
            stop = np.where(stop < self.horizon, stop, start)
        return np.vstack([self._log(stop), self._log(start), *self._ends(stop)])

    def instant(self, times: np.ndarray) -> np.ndarray:
        inside = times <= self.horizon if self.bounded else times < self.horizon
        times = np.maximum(np.where(inside, times, self.origin), _FLOOR)
        per_time = np.where(inside, -np.log(times), -1e6)
        return np.vstack([self._log(times), per_time, *self._ends(times)])

    def _subject(self, xp: Backend, parameters: Parameters, effects: Effects) -> tuple[Value, list]:
        """The log of reference / scale, and the shapes."""
        form = [xp.item(parameters["form"], i) for i in range(len(self.forms))]
        speed = -form.pop() if self.bounded else xp.log(xp.item(parameters["baseline"], 0))
        if effects.timing is not None:
            speed = speed - effects.timing if self.law.accelerated else speed + effects.timing
        if effects.shape is not None:
            form[0] = form[0] + effects.shape
        return speed, form

    def _at(self, xp: Backend, log_time: Value, subject: tuple[Value, list]) -> tuple[Value, Value]:
        (speed, form), law = subject, self.law
        if law.accelerated:
            return law.hazards(xp, log_time + speed, form)
        cumulative, log_rate = law.hazards(xp, log_time, form)
        return cumulative * xp.exp(speed), log_rate + speed

    def _first(self, xp: Backend, rows: Value, subject: tuple[Value, list]) -> Value:
        return self._at(xp, rows[2], subject)[0] if self.origin > 0 else 0.0

    def _log_left(self, xp: Backend, rows: Value, subject: tuple[Value, list]) -> Value:
        """The function that gives the log chance of ending before the threshold."""
        if not self._cut:
            return lambda _: 0.0
        last = self._at(xp, rows[3], subject)[0]
        return lambda cumulative: xp.log_failure(last - cumulative + _FLOOR)

    def _gain(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects, fresh: bool
    ) -> Value:
        subject = self._subject(xp, parameters, effects)
        first = self._first(xp, span, subject) if fresh or self.bounded else 0.0
        start = first if fresh else self._at(xp, span[1], subject)[0]
        stop, left = self._at(xp, span[0], subject)[0], self._log_left(xp, span, subject)
        if not self.bounded:
            return stop - start + left(start) - left(stop) + _FLOOR
        share = -xp.expm1(start - stop)
        if self._cut or not fresh:
            share = share * xp.exp(first - start - left(first))
        return xp.item(parameters["baseline"], 0) * share + _FLOOR

    def increment(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return self._gain(xp, span, parameters, effects, False)

    def since_origin(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return self._gain(xp, span, parameters, effects, True)

    def log_hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        subject = self._subject(xp, parameters, effects)
        cumulative, log_rate = self._at(xp, instant[0], subject)
        left = self._log_left(xp, instant, subject)
        if not self.bounded:
            return log_rate + instant[1] - left(cumulative)
        first, total = self._first(xp, instant, subject), xp.item(parameters["baseline"], 0)
        return log_rate + instant[1] + xp.log(total) + first - cumulative - left(first)

    def hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return xp.exp(self.log_hazard(xp, instant, parameters, effects))

    def listed(self, parameters: Parameters, effects: Effects) -> dict[str, np.ndarray]:
        speed, form = self._subject(Backend(), parameters, effects)
        shapes = (
            each.unit * (np.exp(value) if each.positive else value)
            for each, value in zip(self.forms, form, strict=False)
        )
        return self.law.listed(self.reference * np.exp(-speed), *shapes)
