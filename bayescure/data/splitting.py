"""`split_at`: from the time at which an exposure starts to rows with and without it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.data import columns
from bayescure.data.event_codes import censoring_code
from bayescure.data.outcome import Outcome, read_windows
from bayescure.errors import DataError, ModelError


@public
def split_at(data: Any, outcome: Outcome, /, **starts: str) -> pd.DataFrame:
    """Split each subject's follow-up where an exposure starts, to avoid immortal-time bias.

    Each keyword names a 0/1 column to write, and gives the column of times at which it turns to
    1. An empty time, or one at or after the exit, means never. A column of that name is replaced.
    Every other column is copied to both pieces, and the first piece ends in censoring. With
    rounded times, a model counts the exposure from the start of the next unit.

    Parameters
    ----------
    starts
        For each 0/1 column to write, the column of times at which it turns to 1, as in
        ``treated="start_day"``.
    data
        One row a subject, or rows that are split already.
    outcome
        The `Outcome` that the result will be fitted with. It needs ``id`` and ``entry``. If the
        data lack those columns, they are added: each row is a subject, who enters at 0.

    Examples
    --------
    >>> data = {"week": [14, 20], "loss": [1, 0], "from_week": [10, None]}
    >>> outcome = Outcome("week", "loss", entry="start", id="woman")
    >>> split_at(data, outcome, exposed="from_week")[["woman", "start", "week", "loss", "exposed"]]
       woman  start  week  loss  exposed
    0      1    0.0  10.0     0        0
    1      1   10.0  14.0     1        1
    2      2    0.0  20.0     0        0
    """
    if not isinstance(outcome, Outcome) or outcome.id is None or outcome.entry is None:
        raise ModelError(
            "split_at needs an Outcome with id= and entry=, which tie a subject's rows together "
            "and say where each starts. Name new columns if the data have none."
        )
    if not starts or not all(isinstance(name, str) for name in starts.values()):
        raise ModelError("Name the column of start times, as in split_at(..., exposed='week').")
    frame = columns.as_frame(data).copy()
    for name, default in {outcome.id: np.arange(1, len(frame) + 1), outcome.entry: 0.0}.items():
        if not columns.has(frame, name):
            _refuse_a_misspelling(frame, name)
            frame[name] = default
    own = [outcome.time, outcome.event, outcome.censored, outcome.lower, outcome.upper]
    for name in starts.keys() & {*own, outcome.entry, outcome.id, *starts.values()}:
        raise ModelError(f"Column {name!r} is needed as it is. Give the new column another name.")
    for name, source in starts.items():
        frame = _split(frame, outcome, name, source)
    return frame.reset_index(drop=True)


def _refuse_a_misspelling(frame: pd.DataFrame, name: str) -> None:
    for close in columns.resembling(frame, name):
        raise DataError(
            f"There is no column {name!r}. Did you mean {close!r}? If not, add {name!r} yourself."
        )


def _split(frame: pd.DataFrame, outcome: Outcome, name: str, source: str) -> pd.DataFrame:
    windows, when = read_windows(frame, outcome), columns.numbers(columns.find(frame, source))
    (start, stop), time = windows.recorded, when.to_numpy()
    columns.refuse(
        when, time < 0, "is negative", "Write 0 for from the start, or empty it for never."
    )
    inside = (start < time) & (time < stop)
    if outcome.time is None:
        columns.refuse(
            when,
            inside & (time > windows.lower.to_numpy()),
            "lies between the two visits that enclose the event",
            "Nobody knows which came first. For every subject, with the event or not, replace "
            "the time with that of the first visit at or after it.",
        )
    source_rows = np.repeat(np.arange(len(frame)), 1 + inside)
    first = np.append(source_rows[1:] == source_rows[:-1], False)
    second, rows = np.roll(first, 1), frame.iloc[source_rows].copy()

    def put(column: str | None, where: np.ndarray, values: Any) -> None:
        at = columns.position(rows, str(column))
        numbers = columns.numbers(rows.iloc[:, at]).to_numpy(copy=True)
        numbers[where] = values
        rows.isetitem(at, numbers)

    put(outcome.entry, second, time[inside])
    put(outcome.time or outcome.lower, first, time[inside])
    if outcome.time is None:
        put(outcome.upper, first, np.nan)
    else:
        at = columns.position(rows, str(outcome.event or outcome.censored))
        status = rows.iloc[:, at]
        code = censoring_code(status, outcome.event_value, flips=outcome.censored is not None)
        if isinstance(status.dtype, pd.CategoricalDtype) and code not in status.cat.categories:
            status = status.cat.add_categories([code])
        rows.isetitem(at, status.mask(first, code).array)
    rows[name] = (second | (time <= start)[source_rows]).astype(int)
    return rows
