"""`Outcome`: which columns say when, and whether, each subject had the event."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescure._choices import Rounding
from bayescure.data import columns
from bayescure.data.event_codes import read_events
from bayescure.data.recording_errors import sentinel_warnings
from bayescure.data.ties import tied
from bayescure.data.units import UnitGrid
from bayescure.errors import CureWarning, ModelError, check_choice

_UNIT_AHEAD = {"up": 0.0, "nearest": 0.5, "down": 1.0}
"""For each rounding, the share of its unit that lies after a recorded time."""
_NEARLY_ALL = 0.75
"""Of unrounded entries, even those in half units, far fewer than this are whole units."""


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
    censored
        In place of ``event``: a column such as CDISC's CNSR, in which 0 is the event and every
        other code is censoring.
    lower, upper
        Interval censoring: the event lies in (lower, upper]. Equal ends are an exact time; an empty
        or infinite ``upper`` is right-censoring; an empty or zero ``lower`` is left-censoring.
    entry
        Delayed entry (left truncation): when the subject came under observation, event-free.
    threshold
        Anyone event-free at this time is cured. An event counts only strictly before it.
    origin
        Probabilities are conditional on being event-free at this time. The default is the
        earliest entry.
    resolution, rounding
        The unit that ``time`` is recorded in, which makes each event interval-censored. With a
        resolution of 1, a time of 7 means (6, 7] if ``rounding`` is ``"up"``, [7, 8) if ``"down"``
        and 6.5 to 7.5 if ``"nearest"``. Censoring and entry times are taken as recorded, except
        that those rounded down are put at the middle of their unit.
    id
        The subject, in counting-process data, where time-varying covariates give one subject
        several rows (entry, exit]. See `split_at`.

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
    censored: str | None = None
    resolution: float | None = None
    rounding: Rounding = "up"
    id: str | None = None

    def __post_init__(self) -> None:
        self._check_columns()
        if self.event_value is not None:
            object.__setattr__(self, "event_value", self._event_codes())
        for role in ("threshold", "origin", "resolution"):
            object.__setattr__(self, role, _as_time(role, getattr(self, role)))
        if self.threshold is not None and self.threshold <= (self.origin or 0):
            raise ModelError(f"The threshold ({self.threshold:g}) must come after the origin.")
        self._check_rounding()

    def _check_columns(self) -> None:
        for role in ("time", "event", "censored", "lower", "upper", "entry", "id"):
            if not isinstance(getattr(self, role), str | None):
                raise ModelError(f"Outcome's {role} is the name of a column, given as text.")
        if self.censored is not None and not (self.event is None and self.event_value is None):
            raise ModelError("censored takes the place of event and event_value: 0 is the event.")
        status = self.censored if self.event is None else self.event
        given = [name is not None for name in (self.time, status, self.lower, self.upper)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ModelError(
                "An Outcome needs either time and event (or censored), or lower and upper."
            )

    def _event_codes(self) -> tuple[Any, ...]:
        if self.event is None:
            raise ModelError("event_value goes with time and event, not with lower and upper.")
        many = isinstance(self.event_value, list | tuple | set | np.ndarray)
        return tuple(map(columns.label, self.event_value if many else [self.event_value]))

    def _check_rounding(self) -> None:
        check_choice("rounding", self.rounding, _UNIT_AHEAD)
        if self.resolution == 0 or (self.resolution is None and self.rounding != "up"):
            raise ModelError("Give the unit that the times are rounded to, as in resolution=1.")
        if self.resolution is not None and self.time is None:
            raise ModelError(
                "resolution goes with time and event. With lower and upper, widen each rounded "
                "time's interval to its unit."
            )

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given["rounding"] = self.resolution and self.rounding
        return f"Outcome({', '.join(f'{k}={v!r}' for k, v in given.items() if v is not None)})"


def _as_time(role: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ModelError(f"{role} must be a finite time of 0 or more, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Windows:
    """The outcome's columns as numbers: each row is an entry time and a window (lower, upper]."""

    entry: pd.Series
    lower: pd.Series
    upper: pd.Series
    missing: dict[str, np.ndarray]
    """For each column, the rows in which it is needed and empty."""
    censoring: pd.Categorical | None
    """The code by which each row is censored."""
    notes: list[CureWarning]
    recorded: tuple[np.ndarray, np.ndarray]
    """When each row starts and stops, before any allowance for rounding."""
    entry_is_rounded: bool = False
    """Whether each subject's entry stands for any time in its unit."""


