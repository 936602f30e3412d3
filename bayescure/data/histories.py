"""Several rows a subject: checking that they form one history, and joining needless splits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescure.data.columns import label
from bayescure.data.outcome import Outcome, Windows
from bayescure.data.ties import tied
from bayescure.data.units import UnitGrid
from bayescure.errors import DataError, listing

GAPS = "gaps in a subject's follow-up, during which it is not at risk"
DEFERRED = "changes of covariate within a rounded unit, counted from the next unit"


@dataclass(frozen=True)
class Histories:
    windows: Windows
    subjects: np.ndarray
    """A number for each row's subject."""
    in_force: np.ndarray
    """The row whose covariates hold during each row: its own, unless a change was deferred."""
    absorbed: np.ndarray
    """The rows that the subject's next row now covers."""
    continued: np.ndarray
    """The rows that are not their subject's last."""
    adjusted: dict[str, int]


def read_histories(
    ids: pd.Series,
    outcome: Outcome,
    windows: Windows,
    described: Sequence[np.ndarray],
    usable: np.ndarray,
) -> Histories:
    """Rows that follow one another, and agree in all that is ``described``, become one.

    Knots, centring and default priors then do not depend on where a history was split.
    """
    subjects, (start, stop) = pd.factorize(ids)[0], windows.recorded
    event = np.isfinite(windows.upper.to_numpy())
    known = np.flatnonzero((subjects >= 0) & ~np.isnan(start + stop))
    order = known[np.lexsort((event[known], stop[known], start[known], subjects[known]))]
    same = subjects[order[1:]] == subjects[order[:-1]]
    before, after = order[:-1][same], order[1:][same]
    _refuse_broken_histories(ids, before, after, start[after] < stop[before], event[before])
    continued = np.zeros(len(ids), dtype=bool)
    continued[before] = True

    adjoining = start[after] == stop[before]
    before, after = before[adjoining], after[adjoining]
    entry, lower = windows.entry.to_numpy().copy(), windows.lower.to_numpy().copy()
    upper = windows.upper.to_numpy()
    entry[after] = _counted_from(start[after], outcome, upper[event], lower[event])
    lower[before] = entry[after]

    both_usable = usable[before] & usable[after]
    before, after = before[both_usable], after[both_usable]
    in_force = _in_force(order, before, after, entry, np.where(event, upper, lower))
    changed, joined = np.zeros(len(after), dtype=bool), np.ones(len(after), dtype=bool)
    for values in described:
        changed |= values[before] != values[after]
        joined &= values[in_force[before]] == values[in_force[after]]
    deferred = changed & ~np.isclose(entry[after], start[after], rtol=1e-6, atol=0)
    absorbed = np.zeros(len(ids), dtype=bool)
    absorbed[before[joined]] = True
    opens_a_spell = ~np.roll(absorbed[order], 1)
    entry[order] = entry[order[_latest_where(opens_a_spell)]]

    windows = replace(
        windows,
        entry=pd.Series(entry, ids.index, name=windows.entry.name),
        lower=pd.Series(lower, ids.index, name=windows.lower.name),
    )
    counts = {GAPS: int((~adjoining).sum()), DEFERRED: int(deferred.sum())}
    adjusted = {reason: count for reason, count in counts.items() if count}
    return Histories(windows, subjects, in_force, absorbed, continued, adjusted)


def _refuse_broken_histories(
    ids: pd.Series, before: np.ndarray, after: np.ndarray, overlap: np.ndarray, ended: np.ndarray
) -> None:
    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        if bad.any():
            named = map(label, ids.iloc[after[bad]].unique())
            first = ids.index[[before[bad][0], after[bad][0]]]
            raise DataError(
                f"In column {ids.name!r}, the rows of {listing(named, 5)} "
                f"{problem} (such as rows {first[0]} and {first[1]}). {remedy}"
            )

    refuse(
        overlap,
        "overlap in time",
        "Each of a subject's rows must start, in the Outcome's entry column, no earlier than the "
        "one before it stops.",
    )
    refuse(
        ended,
        "go on after the event",
        "A cure model is of the first event: mark it on the row that it ends, and remove later "
        "rows.",
    )


def _counted_from(
    changes: np.ndarray, outcome: Outcome, event_ends: np.ndarray, event_starts: np.ndarray
) -> np.ndarray:
    """When each change of covariate takes effect: with rounded times, at the next unit's start.

    Within the change's own unit nobody knows whether the event or the change came first. To give
    the new covariates any of that unit is to give them time at risk without its events.
    """
    grid = UnitGrid.through(event_ends, outcome.resolution)
    if grid is None:
        return changes
    # In completed units, 7 is any time from 7 to 8. Otherwise a unit's end is that very time.
    on_time = grid.is_edge(changes) & (outcome.rounding != "down")
    deferred = np.where(on_time, changes, grid.end_after(changes))
    anchors = [*np.unique([event_ends, event_starts]), outcome.threshold or 0.0]
    return tied([deferred], anchors)[0]


def _latest_where(chosen: np.ndarray) -> np.ndarray:
    """For each position, the last one up to it that is chosen. The first must be."""
    return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), 0))


def _earliest_where(chosen: np.ndarray) -> np.ndarray:
    """For each position, the first one from it on that is chosen. The last must be."""
    return len(chosen) - 1 - _latest_where(chosen[::-1])[::-1]


def _in_force(
    order: np.ndarray, before: np.ndarray, after: np.ndarray, entry: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """A deferred row may be left with no time. It then takes a neighbour's covariates.

    ``order`` lists the rows by subject and time, and each row ``after`` adjoins the one ``before``.
    """
    in_force = np.arange(len(entry))
    follows, is_followed = np.zeros((2, len(entry)), dtype=bool)
    follows[after], is_followed[before] = True, True
    follows, is_followed, entry, end = (each[order] for each in (follows, is_followed, entry, end))
    too_late = follows & (entry >= end[_earliest_where(~is_followed)])
    superseded = follows & is_followed & (entry >= end) & ~too_late
    # A change that is too late leaves the last one in force, and one that is superseded the next.
    source = _latest_where(~too_late)
    source = _earliest_where(~superseded)[source]
    in_force[order] = order[source]
    return in_force
