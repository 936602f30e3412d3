"""The one observation scheme: entry times and windows, after the threshold and origin apply."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from bayescure.data import columns
from bayescure.data.event_codes import Code, other_causes
from bayescure.data.histories import Histories
from bayescure.data.outcome import Outcome, Windows
from bayescure.data.units import UnitGrid
from bayescure.errors import DataError

ACROSS_ORIGIN = "windows across the origin, clipped to start there"
ACROSS_THRESHOLD = "windows across the threshold, censored at their start"
BEFORE_ENTRY = "windows clipped to start at entry"
"""These are saved with a fit, so they stay as they are; `IN_WORDS` is what users read."""
IN_WORDS = {
    ACROSS_ORIGIN: "censoring intervals across the origin, clipped to start there",
    ACROSS_THRESHOLD: "censoring intervals across the threshold, right-censored at their start",
    BEFORE_ENTRY: "censoring intervals clipped to start at entry",
}


def missing_value(name: str) -> str:
    """The reason under which rows with an empty cell are set aside."""
    return f"missing {name}"


class Kind(IntEnum):
    """What a row says about its event time. The codes are written to saved fits."""

    EXACT = 0
    WINDOW = 1
    CENSORED = 2
    CURED = 3


@dataclass(frozen=True)
class Observations:
    """The rows that are analysed, with a count of everything done to reach them."""

    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    kind: np.ndarray
    origin: float
    threshold: float | None
    set_aside: dict[str, int]
    adjusted: dict[str, int]
    resolution: float | None = None
    """The unit of rounded times, if that is what the windows are."""
    censoring_codes: dict[str, int] = field(default_factory=dict)
    """Every code of the event column but the event's, though only the cured may have it."""
    entry_is_rounded: bool = False
    """Whether each entry stands for any time in its unit, and so is at the middle or at 0."""
    other_causes: list[str] = field(default_factory=list)
    """Those of the ``censoring_codes`` that look like events of another kind."""

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: np.ndarray | slice) -> Observations:
        return replace(
            self,
            entry=self.entry[rows],
            lower=self.lower[rows],
            upper=self.upper[rows],
            kind=self.kind[rows],
        )

    def has(self, kind: Kind) -> bool:
        return bool((self.kind == kind).any())

    @property
    def event(self) -> np.ndarray:
        return self.kind <= Kind.WINDOW

    @property
    def censored_by_code(self) -> dict[str, int]:
        """The subjects censored with each code, if there are any."""
        return {code: count for code, count in self.censoring_codes.items() if count}

    @property
    def delayed(self) -> bool:
        return bool((self.entry > self.origin).any())

    @property
    def exit(self) -> np.ndarray:
        """One time a row: a window is represented by its midpoint."""
        return np.where(self.kind == Kind.WINDOW, (self.lower + self.upper) / 2, self.lower)

    @property
    def end_of_follow_up(self) -> float:
        return float(np.where(self.event, self.upper, self.lower).max())

    @property
    def last_event(self) -> float:
        """The earliest time by which every event can have come."""
        lower, upper = self.lower[self.event], self.upper[self.event]
        last = lower.max()
        return float(last if (upper[lower == last] == last).all() else upper[upper > last].min())

    @property
    def past_last_event(self) -> np.ndarray:
        """The rows known to be event-free after that time."""
        last = self.last_event
        if self.on_grid:  # Whoever was censored within the last unit outlasted its events.
            return ~self.event & (self.lower > last - 0.99 * (self.resolution or 0.0))
        exact = last == self.lower[self.event].max()
        return ~self.event & (self.lower > last if exact else self.lower >= last)

    @property
    def grid(self) -> UnitGrid | None:
        """The units, if the events are whole ones: any two are the same or do not overlap."""
        return UnitGrid.through(self.upper[self.event], self.resolution)

    @property
    def on_grid(self) -> bool:
        return self.grid is not None

    def at_risk(self, times: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The (weighted) number of rows with entry < time <= exit."""
        weights = np.ones(len(self)) if weights is None else weights

        def before(values: np.ndarray) -> np.ndarray:
            order = np.argsort(values)
            return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], times)]

        return before(self.entry) - before(self.exit)

    def person_time(self, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted time at risk up to each of ``times``, which must be finite."""

        def since(values: np.ndarray) -> np.ndarray:
            order = np.argsort(values)
            passed = np.searchsorted(values[order], times)
            count, total = (np.append(0, np.cumsum(v[order])) for v in (weights, weights * values))
            return times * count[passed] - total[passed]

        return since(self.entry) - since(self.exit)

    def known_survivors(self, times: np.ndarray) -> np.ndarray:
        """The number of rows that entered before each time and are known to have reached it.

        Whoever is censored within a rounded unit counts as having outlasted its events.
        """
        reached = self.lower
        if (grid := self.grid) is not None:
            within = ~self.event & ~grid.is_edge(self.lower)
            reached = np.where(within, grid.just_past(grid.end_after(self.lower)), reached)
        entered = np.searchsorted(np.sort(self.entry), times)
        return entered - np.searchsorted(np.sort(reached), times)

    def counts(self, subjects: np.ndarray | None = None) -> dict[str, int]:
        """The number of each kind that occurs, given the ``subjects`` that each row stands for."""
        rounded = (self.kind == Kind.WINDOW) & (self.resolution is not None)
        window = (self.kind == Kind.WINDOW) & ~rounded
        left = window & (self.lower == self.entry)
        rows = {
            "events at rounded times": rounded,
            "exact events": self.kind == Kind.EXACT,
            "interval-censored events": window & ~left,
            "left-censored events": left,
            "right-censored": self.kind == Kind.CENSORED,
            "cured (event-free at the threshold)": self.kind == Kind.CURED,
        }
        return _tally(rows, np.ones(len(self)) if subjects is None else subjects)


def _tally(rows: dict[str, np.ndarray], subjects: np.ndarray) -> dict[str, int]:
    return {
        reason: round(subjects[mask].sum()) for reason, mask in rows.items() if subjects[mask].any()
    }


def observe(
    windows: Windows,
    outcome: Outcome,
    unusable: dict[str, np.ndarray],
    origin: float | None,
    subjects: np.ndarray,
    histories: Histories | None = None,
) -> tuple[Observations, np.ndarray]:
    """Apply the threshold, the entry times and the origin. Returns the rows and their mask.

    ``subjects`` is the number that each row counts as, in the tallies.
    """
    entry, lower, upper = (s.to_numpy() for s in (windows.entry, windows.lower, windows.upper))
    threshold = np.inf if outcome.threshold is None else outcome.threshold
    keep = np.ones(len(entry), dtype=bool) if histories is None else ~histories.absorbed
    set_aside: dict[str, np.ndarray] = {}

    def exclude(reason: str, rows: np.ndarray) -> None:
        if histories is not None:
            reason += " (rows, not subjects)"
        set_aside[reason] = rows & keep
        keep[rows] = False

    for reason, rows in unusable.items():
        exclude(reason, rows)
    exclude("entered at or after the threshold", entry >= threshold)
    columns.refuse(
        windows.upper,
        keep & (upper == entry),
        "has an event at the entry time" if outcome.entry else "has an event at time 0",
        "A subject is at risk only after entry. If times are in completed units, say so, as in "
        "Outcome(..., resolution=1, rounding='down'), or add a fraction of a unit to those event "
        "times. If they are rounded up, or the event came first, remove the rows.",
    )
    cured = lower >= threshold
    straddles = ~cured & np.isfinite(upper) & (upper > threshold)
    adjusted = {
        "events at or after the threshold, counted as cured": cured & np.isfinite(upper),
        ACROSS_THRESHOLD: straddles,
    }
    lower = np.minimum(lower, threshold)
    upper = np.where(cured | straddles, np.inf, upper)
    event = np.isfinite(upper)
    exclude("no follow-up after entry", ~event & (lower <= entry))
    adjusted[BEFORE_ENTRY] = event & (lower < entry)
    if origin is None:
        origin = float(entry[keep].min()) if keep.any() else 0.0
    exclude("left by the origin", np.where(event, upper, lower) <= origin)
    adjusted[ACROSS_ORIGIN] = event & (np.maximum(lower, entry) < origin)
    if not (keep & event).any():
        aside = "; ".join(f"{n} {reason}" for reason, n in _tally(set_aside, subjects).items())
        raise DataError(
            f"There are no events among the {int(keep.sum())} usable rows"
            f"{f' (set aside: {aside})' if aside else ''}. Check the column "
            f"{outcome.event or outcome.censored or outcome.upper!r}, and that any threshold is in "
            "the times' unit."
        )
    kind = np.select(
        [lower == upper, event, cured], [Kind.EXACT, Kind.WINDOW, Kind.CURED], Kind.CENSORED
    )
    entry = np.maximum(entry, origin)
    last = keep if histories is None else keep & ~histories.continued
    codes = _count_codes(windows, last, subjects * (kind != Kind.CURED))
    observations = Observations(
        entry,
        np.maximum(lower, entry),
        upper,
        kind.astype(np.int8),
        origin,
        outcome.threshold,
        _tally(set_aside, subjects),
        _tally({reason: rows & keep for reason, rows in adjusted.items()}, subjects)
        | (histories.adjusted if histories else {}),
        outcome.resolution,
        {str(code): count for code, count in codes.items()},
        windows.entry_is_rounded,
        other_causes(list(codes)),
    )
    return observations.take(keep), keep


def _count_codes(windows: Windows, keep: np.ndarray, subjects: np.ndarray) -> dict[Code, int]:
    """Of each code that occurs. One that only the cured have counts none."""
    if windows.censoring is None:
        return {}
    codes, names = windows.censoring.codes, windows.censoring.categories
    chosen = keep & (codes >= 0)
    totals = np.bincount(codes[chosen], subjects[chosen], len(names))
    return {names[code]: round(float(totals[code])) for code in np.unique(codes[chosen])}
