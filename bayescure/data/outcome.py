"""`Outcome`: which columns say when, and whether, each subject had the event."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.errors import ModelError


@dataclass(frozen=True, repr=False)
class Outcome:
    """Name the columns that hold the outcome: ``time`` and ``event``, or ``lower`` and ``upper``.

    Every time runs from the same zero (conception, diagnosis), not from entry. A subject is at
    risk on (entry, exit].

    Parameters
    ----------
    time, event
        The exit time, and whether the exit was the event.
    event_value
        The code, or codes, of the event; every other code is censoring. Without it the event
        column must be 0/1, true/false or yes/no.
    lower, upper
        The event lies in (lower, upper]. Equal ends are an exact time; an empty or infinite
        ``upper`` is right-censoring; an empty or zero ``lower`` is left-censoring.
    entry
        The time at which the subject came under observation, event-free.
    threshold
        Anyone event-free at this time is cured. An event counts only strictly before it.
    origin
        Probabilities are conditional on being event-free at this time. The default is the
        earliest entry.

    Examples
    --------
    >>> Outcome("exit", "cause", event_value=3, entry="entry", threshold=20)
    Outcome(time='exit', event='cause', event_value=(3,), entry='entry', threshold=20.0)
    """

    time: str | None = None
    event: str | None = None
    _: KW_ONLY
    event_value: Any = None
    lower: str | None = None
    upper: str | None = None
    entry: str | None = None
    threshold: float | None = None
    origin: float | None = None

    def __post_init__(self) -> None:
        for role in ("time", "event", "lower", "upper", "entry"):
            if not isinstance(getattr(self, role), str | None):
                raise ModelError(f"Outcome's {role} is the name of a column, given as text.")
        given = [name is not None for name in (self.time, self.event, self.lower, self.upper)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ModelError("An Outcome needs either time and event, or lower and upper.")
        if self.event_value is not None:
            if self.event is None:
                raise ModelError("event_value goes with time and event, not with lower and upper.")
            many = isinstance(self.event_value, list | tuple | set | np.ndarray)
            codes = self.event_value if many else [self.event_value]
            object.__setattr__(self, "event_value", tuple(map(columns.label, codes)))
        for role in ("threshold", "origin"):
            value = getattr(self, role)
            if value is None:
                continue
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not 0 <= float(value) < np.inf
            ):
                raise ModelError(f"{role} must be a finite time of 0 or more, not {value!r}.")
            object.__setattr__(self, role, float(value))
        if self.threshold is not None and self.threshold <= (self.origin or 0):
            raise ModelError(f"The threshold ({self.threshold:g}) must come after the origin.")

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        return f"Outcome({', '.join(f'{k}={v!r}' for k, v in given if v is not None)})"


@dataclass(frozen=True)
class Windows:
    """The outcome's columns as numbers: each row is an entry time and a window (lower, upper]."""

    entry: pd.Series
    lower: pd.Series
    upper: pd.Series
    missing: dict[str, np.ndarray]
    """For each column, the rows in which it is needed and empty."""


def read_windows(frame: pd.DataFrame, outcome: Outcome) -> Windows:
    """Read and check the outcome's columns. Empty cells are reported, not yet refused."""

    def times(name: Any) -> pd.Series:
        column = columns.numbers(columns.find(frame, name))
        remedy = "Times run from the origin; a code for a missing value must be an empty cell."
        columns.refuse(column, column < 0, "has negative times", remedy)
        return column

    if outcome.event is not None:
        lower = times(outcome.time)
        event = columns.events(columns.find(frame, outcome.event), outcome.event_value)
        upper = lower.where(event.to_numpy() == 1, np.inf)
        missing = {str(column.name): column.isna().to_numpy() for column in (lower, event)}
    else:
        lower, upper = times(outcome.lower), times(outcome.upper)
        missing = {str(lower.name): lower.isna().to_numpy() & upper.isna().to_numpy()}
        lower, upper = lower.fillna(0.0), upper.fillna(np.inf)
        columns.refuse(
            lower,
            lower.to_numpy() > upper.to_numpy(),
            f"is above {upper.name!r}",
            "Check that the two are not swapped; for no event, leave the upper end empty.",
        )
    if outcome.threshold is None:
        remedy = "Give the last time at which the subject was known to be event-free."
        columns.refuse(lower, np.isinf(lower), "is infinite", remedy)
    if outcome.entry is None:
        entry = pd.Series(0.0, frame.index)
    else:
        entry = times(outcome.entry)
        columns.refuse(entry, np.isinf(entry), "is infinite", "Give the time of entry.")
        missing[outcome.entry] = entry.isna().to_numpy()
    last = lower if outcome.event is not None else upper
    columns.refuse(
        last,
        last.to_numpy() < entry.to_numpy(),
        f"is before the entry time {outcome.entry!r}",
        "Both must run from the same origin: if it is the time since entry, add the entry time.",
    )
    return Windows(entry, lower, upper, missing)
