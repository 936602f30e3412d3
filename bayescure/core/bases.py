"""Frozen baselines: functions of time with their knots or jump times fixed.

Evaluation has two halves. `span` and `instant` turn times into arrays, once, in NumPy.
`increment` and `hazard` combine those arrays with parameters in any back end. The cumulative
hazard is linear in the non-negative coefficients ``parameters["baseline"]``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline

from bayescure.core.backend import Backend, Parameters, Value

# Times closer than this share of the follow-up are one time, whatever their unit.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Basis(ABC):
    origin: float
    horizon: float
    """The last time that is described. Infinite for a Weibull baseline without a threshold."""
    bounded: bool
    """True for the promotion-time family, whose coefficients sum to the total hazard."""
    start: float = field(default=-1.0, kw_only=True)
    end: float = field(default=-1.0, kw_only=True)
    """There is no hazard outside (start, end]. By default those are the origin and the horizon."""

    kind: ClassVar[str]
    shape_names: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, default in (("start", self.origin), ("end", self.horizon)):
            if getattr(self, name) < 0:
                object.__setattr__(self, name, default)

    @property
    def is_stepped(self) -> bool:
        """Whether its curves are flat between jumps."""
        return False

    @property
    def has_tail(self) -> bool:
        """Whether the last coefficient multiplies -log(1 - elapsed share of the support)."""
        return not self.bounded and bool(np.isfinite(self.horizon))

    @property
    @abstractmethod
    def flat(self) -> np.ndarray:
        """The coefficients, the tail's apart, of a constant hazard; they sum to 1."""

    @property
    def even(self) -> np.ndarray:
        """The same for a hazard that is shared among the pieces as the events are."""
        return np.full(len(self.flat), 1 / len(self.flat))

    @property
    def size(self) -> int:
        return len(self.flat) + self.has_tail

    @property
    def breaks(self) -> np.ndarray:
        """The times at which the baseline is not smooth."""
        return np.empty(0)

    def exhausted(self, times: np.ndarray) -> np.ndarray:
        """Whether the cumulative hazard is infinite at these times."""
        return (times >= self.end) & (not self.bounded)

    @abstractmethod
    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """What `increment` needs for (start, stop], a column each. Finite even if `exhausted`."""

    @abstractmethod
    def instant(self, times: np.ndarray) -> np.ndarray:
        """What `hazard` needs at these times, a column each."""

    def increment(self, xp: Backend, span: Value, parameters: Parameters) -> Value:
        return xp.dot(span, parameters["baseline"])

    def hazard(self, xp: Backend, instant: Value, parameters: Parameters) -> Value:
        return xp.dot(instant, parameters["baseline"])

    @property
    def local_tail(self) -> float | None:
        """Where the tail term sets in, if it is kept from the rest of the support."""
        return None

    def _tail_span(self, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
        if not self.has_tail:
            return []
        first = self.start if self.local_tail is None else self.local_tail
        start, stop = np.maximum(start, first), np.maximum(stop, first)
        inside = stop < self.end
        gain = np.log1p((stop - start) / np.where(inside, self.end - stop, np.inf))
        if self.local_tail is not None:  # Less its first two Taylor terms, so it sets in smoothly.
            width = np.where(inside, stop - start, 0) / (self.end - first)
            middle = (np.where(inside, stop + start, 0) / 2 - first) / (self.end - first)
            gain = np.maximum(gain - width * (1 + middle), 0)
        return [gain]

    def _tail_instant(self, times: np.ndarray) -> list[np.ndarray]:
        if not self.has_tail:
            return []
        rate = (times >= self.start) / np.where(times < self.end, self.end - times, np.inf)
        if (first := self.local_tail) is not None:
            rate *= np.clip((times - first) / (self.end - first), 0, 1) ** 2
        return [rate]


@dataclass(frozen=True)
class SplineBasis(Basis):
    """M-splines for the hazard and their integrals, the I-splines, for the cumulative hazard."""

    knots: np.ndarray
    degree: int
    shares: np.ndarray | None = None
    """The share of the hazard by each knot, for knots that were placed by the events."""

    kind: ClassVar[str] = "spline"

    def _share(self, times: np.ndarray) -> np.ndarray:
        return np.clip((times - self.start) / (self.end - self.start), 0, 1)

    @cached_property
    def _padded(self) -> np.ndarray:
        ends = self.degree + 1
        return np.concatenate([np.zeros(ends), self._share(self.knots), np.ones(ends)])

    @property
    def flat(self) -> np.ndarray:
        order = self.degree + 1
        return (self._padded[order:] - self._padded[:-order]) / order

    @property
    def even(self) -> np.ndarray:
        equal = np.linspace(0, 1, len(self.knots) + 2)[1:-1]
        shares = equal if self.shares is None else self.shares
        return replace(self, knots=self.start + shares * (self.end - self.start)).flat

    @property
    def breaks(self) -> np.ndarray:
        return self.knots

    @property
    def local_tail(self) -> float | None:
        return None if self.shares is None else float(np.append(self.start, self.knots)[-1])

    @cached_property
    def _splines(self) -> tuple[BSpline, BSpline]:
        hazard = BSpline(self._padded, np.diag(1 / self.flat), self.degree)
        return hazard, hazard.antiderivative()

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        integral = self._splines[1]
        terms = integral(self._share(stop)) - integral(self._share(start))
        # Subtraction would lose a narrow window to rounding; the midpoint rule does not.
        width = np.clip(stop, self.start, self.end) - np.clip(start, self.start, self.end)
        width = width / (self.end - self.start)
        narrow = width < 1e-7
        middle = self._share((start[narrow] + stop[narrow]) / 2)
        terms[narrow] = self._splines[0](middle) * width[narrow, None]
        return np.vstack([np.maximum(terms.T, 0), *self._tail_span(start, stop)])

    def instant(self, times: np.ndarray) -> np.ndarray:
        share = self._share(times)
        if self.degree == 0:  # An event on a knot belongs to the piece that ends there.
            share = np.maximum(share - ROUNDING, 0)
        inside = (self.start <= times) & (times <= self.end)
        terms = self._splines[0](share).T * inside / (self.end - self.start)
        return np.vstack([terms, *self._tail_instant(times)])


@dataclass(frozen=True)
class StepBasis(Basis):
    """A jump at each of ``times``. With a threshold, the mixture's last jump is left finite.

    Where the mixture's last event is a window, its last jump is infinite: that one is ``end``.
    """

    times: np.ndarray
    zero_tail: bool
    opens: np.ndarray | None = field(default=None, kw_only=True)
    """With windows, where each jump's interval starts. Predictions spread the jump across it."""

    kind: ClassVar[str] = "steps"

    @property
    def is_stepped(self) -> bool:
        return self.opens is None

    @property
    def has_tail(self) -> bool:
        return False

    @property
    def flat(self) -> np.ndarray:
        return np.diff(self.times, prepend=self.origin) / (self.times[-1] - self.origin)

    @property
    def breaks(self) -> np.ndarray:
        return self.times

    def exhausted(self, times: np.ndarray) -> np.ndarray:
        return times > self.times[-1] if self.zero_tail else super().exhausted(times)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, [start, stop], side="right")

    def instant(self, times: np.ndarray) -> np.ndarray:
        stop = np.searchsorted(self.times, times, side="right")
        return np.array([stop - 1, stop])

    def increment(self, xp: Backend, span: Value, parameters: Parameters) -> Value:
        return xp.sum_between(parameters["baseline"], span[0], span[1])

    def hazard(self, xp: Backend, instant: Value, parameters: Parameters) -> Value:
        return xp.take(parameters["baseline"], instant[0])


@dataclass(frozen=True)
class PooledStepBasis(StepBasis):
    """A fitted step function whose neighbouring jumps share one coefficient.

    It reproduces the estimate exactly while keeping the covariance matrix small: a cohort of a
    million has too many jumps for theirs to be stored.
    """

    progress: np.ndarray
    """After each jump, the number of pools completed plus the share of the current one."""

    kind: ClassVar[str] = "pooled steps"

    @property
    def flat(self) -> np.ndarray:
        pools = round(self.progress[-1])
        return np.full(pools, 1 / pools)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        reached = np.append(0, self.progress)[super().span(start, stop)]
        pools = np.arange(self.size)[:, None]
        return np.clip(reached[1] - pools, 0, 1) - np.clip(reached[0] - pools, 0, 1)

    def increment(self, xp: Backend, span: Value, parameters: Parameters) -> Value:
        return xp.dot(span, parameters["baseline"])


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
    def shape_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("shape", "scale") if self.bounded else ("shape",)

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


BASES: dict[str, type[Basis]] = {
    basis.kind: basis for basis in (SplineBasis, StepBasis, PooledStepBasis, WeibullBasis)
}
