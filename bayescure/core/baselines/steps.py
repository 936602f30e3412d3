"""A cumulative hazard that jumps at each event time or innermost interval."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.base import PLAIN, Baseline, Basis, Effects, Setting
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind, Observations
from bayescure.errors import ModelError


@dataclass(frozen=True)
class Steps(Baseline):
    """The NPMLE's baseline: a jump at each event time (Breslow ties) or innermost interval."""

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        return _freeze_steps(cohort.observations, setting.bounded)


@dataclass(frozen=True)
class StepBasis(Basis):
    """A jump at each of ``times``. With a threshold, the mixture's last jump is left finite.

    Where the mixture's last event is a window, its last jump is infinite: that one is ``end``.
    """

    times: np.ndarray
    zero_tail: bool
    opens: np.ndarray | None = field(default=None, kw_only=True)
    """With windows, where each jump's interval starts. Predictions spread the jump across it."""
    ends_all: bool = field(default=False, kw_only=True)
    """Whether a promotion-time model's last jump is infinite too, so that nobody is cured."""
    stays_level: bool = field(default=False, kw_only=True)
    """Whether a mixture's curve stays where the last event leaves it."""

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

    @property
    def words(self) -> str:
        return f"steps, with {len(self.times):,} jumps"

    @property
    def in_brief(self) -> str:
        return "left unspecified, as in Cox's model"

    def listed(self, parameters: Parameters, effects: Effects) -> dict[str, np.ndarray]:
        raise ModelError("A step baseline has no parameters to list. Use cumulative_hazard().")

    def _jumped(self, times: np.ndarray, parameters: Parameters) -> np.ndarray:
        return super().cumulative(times, parameters)

    def cumulative(self, times: np.ndarray, parameters: Parameters) -> np.ndarray:
        total = self._jumped(times, parameters)
        if self.opens is None:
            return total
        following = np.minimum(np.searchsorted(self.times, times, "right"), len(self.times) - 1)
        opens, closes = self.opens[following], self.times[following]
        inside = (opens < times) & (times < closes)
        jump = self._jumped(np.where(inside, closes, times), parameters) - total
        return total + jump * (times - opens) / np.where(inside, closes - opens, np.inf)

    def grid(self, start: float) -> np.ndarray:
        last = np.nextafter(self.times[-1], np.inf) if self.zero_tail else self.end
        times = np.append(self.times, last)
        if self.opens is None:
            return times
        # Across each interval, and up to the brink of each jump.
        across = np.linspace(self.opens, self.times, 2 + 1000 // len(times)).ravel()
        return np.concatenate([times, across, np.nextafter(times, 0)])

    def panels(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        return (np.empty(0), 1) if self.opens is None else (self.opens, 3)

    def exhausted(self, times: np.ndarray) -> np.ndarray:
        if self.stays_level:
            return np.zeros(np.shape(times), dtype=bool)
        if self.ends_all:
            return times >= self.end
        return times > self.times[-1] if self.zero_tail else super().exhausted(times)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, [start, stop], side="right")

    def instant(self, times: np.ndarray) -> np.ndarray:
        stop = np.searchsorted(self.times, times, side="right")
        return np.array([stop - 1, stop])

    def increment(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return xp.sum_between(parameters["baseline"], span[0], span[1])

    def hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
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

    def _jumped(self, times: np.ndarray, parameters: Parameters) -> np.ndarray:
        jumps = np.searchsorted(self.times, times, "right")
        reached = np.where(jumps > 0, self.progress[jumps - 1], 0.0)
        pool, sizes = np.minimum(reached.astype(int), self.size - 1), parameters["baseline"]
        before = np.insert(np.cumsum(sizes, axis=-1), 0, 0, axis=-1)
        return before[..., pool] + sizes[..., pool] * (reached - pool)

    def span(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        reached = np.append(0, self.progress)[super().span(start, stop)]
        pools = np.arange(self.size)[:, None]
        return np.clip(reached[1] - pools, 0, 1) - np.clip(reached[0] - pools, 0, 1)

    def increment(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return xp.dot(span, parameters["baseline"])


def _freeze_steps(rows: Observations, bounded: bool) -> StepBasis:
    times, opens = jump_times(rows), None
    exact = np.isin(times, rows.lower[rows.kind == Kind.EXACT])
    if rows.has(Kind.WINDOW):
        opens = np.where(exact, times, interval_starts(rows, times))
    horizon = rows.threshold or float(times[-1])
    zero_tail = bool(exact[-1]) and not (bounded or rows.threshold)
    basis = StepBasis(rows.origin, horizon, bounded, times, zero_tail, opens=opens)
    if bounded or exact[-1]:
        return basis
    if len(times) == 1:
        raise ModelError(
            f"Every event can lie in the one interval that ends at {times[0]:g}, so the mixture "
            "has no latency to estimate. Use PromotionTimeCure, or fit() with a smooth baseline."
        )
    return with_infinite_last_jump(basis)


def with_infinite_last_jump(basis: StepBasis) -> StepBasis:
    """The last interval's jump is no longer a parameter. It marks the ``end``."""
    assert basis.opens is not None
    kept: dict[str, Any] = {"times": basis.times[:-1], "opens": basis.opens[:-1]}
    return replace(basis, **kept, end=float(basis.times[-1]), ends_all=basis.bounded)


def interval_starts(rows: Observations, ends: np.ndarray) -> np.ndarray:
    """Where the innermost interval that ends at each of these times starts."""
    if rows.on_grid:
        return np.maximum(ends - (rows.resolution or 0.0), np.append(rows.origin, ends[:-1]))
    lowers = np.unique(rows.lower)
    return lowers[np.maximum(np.searchsorted(lowers, ends) - 1, 0)]


def jump_times(rows: Observations) -> np.ndarray:
    """The exact event times and the right ends of Turnbull's innermost intervals.

    Hazard inside a window is best placed after a lower end and no later than the next upper end
    or entry time: moving it there puts it in more windows and exposes fewer survivors to it.
    """
    exact = rows.lower[rows.kind == Kind.EXACT]
    window = rows.kind == Kind.WINDOW
    if not window.any():
        return np.unique(exact)
    if rows.on_grid:
        return np.unique(rows.upper[window])
    starts = np.unique(rows.lower)
    ends = np.unique(np.concatenate([rows.upper[rows.event], rows.entry]))
    following = np.searchsorted(ends, starts, side="right")
    candidates = ends[np.unique(following[following < len(ends)])]
    opened = np.searchsorted(np.sort(rows.lower[window]), candidates)
    closed = np.searchsorted(np.sort(rows.upper[window]), candidates)
    return np.union1d(exact, candidates[opened > closed])
