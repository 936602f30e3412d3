"""The baselines that users choose between, and how each is frozen on a cohort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from bayescure.core.bases import ROUNDING, Basis, SplineBasis, StepBasis, WeibullBasis
from bayescure.core.support import EventTimes, graded
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind, Observations
from bayescure.errors import ModelError, check_count

_MOST_TERMS = 100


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
class Spline:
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


@dataclass(frozen=True)
class Piecewise:
    """A hazard that is constant on each piece (previous knot, knot].

    Parameters
    ----------
    pieces
        The number of pieces. By default, as for `Spline`'s terms.
    knots
        Where the pieces meet, as for `Spline`.
    """

    pieces: int | None = None
    _: KW_ONLY
    knots: Sequence[float] | str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", _check_knots("pieces", self.pieces, self.knots, 1))


@dataclass(frozen=True)
class Steps:
    """The NPMLE's baseline: a jump at each event time (Breslow ties) or innermost interval."""


@dataclass(frozen=True)
class Weibull:
    """A Weibull baseline, for extrapolation. It has no horizon unless there is a threshold."""


Baseline: TypeAlias = Spline | Piecewise | Steps | Weibull
BASELINES: dict[str, type[Baseline]] = {
    "spline": Spline,
    "piecewise": Piecewise,
    "steps": Steps,
    "weibull": Weibull,
}


def freeze_baseline(
    baseline: Baseline, cohort: Cohort, *, bounded: bool, origin_is_given: bool, has_priors: bool
) -> Basis:
    """Fix the baseline's horizon, its support and its knots or jump times."""
    rows = cohort.observations
    if isinstance(baseline, Weibull):
        typical = float(np.median(np.unique(rows.exit[rows.event])))
        return WeibullBasis(rows.origin, rows.threshold or np.inf, bounded, typical)
    if isinstance(baseline, Steps):
        return _freeze_steps(rows, bounded)
    horizon = rows.threshold or rows.end_of_follow_up
    if not (rows.threshold or bounded) and (rows.lower[rows.event] == horizon).any():
        # The mixture's hazard is infinite at the horizon, so no exact event can lie on it.
        horizon += 0.01 * (horizon - rows.origin)
    degree, terms = (
        (baseline.degree, baseline.df) if isinstance(baseline, Spline) else (0, baseline.pieces)
    )
    if isinstance(baseline.knots, str):
        return SplineBasis(rows.origin, horizon, bounded, _sieve(degree, rows, horizon), degree)
    events = EventTimes(rows, cohort.worth)
    start = rows.origin if origin_is_given else events.start(cohort.counts)
    end = min(events.end(), horizon)
    if baseline.knots is None:
        knots = _default_knots(events, start, end, terms, degree, bounded, has_priors)
        shares = events.shares(start, knots, end)
    else:
        knots, shares = np.array(baseline.knots), None
        if not ((rows.origin < knots) & (knots < horizon)).all():
            raise ModelError(
                f"The knots {knots.tolist()} must lie strictly between the origin "
                f"({rows.origin:g}) and the horizon ({horizon:g})."
            )
        # A knot beyond the events, or a threshold, is the user's word that there is hazard there.
        start = rows.origin if not rows.delayed or (knots <= start).any() else start
        end = horizon if rows.threshold or (knots >= rows.last_event).any() else end
    return SplineBasis(rows.origin, horizon, bounded, knots, degree, shares, start=start, end=end)


def _freeze_steps(rows: Observations, bounded: bool) -> StepBasis:
    times, opens = jump_times(rows), None
    exact = np.isin(times, rows.lower[rows.kind == Kind.EXACT])
    if rows.has(Kind.WINDOW):
        opens = np.where(exact, times, interval_starts(rows, times))
    horizon = rows.threshold or float(times[-1])
    if bounded or exact[-1]:
        zero_tail = not (bounded or rows.threshold)
        return StepBasis(rows.origin, horizon, bounded, times, zero_tail, opens=opens)
    if opens is None or len(times) == 1:
        raise ModelError(
            f"Every event can lie in the one interval that ends at {times[0]:g}, so the mixture "
            "has no latency to estimate. Use PromotionTimeCure, or fit() with a smooth baseline."
        )
    last = float(times[-1])
    return StepBasis(rows.origin, horizon, bounded, times[:-1], False, opens=opens[:-1], end=last)


def interval_starts(rows: Observations, ends: np.ndarray) -> np.ndarray:
    """Where the innermost interval that ends at each of these times starts."""
    if rows.on_grid:
        return np.maximum(ends - (rows.resolution or 0.0), np.append(rows.origin, ends[:-1]))
    lowers = np.unique(rows.lower)
    return lowers[np.maximum(np.searchsorted(lowers, ends) - 1, 0)]


def _default_knots(
    events: EventTimes,
    start: float,
    end: float,
    terms: int | None,
    degree: int,
    bounded: bool,
    has_priors: bool,
) -> np.ndarray:
    distinct = len(events.distinct)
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
    knots = events.knots(start, end, 7 - degree, room, count)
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
