"""`LifeTable`: the general population's mortality, matched to each subject."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns, life_mismatches
from bayescure.data.life_columns import is_sex
from bayescure.data.life_dates import YEAR, new_years, read_dates
from bayescure.data.life_rates import Rates, fold, read_rates
from bayescure.data.written_dates import check_format, order_evidence
from bayescure.errors import DataError, DataWarning, ModelError, check_choice, emit, listing
from bayescure.files.sex_words import sex_of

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

    date_format: str | None = None
    day_first: bool | None = None
    """In a model's own copy: the order of the data's dates, in which new subjects' are read."""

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
        self.day_first = None

    def __repr__(self) -> str:
        rates = self.rates
        parts = [f"life table of ages {rates.ages[0]:g} to {rates.ages[-1]:g}"]
        if rates.years:
            parts.append(f"years {rates.years[0]:g} to {rates.years[-1]:g}")
        if self.date is None and (rates.years or rates.sources):
            parts.append("with one period's rates for every date")
        if rates.strata:
            parts.append(f"by {', '.join(rates.strata)}")
        if rates.sex:
            parts.append(f"for {rates.sex}s only")
        if self.smr != 1:
            parts.append(f"times {self.smr}")
        parts.append(f"matched on {self.age}")
        if self.date_format:
            parts.append(f"{self.date} (as {self.date_format})")
        elif self.day_first is not None:
            parts.append(f"{self.date} ({'day' if self.day_first else 'month'} first)")
        elif self.date:
            parts.append(self.date)
        parts.append(f"with time in {self.time_unit}")
        if rates.sources:
            parts.append(f"from {' and '.join(rates.sources)}")
        return ", ".join(parts)

    def expected_survival(self, data: Any, times: Any) -> pd.DataFrame:
        """Each subject's expected ``survival`` from time 0, and ``rate`` per unit of time."""
        frame, grid = columns.as_frame(data), np.atleast_1d(np.asarray(times, dtype=float))
        if grid.ndim != 1 or not (np.isfinite(grid) & (grid >= 0)).all():
            raise ModelError(f"times must be finite times of 0 or more; got {times!r}.")
        lives, each = match(self, frame), np.tile(grid, len(frame))
        judge_subjects(self, frame, lives, np.zeros(len(frame)))
        judge_reach(self, lives, grid.max(initial=0))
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
    options = {key: value for key, value in plain.items() if key not in ("rates", "day_first")}
    table = LifeTable(Rates(**rates), **options)
    table.day_first = plain.get("day_first")
    return table


def definition(table: LifeTable) -> dict[str, Any]:
    """What two models' tables must share to be one table, whichever files they were read from."""
    rates = table.rates
    grid = {"ages": rates.ages, "years": rates.years, "strata": rates.strata}
    matching = {"age": table.age, "date": table.date, "unit": table.time_unit, "smr": table.smr}
    return grid | matching | {"values": rates.values.tolist()}


def with_date_order(table: LifeTable, data: Any) -> LifeTable:
    """A copy that keeps the order of day and month in these data, if they show one."""
    if table.date is None or table.date_format is not None:
        return table
    evidence = order_evidence(_find(table, columns.as_frame(data), table.date))
    if evidence.day_first.any() == evidence.month_first.any():
        return table
    settled = copy.copy(table)
    settled.day_first = bool(evidence.day_first.any())
    return settled


def needed(table: LifeTable) -> list[str]:
    """The data's columns that it reads."""
    names = (table.age, table.date, *table.rates.strata, table.smr)
    return [name for name in names if isinstance(name, str)]


def _find(table: LifeTable, frame: pd.DataFrame, name: str) -> pd.Series:
    try:
        return columns.find(frame, name)
    except DataError as error:
        message = f"The life table is matched on {name!r}. {error}"
        if name in table.rates.strata and not is_sex(name):
            message += (
                f" If the table's {name!r} holds calendar years, call it year; if it is not to "
                "be matched on, remove it."
            )
        raise DataError(message) from None


