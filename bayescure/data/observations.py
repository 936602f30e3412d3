"""The one observation scheme: entry times and windows, after the threshold and origin apply."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from bayescure.data import columns
from bayescure.data.outcome import Outcome, Windows
from bayescure.errors import CureWarning, DataError, DataWarning, IdentifiabilityWarning

_TINY_RISK_SET = 10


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

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: np.ndarray) -> Observations:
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
    def past_last_event(self) -> np.ndarray:
        """The rows known to be event-free after the time by which every event can have come."""
        lower, upper = self.lower[self.event], self.upper[self.event]
        last = lower.max()
        if (upper[lower == last] == last).all():
            return ~self.event & (self.lower > last)
        return ~self.event & (self.lower >= upper[upper > last].min())

    def at_risk(self, times: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The (weighted) number of rows with entry < time <= exit."""
        weights = np.ones(len(self)) if weights is None else weights

        def before(values: np.ndarray) -> np.ndarray:
            order = np.argsort(values)
            return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], times)]

        return before(self.entry) - before(self.exit)

    def known_survivors(self, times: np.ndarray) -> np.ndarray:
        """The number of rows that entered before each time and are known to have reached it."""
        entered = np.searchsorted(np.sort(self.entry), times)
        return entered - np.searchsorted(np.sort(self.lower), times)

    def counts(self) -> dict[str, int]:
        """The number of rows of each kind that occurs."""
        window = self.kind == Kind.WINDOW
        left = window & (self.lower == self.entry)
        rows = {
            "exact events": self.kind == Kind.EXACT,
            "interval-censored events": window & ~left,
            "left-censored events": left,
            "right-censored": self.kind == Kind.CENSORED,
            "cured (event-free at the threshold)": self.kind == Kind.CURED,
        }
        return _tally(rows)


def _tally(rows: dict[str, np.ndarray]) -> dict[str, int]:
    return {reason: int(mask.sum()) for reason, mask in rows.items() if mask.any()}


def observe(
    windows: Windows,
    outcome: Outcome,
    unusable: dict[str, np.ndarray],
    origin: float | None,
) -> tuple[Observations, np.ndarray]:
    """Apply the threshold, the entry times and the origin. Returns the rows and their mask."""
    entry, lower, upper = (s.to_numpy() for s in (windows.entry, windows.lower, windows.upper))
    threshold = np.inf if outcome.threshold is None else outcome.threshold
    keep = np.ones(len(entry), dtype=bool)
    set_aside: dict[str, np.ndarray] = {}

    def exclude(reason: str, rows: np.ndarray) -> None:
        set_aside[reason] = rows & keep
        keep[rows] = False

    for reason, rows in unusable.items():
        exclude(reason, rows)
    exclude("entered at or after the threshold", entry >= threshold)
    columns.refuse(
        windows.upper,
        keep & (upper == entry),
        "has an event at the entry time" if outcome.entry else "has an event at time 0",
        "A subject is at risk only after entry: if times are rounded, add a fraction of a unit to "
        "those event times; if the event came first, remove the rows.",
    )
    cured = lower >= threshold
    straddles = ~cured & np.isfinite(upper) & (upper > threshold)
    adjusted = {
        "events at or after the threshold, counted as cured": cured & np.isfinite(upper),
        "windows across the threshold, censored at their start": straddles,
    }
    lower = np.minimum(lower, threshold)
    upper = np.where(cured | straddles, np.inf, upper)
    event = np.isfinite(upper)
    exclude("no follow-up after entry", ~event & (lower <= entry))
    adjusted["windows clipped to start at entry"] = event & (lower < entry)
    if origin is None:
        origin = float(entry[keep].min()) if keep.any() else 0.0
    exclude("left by the origin", np.where(event, upper, lower) <= origin)
    adjusted[ACROSS_ORIGIN] = event & (np.maximum(lower, entry) < origin)
    if not (keep & event).any():
        aside = "; ".join(f"{count} {reason}" for reason, count in _tally(set_aside).items())
        raise DataError(
            f"There are no events among the {int(keep.sum())} usable rows"
            f"{f' (set aside: {aside})' if aside else ''}. Check the column "
            f"{outcome.event or outcome.upper!r}, and that any threshold is in the times' unit."
        )
    kind = np.select(
        [lower == upper, event, cured], [Kind.EXACT, Kind.WINDOW, Kind.CURED], Kind.CENSORED
    )
    entry = np.maximum(entry, origin)
    observations = Observations(
        entry,
        np.maximum(lower, entry),
        upper,
        kind.astype(np.int8),
        origin,
        outcome.threshold,
        _tally(set_aside),
        _tally({reason: rows & keep for reason, rows in adjusted.items()}),
    )
    return observations.take(keep), keep


ACROSS_ORIGIN = "windows across the origin, clipped to start there"


def concerns(rows: Observations, *, entry_is_modelled: bool) -> list[CureWarning]:
    """What in these rows makes a cure model less trustworthy than it will look."""
    found: list[CureWarning] = []
    if not rows.past_last_event.any():
        found.append(
            IdentifiabilityWarning(
                "The cure fraction is not identified: nobody is known to be event-free past the "
                "last event, so it rests on the prior and the baseline's shape. Follow up for "
                "longer, or report survival within the follow-up instead of cure."
            )
        )
    if ACROSS_ORIGIN in rows.adjusted:
        found.append(
            DataWarning(
                f"{rows.adjusted[ACROSS_ORIGIN]} windows contain the origin ({rows.origin:g}). "
                "Their events are taken to follow it, which overstates the early risk. Choose an "
                "origin that no window contains."
            )
        )
    if rows.delayed and not entry_is_modelled:
        times = np.unique(rows.exit[rows.event])
        at_risk = rows.at_risk(times)
        tiny = (at_risk < min(_TINY_RISK_SET, at_risk.max() / 3)) & (
            times < times[at_risk.argmax()]
        )
        if tiny.any():
            found.append(
                DataWarning(
                    f"The risk set holds only {at_risk[tiny][-1]:.0f} at the early event at time "
                    f"{times[tiny][-1]:g}, so single subjects can sway every probability. "
                    "Consider a later origin: Outcome(..., origin=)."
                )
            )
    return found
