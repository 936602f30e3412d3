"""`LifeTable`: the general population's mortality, matched to each subject."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.life_rates import Rates, fold, read_rates
from bayescure.data.written_dates import check_format, read_days
from bayescure.errors import DataError, DataWarning, ModelError, check_choice, emit, listing

YEAR = 365.241
YEARS_IN = {"years": 1.0, "months": 1 / 12, "weeks": 7 / YEAR, "days": 1 / YEAR}
OLDEST_AGE = 125
_HAIR = 1e-9
"""In years. A time this close to a cell's edge is on it."""
_AGE, _DAY, _STRATUM, _RATIO = range(4)
"""The columns of ``lives``, an array with a row for each subject."""


class LifeTable:
    """Expected mortality, to give a model as its ``background_hazard``.

    The rate is constant on cells of completed age and calendar year, and the last cell holds
    beyond the table. A year is 365.241 days.

    Parameters
    ----------
    rates
        A table with ``age``, perhaps ``year``, and ``rate`` or ``mx`` (deaths per person-year),
        ``q`` or ``qx`` (the probability of dying within the age band) or ``prob`` (that of
        surviving a year). Ages and years may be bands, such as ``"1-4"`` and ``"110+"``. Any
        other column, such as ``sex``, is matched with the data's column of that name, whatever
        the letter case; notes are not. A wide table has a column for each sex: ``Female`` and
        ``Male`` for rates, or names such as ``qx_female``. Or give a dict with a frame for each
        value of the data's ``sex``. The files of the Human Mortality Database, the ONS and
        Stata's popmort can be given as `read_table` returns them.
    age
        The data's column of ages at time 0, in years.
    date
        The data's column of dates at time 0, if the table has years. Numbers are calendar years,
        and a whole one stands for its middle.
    date_format
        How those dates are written, as for `datetime.datetime.strptime`: ``"%d/%m/%Y"``. It is
        needed only if the column can be read in two ways, or has years of two digits.
    time_unit
        The outcome's unit: ``"years"``, ``"months"``, ``"weeks"`` or ``"days"``.
    smr
        A standardised mortality ratio that multiplies every rate, or the data's column of them.

    Examples
    --------
    >>> table = LifeTable({"age": ["0-69", "70+"], "rate": [0.01, 0.05]})
    >>> table.expected_survival({"age": 68}, [2, 4])["survival"].round(4).tolist()
    [0.9802, 0.8869]
    """

    def __init__(
        self,
        rates: Any,
        *,
        age: str = "age",
        date: str | None = None,
        date_format: str | None = None,
        time_unit: str = "years",
        smr: float | str = 1.0,
    ) -> None:
        check_choice("time_unit", time_unit, YEARS_IN)
        if not (isinstance(age, str) and isinstance(date, str | None)):
            raise ModelError("age and date are the names of the data's columns, given as text.")
        if not (isinstance(smr, str) or (isinstance(smr, Real) and 0 < float(smr) < np.inf)):
            raise ModelError(f"smr must be a positive number or a column's name, not {smr!r}.")
        check_format(date_format)
        self.rates = rates if isinstance(rates, Rates) else read_rates(rates)
        if date is None and len(self.rates.years) > 1:
            raise ModelError(
                "The life table has several years, so name the data's column of dates at time 0 "
                "with date=; or keep one year's rows."
            )
        self.age, self.time_unit, self.smr = age, time_unit, smr
        self.date = date if len(self.rates.years) > 1 else None
        self.date_format = date_format if self.date else None

    def __repr__(self) -> str:
        ages, years = self.rates.ages, self.rates.years
        span = f"life table of ages {ages[0]:g} to {ages[-1]:g}"
        parts = [span, f"years {years[0]:g} to {years[-1]:g}"] if years else [span]
        single = _single_valued(self)
        if several := [name for name in self.rates.strata if name not in single]:
            parts.append(f"by {', '.join(several)}")
        parts += [f"for {name} {value!r} only" for name, value in single.items()]
        if self.smr != 1:
            parts.append(f"times {self.smr}")
        date = f"{self.date} (as {self.date_format})" if self.date_format else self.date
        parts.append(f"matched on {self.age}, {date}" if date else f"matched on {self.age}")
        return f"{', '.join(parts)}, with time in {self.time_unit}"

    def expected_survival(self, data: Any, times: Any) -> pd.DataFrame:
        """Each subject's expected ``survival`` from time 0, and ``rate`` per unit of time."""
        frame, grid = columns.as_frame(data), np.atleast_1d(np.asarray(times, dtype=float))
        if grid.ndim != 1 or not (np.isfinite(grid) & (grid >= 0)).all():
            raise ModelError(f"times must be finite times of 0 or more; got {times!r}.")
        lives, each = match(self, frame), np.tile(grid, len(frame))
        found = {
            "subject": np.repeat(frame.index.to_flat_index(), len(grid)),
            "time": each,
            "survival": survival_since(self, lives, 0.0, grid).ravel(),
            "rate": rate_at(self, np.repeat(lives, len(grid), axis=0), each),
        }
        return pd.DataFrame(found)


