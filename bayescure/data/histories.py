"""Several rows a subject: checking that they form one history, and joining needless splits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescure.data.columns import label
from bayescure.data.outcome import Windows
from bayescure.errors import DataError, listing

GAPS = "gaps in a subject's follow-up, during which it is not at risk"


@dataclass(frozen=True)
class Histories:
    windows: Windows
    subjects: np.ndarray
    """A number for each row's subject."""
    absorbed: np.ndarray
    """The rows that the subject's next row now covers."""
    continued: np.ndarray
    """The rows that are not their subject's last."""
    gaps: int


def read_histories(
    ids: pd.Series, windows: Windows, described: Sequence[np.ndarray], usable: np.ndarray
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

    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        if bad.any():
            named = map(label, ids.iloc[after[bad]].unique())
            first = ids.index[[before[bad][0], after[bad][0]]]
            raise DataError(
                f"In column {ids.name!r}, the rows of {listing(named, 5)} "
                f"{problem} (such as rows {first[0]} and {first[1]}). {remedy}"
            )

    refuse(
        start[after] < stop[before],
        "overlap in time",
        "Each of a subject's rows must start, in the Outcome's entry column, no earlier than the "
        "one before it stops.",
    )
    refuse(
        event[before],
        "go on after the event",
        "A cure model is of the first event: mark it on the row that it ends, and remove later "
        "rows.",
    )
    entry, lower = windows.entry.to_numpy().copy(), windows.lower.to_numpy().copy()
    adjoining = start[after] == stop[before]
    lower[before[adjoining]] = entry[after[adjoining]]  # However the times were rounded.
    joined = adjoining & usable[before] & usable[after]
    for values in described:
        joined &= values[before] == values[after]
    absorbed, continued = np.zeros((2, len(ids)), dtype=bool)
    absorbed[before[joined]], continued[before] = True, True
    opens = np.append(True, ~absorbed[order[:-1]])
    entry[order] = entry[order[np.maximum.accumulate(np.arange(len(order)) * opens[: len(order)])]]
    changed = {
        name: pd.Series(values, ids.index, name=getattr(windows, name).name)
        for name, values in {"entry": entry, "lower": lower}.items()
    }
    gaps = int((~adjoining).sum())
    return Histories(replace(windows, **changed), subjects, absorbed, continued, gaps)  # type: ignore[arg-type]
