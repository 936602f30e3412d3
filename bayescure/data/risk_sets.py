"""Where too few subjects are at risk for the data to say what the hazard is."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayescure.data.observations import Observations

_TINY = 10
"""With fewer at risk, one event takes more than a tenth off the survival curve."""


@dataclass(frozen=True)
class Stretch:
    start: float
    stop: float
    fewest: float
    most: float
    """The number at risk within it."""
    events: float


class RiskSets:
    """The number at risk on each interval between the times at which it changes."""

    def __init__(self, rows: Observations, counts: np.ndarray) -> None:
        self.rows, self.counts = rows, counts
        self.times, at = np.unique(
            np.concatenate([rows.entry, rows.exit, [rows.origin]]), return_inverse=True
        )
        self.sizes = np.cumsum(np.bincount(at, np.concatenate([counts, -counts, [0]])))[:-1]
        self.events = np.bincount(at[len(rows) : -1], counts * rows.event, len(self.times))[1:]
        self.tiny = min(_TINY, self.sizes.max() / 3)

    def reaches(self, size: float) -> float:
        """The time from which this many are first at risk."""
        return float(self.times[(self.sizes >= size).argmax()])

    def thin(self) -> Iterator[Stretch]:
        """Each stretch with a tiny risk set that later grows, and each empty one after those."""
        low = self.sizes < self.tiny
        dwindling = np.arange(len(low)) > np.flatnonzero(~low)[-1]
        low &= ~dwindling | (self.sizes < 1e-9)
        low &= self.times[:-1] < self.rows.last_event
        if self.rows.entry_is_rounded and self.sizes[0] == 0:
            # The first entrants are put in the middle of a unit, but came throughout it.
            low[0] = self.times[1] - self.times[0] >= (self.rows.resolution or 0.0)
        for first, last in np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2):
            sizes, events = self.sizes[first:last], self.events[first:last].sum()
            yield Stretch(self.times[first], self.times[last], sizes.min(), sizes.max(), events)

    def could_hide(self, stretch: Stretch, ratio: float = 1.0) -> bool:
        """Whether its risk, at this ratio to the rates seen elsewhere, would exceed the noise."""
        sound = (self.sizes >= self.tiny) & (self.events > 0)
        if not sound.any():
            return True
        ends, events = self.times[1:][sound], self.events[sound]
        jumps = events / self.sizes[sound]
        exposure = np.append(0, np.cumsum(self.sizes * np.diff(self.times)))
        # The rate just after it; or half the rate up to the median event, which is further off.
        later, rates = ends > stretch.stop, [0.0]
        if later.any():
            seen = np.cumsum(events[later])
            near = min(5, seen[-1])
            for count, trust in ((near, 1.0), (max(seen[-1] / 2, near), 0.5)):
                at = np.searchsorted(seen, count)
                passed = np.interp([stretch.stop, ends[later][at]], self.times, exposure)
                rates.append(trust * seen[at] / (passed[1] - passed[0]))
        else:
            rates.append(jumps.sum() / (ends[-1] - self.times[0]))
        # The last few events have small risk sets of their own, which say nothing of the rest.
        bulk = np.cumsum(events) - events < 0.9 * events.sum()
        noise = np.sqrt((jumps / self.sizes[sound])[bulk].sum())
        return bool(ratio * max(rates) * (stretch.stop - stretch.start) > noise)


def doubtful_stretches(rows: Observations, counts: np.ndarray) -> list[Stretch]:
    """The thin stretches that hold an event, or could hide enough risk to matter."""
    if not rows.delayed:
        return []
    sets = RiskSets(rows, counts)
    return [stretch for stretch in sets.thin() if stretch.events or sets.could_hide(stretch)]
