"""The doubt about when, within a rounded unit, subjects entered.

A rounded entry is put at the middle of its unit, or left at 0. Had the entrants really come
earlier or later, they met more or less of that unit's hazard, and in a unit in which many enter
the data cannot tell which. So the hazard that they meet until the unit's end is multiplied by an
unknown factor, the *exposure*. A posterior averages over it. An estimate holds it at its centre,
and adds its effect to the covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.data.cohort import Cohort

PARAMETER = "entry_exposure"
"""One standard normal variable for each doubtful unit."""

_LEAST_SHARE = 0.1
"""Of those at risk. Fewer entrants than this hardly move a unit's hazard."""


@dataclass(frozen=True)
class EntryUnits:
    """The doubtful units. Every field is a JSON value, with one element a unit."""

    entries: list[float] = field(default_factory=list)
    """The time at which the unit's entrants are put."""
    ends: list[float] = field(default_factory=list)
    centres: list[float] = field(default_factory=list)
    spreads: list[float] = field(default_factory=list)
    """The mean and the standard deviation of the log exposure."""

    def __len__(self) -> int:
        return len(self.entries)

    def members(self, entry: np.ndarray) -> np.ndarray:
        """Whether each row enters in each unit, of shape (units, rows)."""
        return entry == np.array(self.entries)[:, None]

    def unit_ends(self, entry: np.ndarray) -> np.ndarray:
        """When each row's doubt ends: at its entry, if it has none."""
        return np.maximum(self.ends @ self.members(entry), entry)

    def limits(self) -> np.ndarray:
        """Each parameter's value if the entrants were at risk from the very start of their unit."""
        whole_unit = np.where(np.array(self.entries) == 0, 1.0, 2.0)
        return (np.log(whole_unit) - self.centres) / self.spreads

    def exposure(self, entry: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Of shape (draws, rows)."""
        logs = self.centres + parameters[PARAMETER] * self.spreads
        return np.exp(logs @ self.members(entry))


def find_entry_units(cohort: Cohort) -> EntryUnits:
    """The units that hold an event, and in which a fair share of those at risk entered."""
    rows, grid = cohort.observations, cohort.observations.grid
    if grid is None or not rows.entry_is_rounded:
        return EntryUnits()
    first = cohort.first_rows()
    entry, weights = rows.entry[first], cohort.effective_weights[first]
    # Not those with an exact time, nor those who were moved to a later origin.
    rounded = (entry == 0) | grid.is_edge(entry + grid.width / 2)
    entries, which = np.unique(entry[rounded], return_inverse=True)
    if not len(entries):
        return EntryUnits()
    entrants, ends = np.bincount(which, weights[rounded]), grid.end_after(entries)
    units = np.rint((ends - ends[0]) / grid.width).astype(int)
    widths = np.where(entries == 0, ends / grid.width, 1.0)  # To the nearest, 0 is half a unit.
    density = dict(zip(units.tolist(), entrants / widths, strict=True))

    centres, spreads = np.zeros(len(entries)), np.array([_unevenness(density, k) for k in units])
    if entries[0] == 0:
        centres[0], spreads[0] = _at_0(density)
    # Then nothing shows when they came, yet an entry column says that it may have been after 0.
    # (start, stop] rows need that column anyway.
    is_unshown = cohort.nearly_all_enter_at_0 or not _shows_a_trend(density)
    if entries[0] == 0 and is_unshown and cohort.subjects is None:
        spreads[0] = 1.0
    with_events = np.rint((rows.upper[rows.event] - ends[0]) / grid.width)
    at_risk = rows.at_risk(np.nextafter(entries, np.inf), cohort.effective_weights)
    chosen = np.isin(units, with_events) & (entrants >= _LEAST_SHARE * at_risk) & (spreads > 0)
    return EntryUnits(*(each[chosen].tolist() for each in (entries, ends, centres, spreads)))


def _shows_a_trend(density: dict[int, float]) -> bool:
    """Entry that is over within three units does not show how it runs within each."""
    return max(density) > 2


def _at_0(density: dict[int, float]) -> tuple[float, float]:
    """The centre and spread for entries of 0, of which some or all may be truly at 0."""
    second, third = density.get(1, 0.0), density.get(2, 0.0)
    if not _shows_a_trend(density):
        # Any share may have been late, once more than a few are seen to be.
        possible = min((second + third) / (_LEAST_SHARE * density[0]), 1.0)
        return np.log1p(-possible / 4), possible
    # The next two units' entries, carried back, say what share came later.
    growth = max(second / max(third, 1.0), 1.0)
    late = min(second * growth / density[0], 1.0)
    # Even if they came evenly the hazard can be steep at its start, so some doubt remains.
    return np.log1p(-late / 2), late * max(_unevenness(density, 1), 1 / 3)


def _unevenness(density: dict[int, float], unit: int) -> float:
    """0 if as many entered in the units on either side, and 1 if nothing shows that they did.

    It is the SD of the log exposure. Half a unit in place of a whole one is a log of -0.7.
    """
    around = [density.get(each, 0.0) for each in (unit - 1, unit, unit + 1)]
    return 1 - min(around) / max(around) if _shows_a_trend(density) else 1.0
