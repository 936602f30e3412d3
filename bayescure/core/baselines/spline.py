"""A hazard that is a positive combination of M-splines, or constant on pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import BSpline

from bayescure.core.backend import Parameters
from bayescure.core.baselines.base import ROUNDING, Baseline, Basis, Effects, Setting
from bayescure.core.baselines.support import EventTimes, graded
from bayescure.core.baselines.unseen import unseen_stretches
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind, Observations
from bayescure.errors import ModelError, check_count

_MOST_TERMS = 100
"""A smooth baseline is a dense matrix of terms x rows; with more, steps are cheaper and as good."""
_TAIL_SHARE = 0.6
"""The share of the hazard after which the default knots close in on ever fewer events."""
_ENOUGH_FOR_AN_EFFECT = 100
"""Events. From so many, a hazard ratio is finite and within about a half either way."""
_USUAL_TERMS, _MOST_EVEN_PIECES = 7, 16
"""Before the knots in the tail. Past 16, steps are too fine for any cohort to show their bias."""


def _check_knots(size_name: str, size: int | None, knots: Any, least: int) -> Any:
    if size is not None:
        check_count(size_name, size, least)
        if knots is not None:
            raise ModelError(f"Give either {size_name} or knots, not both.")
    if knots is not None and not (isinstance(knots, str) and knots == "cube_root"):
        try:
            values = np.array(knots, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
            raise ModelError(f"knots must be increasing times or 'cube_root', not {knots!r}.")
        knots, size = tuple(values.tolist()), len(values)
    if size is not None and size > _MOST_TERMS:
        raise ModelError(f"A smooth baseline has at most {_MOST_TERMS} terms; for more, Steps().")
    return knots


@dataclass(frozen=True)
class Spline(Baseline):
    """A smooth hazard: a positive combination of M-splines.

    Parameters
    ----------
    df
        The number of spline terms. By default there are 7, more where the events thin out, and
        fewer if there are few event times.
    degree
        The degree of the hazard's pieces, from 0 to 3.
    knots
        Interior knots, in the outcome's time unit. By default they are quantiles of the event
        times, closer together in the tail and around any lull. ``"cube_root"`` is the sieve
        rule of Wu et al., which uses every distinct exit time and window end, censored or not:
        as many terms as the cube root of their number, with knots at their quantiles.

    Examples
    --------
    >>> Spline(knots=[8, 12])
    Spline(df=None, degree=2, knots=(8.0, 12.0))
    """

    df: int | None = None
    _: KW_ONLY
    degree: int = 2
    knots: Sequence[float] | str | None = None

    def __post_init__(self) -> None:
        check_count("degree", self.degree, 0)
        if self.degree > 3:
            raise ModelError(f"degree must be 0, 1, 2 or 3, not {self.degree}.")
        object.__setattr__(self, "knots", _check_knots("df", self.df, self.knots, self.degree + 1))

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        return _freeze(self.knots, self.df, self.degree, cohort, setting)


@dataclass(frozen=True)
class Piecewise(Baseline):
    """A hazard that is constant on each piece (previous knot, knot].

    Parameters
    ----------
    pieces
        The number of pieces. By default, as for `Spline`'s terms, but more in a large cohort.
    knots
        Where the pieces meet, as for `Spline`.
    """

    pieces: int | None = None
    _: KW_ONLY
    knots: Sequence[float] | str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", _check_knots("pieces", self.pieces, self.knots, 1))

    def freeze(self, cohort: Cohort, setting: Setting) -> Basis:
        return _freeze(self.knots, self.pieces, 0, cohort, setting)


@dataclass(frozen=True)
class SplineBasis(Basis):
    """M-splines for the hazard and their integrals, the I-splines, for the cumulative hazard."""

    knots: np.ndarray
    degree: int
    shares: np.ndarray | None = None
    """The share of the hazard by each knot, for knots that were placed by the events."""
    unseen: np.ndarray | None = None
    """The `unseen_stretches`, laid end to end."""
    distinct_effects: list[int] | None = None
    """The first and last terms with their own effect of ``shape=``; by default, all have one."""

    kind: ClassVar[str] = "spline"
    has_term_ratios: ClassVar[bool] = True

    @property
    def shape_terms(self) -> int:
        return int(self.walk_positions[-1])

    @property
    def walk_positions(self) -> np.ndarray:
        first, last = self.distinct_effects or (0, len(self.flat) - 1)
        return np.clip(np.arange(self.size), first, last) - first

    def with_shared_end_effects(self, cohort: Cohort) -> Basis:
        if self.shares is None:
            return self
        # A smooth hazard's first term is its value at the start, which can be 0 in one group.
        first = min(self.degree, 1)
        events = EventTimes(cohort.observations, cohort.effective_weights)
        seen, shares = events.by_piece(self.knots), self.shares
        worth = seen
        if cohort.background is not None:  # The knots follow the deaths from other causes too.
            excess = events.excess(self.start, self.knots, self.end, cohort.background)
            excess = np.maximum(excess, 0.5)
            shares = np.maximum(shares, np.cumsum(excess)[:-1] / excess.sum())
            worth = excess**2 / np.maximum(seen, 1)  # Those deaths are noise in the excess.
        after_each_knot = worth.sum() - np.cumsum(worth)[:-1]
        has_own = (shares < _TAIL_SHARE) | (after_each_knot >= _ENOUGH_FOR_AN_EFFECT)
        last = max(self.degree + int(has_own.sum()), first + 1)
        return replace(self, distinct_effects=[first, last]) if last < len(self.flat) else self

    @property
    def follows_events(self) -> bool:
        return self.shares is not None

    @property
    def in_brief(self) -> str:
        kind = f"an M-spline of degree {self.degree}" if self.degree else "piecewise constant"
        return f"{kind} with {len(self.flat)} terms"

    @property
    def words(self) -> str:
        kind = f"spline of degree {self.degree}" if self.degree else "piecewise constant"
        words = f"{kind} with {len(self.flat)} terms"
        if self.has_tail:
            words += ", plus a tail term"
        words += f"; interior knots: {', '.join(f'{knot:.4g}' for knot in self.knots) or 'none'}"
        if (self.start, self.end) != (self.origin, self.horizon):
            words += f"; no hazard outside {self.start:.4g} to {self.end:.4g}"
        if self.unseen is not None:
            spans = " and ".join(f"{a:.4g} to {b:.4g}" for a, b in self.unseen_stretches)
            words += f"; an added hazard from {spans}, which the data may not show"
        return words

    @property
    def unseen_stretches(self) -> np.ndarray:
        return np.reshape([] if self.unseen is None else self.unseen, (-1, 2))

    def without_unseen(self) -> Basis:
        return replace(self, unseen=None, unseen_at_0=False)

    def listed(self, parameters: Parameters, effects: Effects) -> dict[str, np.ndarray]:
        rows = super().listed(parameters, effects)
        for k, (start, stop) in enumerate(self.unseen_stretches, len(self.flat)):
            rows[f"added, {start:.4g} to {stop:.4g}"] = parameters["baseline"][:, k, None]
        return rows

    def unseen_references(self) -> np.ndarray:
        """The hazard that each added one is a multiple of, of shape (terms, stretches).

        It is that of as long a time after the stretch; but for the first unit, the unit's own.
        """
        start, stop = self.unseen_stretches.T
        first = np.maximum(stop, self.start)
        if self.unseen_at_0:
            first[0] = start[0]
        last = np.minimum(first + stop - start, self.end)
        return self.span(first, last)[: len(self.flat)] * (stop - start) / (last - first)

    def with_unseen_first_unit(self, end: float) -> SplineBasis:
        edges = np.append([0.0, min(end, self.end)], self.unseen_stretches)
        return replace(self, unseen=edges, unseen_at_0=True)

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
        return np.union1d(self.knots, self.unseen_stretches)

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
        added = [
            (np.clip(stop, a, b) - np.clip(start, a, b)) / (b - a) for a, b in self.unseen_stretches
        ]
        return np.vstack([np.maximum(terms.T, 0), *added, *self._tail_span(start, stop)])

    def instant(self, times: np.ndarray) -> np.ndarray:
        share = self._share(times)
        if self.degree == 0:  # An event on a knot belongs to the piece that ends there.
            share = np.maximum(share - ROUNDING, 0)
        inside = (self.start <= times) & (times <= self.end)
        terms = self._splines[0](share).T * inside / (self.end - self.start)
        added = [((a < times) & (times <= b)) / (b - a) for a, b in self.unseen_stretches]
        return np.vstack([terms, *added, *self._tail_instant(times)])


def _freeze(
    given: Any, terms: int | None, degree: int, cohort: Cohort, setting: Setting
) -> SplineBasis:
    rows, bounded = cohort.observations, setting.bounded
    horizon = rows.threshold or rows.end_of_follow_up
    if not (rows.threshold or bounded) and (rows.lower[rows.event] == horizon).any():
        # The mixture's hazard is infinite at the horizon, so no exact event can lie on it.
        horizon += 0.01 * (horizon - rows.origin)
    if isinstance(given, str):
        return SplineBasis(rows.origin, horizon, bounded, _sieve(degree, rows, horizon), degree)
    events = EventTimes(rows, cohort.effective_weights)
    start = rows.origin if setting.origin_is_given else events.start(cohort.counts)
    end = min(events.end(), horizon)
    if given is None:
        knots = _default_knots(events, start, end, terms, degree, bounded, setting.has_priors)
        if terms is None and not setting.has_priors and cohort.background is not None:
            knots = events.knots_within_excess(start, knots, end, cohort.background)
        shares = events.shares(start, knots, end)
        unseen = unseen_stretches(cohort, end) if setting.has_priors else None
    else:
        knots, shares, unseen = np.array(given), None, None
        if not ((rows.origin < knots) & (knots < horizon)).all():
            raise ModelError(
                f"The knots {knots.tolist()} must lie strictly between the origin "
                f"({rows.origin:g}) and the horizon ({horizon:g})."
            )
        # A knot beyond the events, or a threshold, is the user's word that there is hazard there.
        start = rows.origin if not rows.delayed or (knots <= start).any() else start
        end = horizon if rows.threshold or (knots >= rows.last_event).any() else end
    return SplineBasis(
        rows.origin, horizon, bounded, knots, degree, shares, unseen, start=start, end=end
    )


def _default_knots(
    events: EventTimes,
    start: float,
    end: float,
    terms: int | None,
    degree: int,
    bounded: bool,
    has_priors: bool,
) -> np.ndarray:
    rows, distinct = events.rows, len(events.distinct)
    if rows.entry_is_rounded:  # An event in the unit of entry says no more of its time.
        distinct = len(np.unique(rows.upper[rows.event]))
    if terms is not None and terms - degree > distinct:
        raise ModelError(
            f"{terms} baseline terms need more than the {distinct} distinct event times. "
            f"Ask for at most {distinct + degree}."
        )
    count = None if terms is None else terms - degree - 1
    room, rounded = distinct // 2, events.rows.resolution is not None
    if rounded and not has_priors:  # A unit's events fix one number, however many they are.
        room = min(distinct - degree - (1 if bounded else 3), int(events.total) // 2)
    elif rounded:
        room = int(events.total) // 2
    pieces = _USUAL_TERMS - degree
    if terms is None and not degree and not rows.has(Kind.WINDOW):
        # Steps follow a curve so roughly that a large cohort shows it, so their number must grow.
        # Rounded or interval-censored times could not determine more.
        pieces = int(np.clip(np.cbrt(events.total), pieces, _MOST_EVEN_PIECES))
    knots = events.knots(start, end, pieces, room, count, halves=has_priors and terms is None)
    if terms is not None or not degree or (rounded and not has_priors):
        return knots
    finer = graded(start, knots, end)
    return finer[(finer < events.rows.lower[events.rows.event].max()) | np.isin(finer, knots)]


def _sieve(degree: int, rows: Observations, horizon: float) -> np.ndarray:
    times = np.union1d(rows.lower, rows.upper[rows.event])
    apart = ROUNDING * (horizon - rows.origin)
    times = times[(np.diff(times, prepend=rows.origin) > apart) & (times < horizon - apart)]
    wanted = min(int(np.cbrt(len(times))), _MOST_TERMS)
    room = min(len(times), len(np.unique(rows.exit[rows.event]))) // 2
    count = int(np.clip(wanted - degree - 1, 0, room))
    return np.quantile(times, np.arange(1, count + 1) / (count + 1)) if count else np.empty(0)