def to_plain(table: LifeTable) -> dict[str, Any]:
    values = np.where(np.isnan(table.rates.values), None, table.rates.values).tolist()  # type: ignore[call-overload]
    return vars(table) | {"rates": table.rates._replace(values=values)._asdict()}


def from_plain(plain: dict[str, Any]) -> LifeTable:
    rates = plain["rates"] | {"values": np.array(plain["rates"]["values"], dtype=float)}
    return LifeTable(Rates(**rates), **{k: value for k, value in plain.items() if k != "rates"})


def _columns(table: LifeTable) -> list[str]:
    names = (table.age, table.date, *table.rates.strata, table.smr)
    return [name for name in names if isinstance(name, str)]


def _single_valued(table: LifeTable) -> dict[str, str]:
    """Such as the sex of a table for women."""
    return {name: levels[0] for name, levels in table.rates.strata.items() if len(levels) == 1}


def needed(table: LifeTable, frame: pd.DataFrame) -> list[str]:
    """The data's columns that it reads. One with a single value is checked only if it is there."""
    optional = _single_valued(table)
    return [name for name in _columns(table) if name not in optional or columns.has(frame, name)]


def _new_years(years: Any) -> np.ndarray:
    return (np.asarray(years, dtype=int) - 1970).astype("M8[Y]").astype("M8[D]").astype(float)


def _days(column: pd.Series, date_format: str | None) -> np.ndarray:
    """Since 1970."""
    if column.dtype.kind not in "iuf":
        return read_days(column, date_format)
    years = column.to_numpy(float, na_value=np.nan)
    outside = (years < 1700) | (years > 2300)
    if outside.any() and date_format:
        return read_days(column, date_format)
    remedy = "Give dates or calendar years. For numbers such as 19940325, set date_format='%Y%m%d'."
    columns.refuse(column, outside, "is not a date or year", remedy)
    whole, share = np.divmod(np.nan_to_num(years), 1)
    return _new_years(whole) + np.where(share == 0, 0.5, share) * YEAR + 0 * years


def _read(table: LifeTable, name: str, column: pd.Series) -> np.ndarray:
    """One of the `needed` columns as numbers, NaN where it is empty."""
    rates = table.rates
    if name in rates.strata:
        folded = fold(column)
        places = pd.Index(rates.strata[name]).get_indexer(folded.cat.categories)
        codes = np.append(places, np.nan)[folded.cat.codes]
        unknown = f"has values that the life table lacks ({listing(column[codes < 0].unique(), 4)})"
        remedy = (
            f"The table has {listing(rates.strata[name])}: recode one of the two, or add the "
            "rates that it lacks."
        )
        columns.refuse(column, codes < 0, unknown, remedy)
        return codes
    if name == table.date:
        days = _days(column, table.date_format)
        early = f"is before the life table's first year, {rates.years[0]:g},"
        remedy = "Add the earlier years to the table."
        columns.refuse(column, days < _new_years(rates.years[0]), early, remedy)
        return days
    values = columns.numbers(column).to_numpy()
    if name == table.age:
        outside = (values < rates.ages[0]) | (values > OLDEST_AGE)
        remedy = f"It must be the age in years, not centred, and {rates.ages[0]:g} or more."
        columns.refuse(column, outside, "is outside the life table", remedy)
    else:
        columns.refuse(column, (values <= 0) | np.isinf(values), "is not a ratio", "Correct it.")
    return values