def read_windows(frame: pd.DataFrame, outcome: Outcome) -> Windows:
    """Read and check the outcome's columns. Empty cells are reported, not yet refused."""
    notes: list[CureWarning] = []

    def times(name: Any) -> pd.Series:
        column = columns.numbers(columns.find(frame, name))
        remedy = "Times run from the origin; a code for a missing value must be an empty cell."
        columns.refuse(column, column < 0, "has negative times", remedy)
        notes.extend(sentinel_warnings(column))
        return column

    entry = pd.Series(0.0, frame.index) if outcome.entry is None else times(outcome.entry)
    columns.refuse(entry, np.isinf(entry), "is infinite", "Give the time of entry.")
    if outcome.time is not None:
        lower, flips = times(outcome.time), outcome.censored is not None
        status = columns.find(frame, str(outcome.censored if flips else outcome.event))
        events = read_events(status, outcome.event_value, flips=flips)
        missing = {str(column.name): column.isna().to_numpy() for column in (lower, events.flags)}
        entry, lower = _tied(outcome, entry, lower)
        recorded, event = (entry.to_numpy(), lower.to_numpy()), events.flags.to_numpy() == 1
        rounded = _entry_is_rounded(frame, outcome, entry)
        entry, lower, upper, latest = _unrounded(outcome, entry, rounded, lower, event)
        censoring = events.censoring
        notes += events.notes
    else:
        lower, upper, censoring = times(outcome.lower), times(outcome.upper), None
        missing = {str(lower.name): lower.isna().to_numpy() & upper.isna().to_numpy()}
        entry, lower, upper = _tied(outcome, entry, lower.fillna(0.0), upper.fillna(np.inf))
        latest, rounded = upper, False
        recorded = entry.to_numpy(), np.where(np.isinf(upper), lower, upper)
        columns.refuse(
            lower,
            lower.to_numpy() > upper.to_numpy(),
            f"is above {upper.name!r}",
            "Check that the two are not swapped; for no event, leave the upper end empty.",
        )
    if outcome.threshold is None:
        remedy = "Give the last time at which the subject was known to be event-free."
        columns.refuse(lower, np.isinf(lower), "is infinite", remedy)
    if outcome.entry is not None:
        missing[outcome.entry] = entry.isna().to_numpy()
    columns.refuse(
        latest,
        latest.to_numpy() < entry.to_numpy(),
        f"is before the entry time {outcome.entry!r}",
        "Both must run from the same origin: if it is the time since entry, add the entry time.",
    )
    return Windows(entry, lower, upper, missing, censoring, notes, recorded, rounded)


def with_every_entry_late(windows: Windows, outcome: Outcome) -> Windows:
    """Where nobody can enter at time 0, an entry rounded to 0 is in the middle of its unit too."""
    if not windows.entry_is_rounded or outcome.resolution is None:
        return windows
    middle = outcome.resolution * _UNIT_AHEAD[outcome.rounding] / 2
    return replace(windows, entry=windows.entry.mask(windows.entry == 0, middle))


def _tied(outcome: Outcome, *series: pd.Series) -> list[pd.Series]:
    anchors = [time for time in (0.0, outcome.origin, outcome.threshold) if time is not None]
    given = [each.to_numpy() for each in series]
    arrays = tied(given, anchors)
    for i in range(1, len(given)):
        # A row's own times may be set a hair apart on purpose, and must stay in their order.
        apart = (given[i] > given[i - 1] * (1 + 1e-13) + 1e-14) & (arrays[i] <= arrays[i - 1])
        same = given[i] == given[i - 1]
        arrays[i] = np.where(same, arrays[i - 1], np.where(apart, given[i], arrays[i]))
    return [
        pd.Series(a, each.index, name=each.name) for a, each in zip(arrays, series, strict=True)
    ]


def _entry_is_rounded(frame: pd.DataFrame, outcome: Outcome, entry: pd.Series) -> bool:
    """Whether each entry stands for any time in its unit.

    Times that are rounded down or to the nearest come from dates, so follow-up starts anywhere
    within a unit. Entries were rounded if nearly all the later ones are whole units; the few that
    are not, such as imputed ones, stay as they are.
    """
    if outcome.entry is None or outcome.resolution is None or outcome.rounding == "up":
        return False
    if outcome.id is not None:
        entry = entry.groupby(pd.factorize(columns.find(frame, outcome.id))[0]).min()
    whole = UnitGrid(0.0, outcome.resolution).is_edge(entry[entry > 0].to_numpy())
    return bool(whole.sum() >= _NEARLY_ALL * len(whole))


def _unrounded(
    outcome: Outcome, entry: pd.Series, rounded: bool, time: pd.Series, event: np.ndarray
) -> list[pd.Series]:
    """The entry, the window, and the latest that each exit can have been."""
    unit = outcome.resolution
    if unit is None:
        return [entry, time, time.where(event, np.inf), time]
    latest = time + unit * _UNIT_AHEAD[outcome.rounding]
    same_unit = rounded & (time.to_numpy() == entry.to_numpy())
    if outcome.rounding == "down":
        time = time + unit / 2
        if rounded:
            whole = UnitGrid(0.0, unit).is_edge(entry.to_numpy())
            entry = entry.mask(whole & (entry > 0), entry + unit / 2)
    # Two times within one unit are a third of it apart on average.
    time = time.mask(same_unit & (entry > 0).to_numpy(), entry.to_numpy() + unit / 3)
    lower = (latest - unit).clip(lower=0).where(event, time.to_numpy())
    return _tied(outcome, entry, lower, latest.where(event, np.inf), latest)
