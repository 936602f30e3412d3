"""Finding an origin and a threshold that a warning can advise, because they give no other."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayescure.data.cohort import Cohort
from bayescure.data.observations import ACROSS_THRESHOLD, Kind
from bayescure.data.risk_sets import Stretch, doubtful_stretches

HANDFUL = 5
"""A plateau that rests on this many subjects, or fewer, gives a warning."""
_ENOUGH = 30
"""An advised threshold is reached by this many subjects, or by a quarter of a small cohort."""


@dataclass(frozen=True)
class Period:
    """A part of the follow-up. None leaves that end as it is."""

    origin: float | None
    threshold: float | None
    subjects: float
    """How many are at risk within it."""


def known_cured(cohort: Cohort) -> float:
    """How many subjects reach the threshold or, without one, outlast the last event."""
    rows = cohort.observations
    if rows.threshold is not None:
        return float(cohort.counts[rows.kind == Kind.CURED].sum())
    return float(cohort.subject_counts[rows.past_last_event].sum())


def sound_threshold(cohort: Cohort, latest: float = math.inf) -> float | None:
    """The latest threshold that many reach and few windows contain, if there is one."""
    rows, counts, times = cohort.observations, cohort.counts, _round_times(cohort)
    subjects, events = cohort.subject_counts.sum(), counts * rows.event
    reaching = _before(rows.entry, counts, times) - _before(rows.lower, counts, times)
    across = _windows_containing(cohort, times)
    earlier_events = _before(rows.lower, events, times) - across
    # Windows across the present threshold were censored, and may contain an earlier one too.
    across += rows.adjusted.get(ACROSS_THRESHOLD, 0)
    first = cohort.histories[0]
    sound = (
        (times <= latest)
        & (reaching >= np.clip(subjects / 4, HANDFUL + 1, _ENOUGH))
        # A baseline's parameters need several event times, which a few visits may not give.
        & (np.searchsorted(np.unique(rows.upper[rows.event]), times, side="right") >= HANDFUL)
        & (across**2 <= earlier_events)
        & (_before(rows.entry[first], counts[first], times) > subjects / 2)
    )
    return float(times[sound][-1]) if sound.any() else None


def sound_origin(cohort: Cohort, earliest: float) -> Period | None:
    """The first origin that no window contains and no thin risk set follows, if most remain."""
    times = _round_times(cohort)
    clear = times[_windows_containing(cohort, times) == 0]
    while len(clear := clear[clear >= earliest]):
        later = _starting_at(cohort, float(clear[0]))
        events = later.counts[later.observations.event].sum()
        if events < HANDFUL or later.subject_counts.sum() <= cohort.subject_counts.sum() / 2:
            return None
        stretches = doubtful_stretches(later.observations, later.counts)
        if not stretches:
            return Period(float(clear[0]), None, later.subject_counts.sum())
        earliest = stretches[-1].stop
    return None


def sound_period(cohort: Cohort, stretches: list[Stretch], *, may_end: bool) -> Period | None:
    """The period clear of these stretches that has the most subjects, if that is most of them."""
    found = [sound_origin(cohort, stretches[-1].stop)]
    for stretch in stretches if may_end else ():
        threshold = sound_threshold(cohort, stretch.start)
        if threshold is None:
            continue
        shorter = _ending_at(cohort, threshold)
        remaining = doubtful_stretches(shorter.observations, shorter.counts)
        if not remaining:
            found.append(Period(None, threshold, shorter.subject_counts.sum()))
        elif later := sound_origin(shorter, remaining[-1].stop):
            found.append(replace(later, threshold=threshold))
    periods = [each for each in found if each and each.subjects > cohort.subject_counts.sum() / 2]
    return max(periods, key=lambda period: period.subjects, default=None)


def busiest_period(cohort: Cohort, stretches: list[Stretch]) -> tuple[float, float]:
    """The start and end of the period between these stretches that has the most events."""
    rows, times = cohort.observations, _round_times(cohort)
    starts = np.array([rows.origin, *(stretch.stop for stretch in stretches)])
    stops = np.array([*(stretch.start for stretch in stretches), rows.last_event])
    events = cohort.counts * rows.event
    best = np.argmax(_before(rows.exit, events, stops) - _before(rows.exit, events, starts))
    inside = times[(starts[best] <= times) & (times <= stops[best])]
    if len(inside) < 2:
        return float(starts[best]), float(stops[best])
    return float(inside[0] if best else rows.origin), float(inside[-1])


def _round_times(cohort: Cohort) -> np.ndarray:
    """Times that a user could type: of three digits, or the ends of windows."""
    rows = cohort.observations
    if not rows.event.any():
        return np.empty(0)
    ends = rows.upper[rows.kind == Kind.WINDOW]
    if rows.on_grid:
        return np.union1d(ends, rows.lower[rows.event & (rows.lower > rows.entry)])
    decimals = 2 - math.floor(math.log10(rows.last_event - rows.origin))
    step = 10.0**-decimals
    times = np.arange(math.floor(rows.origin / step), math.ceil(rows.last_event / step) + 2) * step
    shared, sharing = np.unique(ends, return_counts=True)
    times = np.union1d(times.round(decimals), shared[sharing > 1])
    return times[times > rows.origin]


def _before(values: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The total weight of the values below each time."""
    order = np.argsort(values)
    return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], times)]


def _windows_containing(cohort: Cohort, times: np.ndarray) -> np.ndarray:
    rows = cohort.observations
    window = rows.kind == Kind.WINDOW
    opened = _before(rows.lower[window], cohort.counts[window], times)
    closed = _before(rows.upper[window], cohort.counts[window], np.nextafter(times, np.inf))
    return (opened - closed).round(6)


def _starting_at(cohort: Cohort, origin: float) -> Cohort:
    rows = cohort.observations
    kept = cohort.take(np.flatnonzero(np.where(rows.event, rows.upper, rows.lower) > origin))
    entry = np.maximum(kept.observations.entry, origin)
    return replace(kept, observations=replace(kept.observations, entry=entry, origin=origin))


def _ending_at(cohort: Cohort, threshold: float) -> Cohort:
    kept = cohort.take(np.flatnonzero(cohort.observations.entry < threshold))
    rows = kept.observations
    cured = rows.lower >= threshold
    event = ~cured & (rows.upper <= threshold)
    rows = replace(
        rows,
        lower=np.minimum(rows.lower, threshold),
        upper=np.where(event, rows.upper, np.inf),
        kind=np.select([event, cured], [rows.kind, Kind.CURED], Kind.CENSORED),
        threshold=threshold,
    )
    return replace(kept, observations=rows)