def _with(table: LifeTable, lives: np.ndarray, read: dict[str, np.ndarray]) -> np.ndarray:
    lives = lives.copy()
    for name, at in ((table.age, _AGE), (table.date, _DAY), (table.smr, _RATIO)):
        lives[:, at] = read.get(name, lives[:, at])  # type: ignore[arg-type]
    step = 1
    for name, levels in reversed(table.rates.strata.items()):
        if name in read:
            lives[:, _STRATUM] += step * (read[name] - lives[:, _STRATUM] // step % len(levels))
        step *= len(levels)
    return lives


def match(table: LifeTable, frame: pd.DataFrame, *, allow_empty: bool = False) -> np.ndarray:
    """Each row's place in the table. An empty cell gives NaN, if it is allowed."""
    read = {}
    for name in needed(table, frame):
        try:
            column = columns.find(frame, name)
        except DataError as error:
            raise DataError(f"The life table is matched on {name!r}. {error}") from None
        read[name] = _read(table, name, column)
        empty = np.isnan(read[name]) & ~(column.isna().to_numpy() & allow_empty)
        columns.refuse(column, empty, "is empty", "The life table needs it.")
    for name, value in _single_valued(table).items():
        if name not in read:
            message = (
                f"The life table is for {name} {value!r} only, and the data has no column "
                f"{name!r} to check, so every subject gets those rates. Add that column."
            )
            emit(DataWarning(message))
    ratio = 1.0 if isinstance(table.smr, str) else table.smr
    lives = _with(table, np.tile([0.0, 0.0, 0.0, ratio], (len(frame), 1)), read)
    lacking = np.isnan(table.rates.values[:, 0, 0])[np.nan_to_num(lives[:, _STRATUM]).astype(int)]
    for name in [name for name in table.rates.strata if name in read][:1]:
        problem = f"and {listing(table.rates.strata)} together are not in the life table"
        bad = lacking & ~np.isnan(lives[:, _STRATUM])
        columns.refuse(columns.find(frame, name), bad, problem, "Add their rates.")
    return lives


def changed(table: LifeTable, lives: np.ndarray, variable: str, value: Any) -> np.ndarray:
    """The same subjects with a column set to a value, whether or not the table reads it."""
    names = [name for name in _columns(table) if name.casefold() == variable.casefold()]
    return _with(table, lives, {n: _read(table, n, pd.Series([value], name=n)) for n in names})


def attained_age(table: LifeTable, lives: np.ndarray, times: np.ndarray) -> np.ndarray:
    return lives[:, _AGE] + times * YEARS_IN[table.time_unit]


def _cells(table: LifeTable, lives: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rate just after each time, and the time at which it next changes."""
    unit, rates = YEARS_IN[table.time_unit], table.rates
    ages = np.append(rates.ages, np.inf)
    days = np.concatenate([[-np.inf], _new_years(rates.years[1:]), [np.inf]])
    i = ages.searchsorted(lives[:, _AGE] + times * unit + _HAIR) - 1
    j = days.searchsorted(lives[:, _DAY] + (times * unit + _HAIR) * YEAR) - 1
    following = np.minimum(ages[i + 1] - lives[:, _AGE], (days[j + 1] - lives[:, _DAY]) / YEAR)
    rate = rates.values[lives[:, _STRATUM].astype(int), i, j] * lives[:, _RATIO]
    return rate * unit, following / unit


def rate_at(table: LifeTable, lives: np.ndarray, times: np.ndarray) -> np.ndarray:
    return _cells(table, lives, times)[0]


def _walk(
    table: LifeTable, lives: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Cell by cell: the rows that are still under way, their times, rates and stays."""
    rows = np.flatnonzero(start < stop)
    times = start[rows]
    while len(rows):
        rate, following = _cells(table, lives[rows], times)
        yield rows, times, rate, np.minimum(following, stop[rows]) - times
        going = following < stop[rows]
        rows, times = rows[going], following[going]


def cumulative(
    table: LifeTable, lives: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Each subject's expected hazard between its two finite times."""
    total = np.zeros(len(lives))
    for rows, _, rate, stay in _walk(table, lives, start, stop):
        total[rows] += rate * stay
    return total


def survival_since(
    table: LifeTable, lives: np.ndarray, start: float, times: np.ndarray
) -> np.ndarray:
    """Of shape (subjects, times)."""
    ends, which = np.unique(np.maximum(times, start), return_inverse=True)
    starts, stops = (np.tile(each, len(lives)) for each in (np.append(start, ends[:-1]), ends))
    pieces = cumulative(table, np.repeat(lives, len(ends), axis=0), starts, stops)
    return np.exp(-np.cumsum(pieces.reshape(len(lives), -1), axis=1))[:, which]


def time_of(
    table: LifeTable, lives: np.ndarray, start: np.ndarray, stop: np.ndarray, hazard: np.ndarray
) -> np.ndarray:
    """When the hazard since ``start`` reaches an amount; infinite if not by ``stop``."""
    found, left = np.full(len(lives), np.inf), hazard.copy()
    for rows, times, rate, stay in _walk(table, lives, start, stop):
        now = (left[rows] > 0) & (left[rows] <= rate * stay)
        found[rows[now]] = times[now] + left[rows[now]] / rate[now]
        left[rows] -= rate * stay
    return found


def row_rates(
    table: LifeTable, lives: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """What the likelihood needs: the rate at exit, or its mean across a window."""
    rates, window = rate_at(table, lives, lower), np.isfinite(upper) & (upper > lower)
    lower, upper = lower[window], upper[window]
    rates[window] = cumulative(table, lives[window], lower, upper) / (upper - lower)
    return rates


def judge_reach(table: LifeTable, lives: np.ndarray, until: float | None) -> None:
    """Warn if a mean runs past a table that stops short of old age, without an open band."""
    last = table.rates.ages[-1]
    oldest = np.inf if until is None else attained_age(table, lives, np.array(until)).max()
    if last < 95 and not table.rates.is_open and oldest > last + 5:
        emit(
            DataWarning(
                f"The life table stops at age {last:g}, and that age's rate is used for ever "
                "after, "
                "so lifetimes are overstated. Extend it to old age; or, if the last row is for "
                f"everyone older, write its age as {last:g}+."
            )
        )


def end_of_life(table: LifeTable, lives: np.ndarray) -> float:
    """A span in which all but e^-20 die, at any age and the least of these subjects' ratios."""
    least = np.nanmin(table.rates.values[:, -1]) * lives[:, _RATIO].min()
    if not least > 0.002:
        raise ModelError(
            f"The life table's last age, {table.rates.ages[-1]:g}, has so low a rate that it "
            "cannot give a lifetime. Extend the table to old age, or give until=."
        )
    years = table.rates.ages[-1] - table.rates.ages[0] + 20 / least
    return float(years / YEARS_IN[table.time_unit])
