"""What a baseline is: the user's choice, and the function of time that it is frozen to.

Evaluation has two halves. `span` and `instant` turn times into arrays, once, in NumPy.
`increment` and `hazard` combine those arrays with parameters in any back end. The cumulative
hazard is linear in the non-negative coefficients ``parameters["baseline"]``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayescure.core.backend import NUMPY, Backend, Parameters, Value
from bayescure.data.cohort import Cohort
from bayescure.data.units import UnitGrid

# Times closer than this share of the follow-up are one time, whatever their unit.
ROUNDING = 1e-11


class Setting(NamedTuple):
    """What a baseline must know of its model."""

    bounded: bool
    origin_is_given: bool
    has_priors: bool


class Form(NamedTuple):
    """One of ``parameters["form"]``, which holds the log of a positive one."""

    name: str
    """Its prior is "baseline:" and this."""
    variable: str
    """The model's variable, which is the parameter in ``unit``."""
    unit: float
    sd: float
    mean: float = 0.0
    """The default prior is normal with these, on the scale of ``parameters["form"]``."""
    positive: bool = True
    is_slope_of_log_hazard: bool = False
    """If so, an effect on it is reported as the growth of a hazard ratio with time."""


class Effects(NamedTuple):
    """What each subject's covariates do to the baseline, other than multiply it."""

    timing: Value = None
    """The latency's linear predictor, inside a parametric law."""
    shape: Value = None
    """The shape's linear predictor for a parametric law, and its design matrix for a spline."""


PLAIN = Effects()


@dataclass(frozen=True)
class Baseline(ABC):
    """The user's arguments."""

    extrapolates: ClassVar[bool] = False
    """Whether its shape says anything about times at which nobody is at risk."""
    accelerated: ClassVar[bool] = False
    """Whether a latency coefficient is a log time ratio, rather than a log hazard ratio."""

    @abstractmethod
    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        """Internal: fix the horizon, the support and any knots or jump times."""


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
    units: list[float] | None = field(default=None, kw_only=True)
    """For a flexible baseline of rounded times, the fields of their `UnitGrid`."""
    unseen_at_0: bool = field(default=False, kw_only=True)
    """Whether the first of `unseen_stretches` is the unit that entrants at 0 may have missed."""

    kind: ClassVar[str]
    takes_latency: ClassVar[bool] = False
    """Whether the mixture's latency acts inside it, rather than multiplying it."""
    has_term_ratios: ClassVar[bool] = False
    """Whether a shape covariate has a random walk over its terms, rather than one slope."""

    def __post_init__(self) -> None:
        for name, default in (("start", self.origin), ("end", self.horizon)):
            if getattr(self, name) < 0:
                object.__setattr__(self, name, default)

    @property
    def unit_grid(self) -> UnitGrid | None:
        return None if self.units is None else UnitGrid(*self.units)

    @property
    def forms(self) -> tuple[Form, ...]:
        return ()

    @property
    def shape_terms(self) -> int:
        """The parameters for each column of the shape formula; 0 if it has no shape to change."""
        return 0

    @property
    def walk_positions(self) -> np.ndarray:
        """If it `has_term_ratios`, where along the walk each term's effect is."""
        raise NotImplementedError

    def with_shared_end_effects(self, cohort: Cohort) -> Basis:
        """With one effect of ``shape=`` for the terms at each end, whose events are few."""
        return self

    @property
    def follows_events(self) -> bool:
        """Whether its pieces were placed by the events, rather than by the user."""
        return False

    @property
    @abstractmethod
    def words(self) -> str:
        """What it is, for the printed model."""

    @property
    def in_brief(self) -> str:
        """What completes "The baseline hazard was", in a methods paragraph."""
        return self.words

    def listed(self, parameters: Parameters, effects: Effects) -> dict[str, np.ndarray]:
        """The rows of ``baseline_summary`` but the tail's, each of shape (draws, 1)."""
        return {f"term {k + 1}": parameters["baseline"][:, k, None] for k in range(len(self.flat))}

    def cumulative(self, times: np.ndarray, parameters: Parameters) -> np.ndarray:
        """From the origin to times within the horizon, for predictions. Finite if `exhausted`."""
        if (span := self._recent.get(key := times.astype(float).tobytes())) is None:
            span = self.span(np.full(len(times), self.origin), times)
            if len(self._recent) >= 16:
                self._recent.clear()
            if span.size <= 100_000:
                self._recent[key] = span
        return self.since_origin(NUMPY, span, parameters)

    @cached_property
    def _recent(self) -> dict[bytes, np.ndarray]:
        """Draws are taken in chunks, and each chunk asks for the same few sets of times."""
        return {}

    def grid(self, start: float) -> np.ndarray:
        """Times close enough for the curves from ``start`` to be linear between them."""
        near = np.geomspace(1e-9, 0.05, 250)
        shares = np.concatenate([near, np.linspace(0.05, 1, 600), 1 - near[::2]])
        first = min(max(start, self.start), self.end)
        return np.append(first + (self.end - first) * shares, [first, *self.breaks, self.end])

    def panels(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        """Where the panels of an integral of the curves end, beside the breaks; and their order."""
        # Curves can be steep at both ends of the support, so panels shrink towards them.
        first, near = max(start, self.start), 4.0 ** -np.arange(1.5, 7)
        edges = first + (min(stop, self.end) - first) * np.append(near, np.arange(1, 6) / 6)
        if np.isfinite(self.end):
            edges = np.append(edges, self.end - (self.end - first) * near[:4])
        return edges, 5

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
        return len(self.flat) + len(self.unseen_stretches) + self.has_tail

    @property
    def unseen_stretches(self) -> np.ndarray:
        """The start and stop of each term of `core.baselines.unseen`. They precede the tail's."""
        return np.empty((0, 2))

    def with_unseen_first_unit(self, end: float) -> Basis:
        """With such a term from 0 to this time, if it is a baseline that takes them."""
        return self

    def without_unseen(self) -> Basis:
        """Without those terms, which only a prior can determine."""
        return self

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

    def increment(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        if effects.shape is None:
            return xp.dot(span, parameters["baseline"])
        walks = effects.shape, parameters["shape"], self.walk_positions
        return xp.dot_with_ratios(span, parameters["baseline"], *walks)

    def term_ratios(self, effects: Effects, parameters: Parameters) -> np.ndarray:
        """Each subject's hazard ratio for each term, of shape (draws, terms, subjects)."""
        return NUMPY.term_ratios(effects.shape, parameters["shape"], self.walk_positions)

    def since_origin(
        self, xp: Backend, span: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        """`increment`, for spans that are known to start at the origin."""
        return self.increment(xp, span, parameters, effects)

    def hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return Basis.increment(self, xp, instant, parameters, effects)

    def log_hazard(
        self, xp: Backend, instant: Value, parameters: Parameters, effects: Effects = PLAIN
    ) -> Value:
        return xp.log(self.hazard(xp, instant, parameters, effects))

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