def _read(table: LifeTable, name: str, column: pd.Series) -> np.ndarray:
    """One of the `needed` columns as numbers, NaN where it is empty."""
    rates = table.rates
    if name in rates.strata:
        folded = fold(column)
        values = list(folded.cat.categories)
        if is_sex(name):
            values = [sex_of(value) if value in rates.sex_words else value for value in values]
        places = pd.Index(rates.strata[name]).get_indexer(pd.Index(values, dtype=object))
        codes = np.append(places, np.nan)[folded.cat.codes]
        unknown = f"has values that the life table lacks ({listing(column[codes < 0].unique(), 4)})"
        remedy = (
            f"The table has {listing(rates.strata[name])}: recode one of the two, or add the "
            "rates that it lacks."
        )
        columns.refuse(column, codes < 0, unknown, remedy)
        return codes
    if name == table.date:
        days = read_dates(column, table.date_format, table.day_first)
        early = f"is before the life table's first year, {rates.years[0]:g},"
        remedy = "Add the earlier years to the table."
        columns.refuse(column, days < new_years(rates.years[0]), early, remedy)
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
    for name in needed(table):
        column = _find(table, frame, name)
        read[name] = _read(table, name, column)
        empty = np.isnan(read[name])
        if allow_empty:  # Only a missing value is counted as missing later; blank text is not.
            empty &= column.notna().to_numpy()
        columns.refuse(column, empty, "is empty", "The life table needs it.")
    life_mismatches.judge_other_sex(table.rates, frame)
    ratio = 1.0 if isinstance(table.smr, str) else table.smr
    lives = _with(table, np.tile([0.0, 0.0, 0.0, ratio], (len(frame), 1)), read)
    lacking = np.isnan(table.rates.values[:, 0, 0])[np.nan_to_num(lives[:, _STRATUM]).astype(int)]
    for name in list(table.rates.strata)[:1]:
        problem = f"and {listing(table.rates.strata)} together are not in the life table"
        bad = lacking & ~np.isnan(lives[:, _STRATUM])
        columns.refuse(columns.find(frame, name), bad, problem, "Add their rates.")
    return lives


def judge_subjects(
    table: LifeTable, frame: pd.DataFrame, lives: np.ndarray, times: np.ndarray
) -> None:
    """The doubts about a cohort whose ``lives`` are followed to ``times``."""
    life_mismatches.judge_unknown_sex(table.rates, frame)
    if table.date is not None and table.date_format is None:
        life_mismatches.judge_date_order(columns.find(frame, table.date))
    days = lives[:, _DAY] + times * YEARS_IN[table.time_unit] * YEAR
    life_mismatches.judge_late_years(table.rates, days)


def changed(table: LifeTable, lives: np.ndarray, variable: str, value: Any) -> np.ndarray:
    """The same subjects with a column set to a value, whether or not the table reads it."""
    names = [name for name in needed(table) if name.casefold() == variable.casefold()]
    return _with(table, lives, {n: _read(table, n, pd.Series([value], name=n)) for n in names})


def attained_age(table: LifeTable, lives: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    return lives[:, _AGE] + times * YEARS_IN[table.time_unit]


def _cells(table: LifeTable, lives: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rate just after each time, and the time at which it next changes."""
    unit, rates = YEARS_IN[table.time_unit], table.rates
    ages = np.append(rates.ages, np.inf)
    days = np.concatenate([[-np.inf], new_years(rates.years[1:]), [np.inf]])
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
    """Warn if a result runs past a table that stops short of old age, without an open band."""
    last = table.rates.ages[-1]
    oldest = np.inf if until is None else attained_age(table, lives, until).max(initial=0)
    if last < 95 and not table.rates.is_open and oldest > last + 5:
        emit(
            DataWarning(
                f"The life table stops at age {last:g}, and that age's rate is used for ever "
                "after, so survival and lifetimes are overstated. Extend it to old age; or, if "
                f"the last row is for everyone older, write its age as {last:g}+."
            )
        )


def end_of_life(table: LifeTable, lives: np.ndarray) -> float:
    """A span in which all but e^-20 die, at any age and the least of these subjects' ratios."""
    least = np.nanmin(table.rates.values[:, -1]) * lives[:, _RATIO].min()
    if not least > 0.002:
        remedy = (
            "Check that its rates are per year"
            if table.rates.is_open
            else "Extend the table to old age"
        )
        raise ModelError(
            f"The life table's last age, {table.rates.ages[-1]:g}, has so low a rate that it "
            f"cannot give a lifetime. {remedy}, or give until=."
        )
    years = table.rates.ages[-1] - table.rates.ages[0] + 20 / least
    return float(years / YEARS_IN[table.time_unit])
