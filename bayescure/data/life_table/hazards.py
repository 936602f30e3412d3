"""The expected hazard of matched subjects, as they pass through a life table's cells."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayescure._manual import Section
from bayescure.data.life_table.dates import YEAR, YEARS_IN, new_years
from bayescure.data.life_table.matching import AGE, DAY, RATIO, STRATUM
from bayescure.errors import DataWarning, ModelError, emit

if TYPE_CHECKING:
    from bayescure.data.life_table.table import LifeTable


_EDGE_TOLERANCE = 1e-9
"""In years. A time this close to a cell's edge is on it."""
_OLD_AGE = 95
"""Few outlive this age, so a table that reaches it needs no open band."""
_YEARS_CARRIED = 5
"""A last age that is written as one number may be the start of a band of this width."""
_LAST_HAZARD = 20
"""A lifetime ends at this cumulative hazard, which only two in a billion survive."""
_LEAST_LAST_RATE = 0.002
"""Per year. With a lower rate at the last age, a lifetime would run for over 10,000 years."""


def attained_age(table: LifeTable, lives: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    return lives[:, AGE] + times * YEARS_IN[table.time_unit]


def _cells(table: LifeTable, lives: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rate just after each time, and the time at which it next changes."""
    unit, rates = YEARS_IN[table.time_unit], table.rates
    ages = np.append(rates.ages, np.inf)
    days = np.concatenate([[-np.inf], new_years(rates.years[1:]), [np.inf]])
    i = ages.searchsorted(lives[:, AGE] + times * unit + _EDGE_TOLERANCE) - 1
    j = days.searchsorted(lives[:, DAY] + (times * unit + _EDGE_TOLERANCE) * YEAR) - 1
    following = np.minimum(ages[i + 1] - lives[:, AGE], (days[j + 1] - lives[:, DAY]) / YEAR)
    rate = rates.values[lives[:, STRATUM].astype(int), i, j] * lives[:, RATIO]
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
    """What the likelihood needs: the rate at exit, or its mean across a censoring interval."""
    rates, window = rate_at(table, lives, lower), np.isfinite(upper) & (upper > lower)
    lower, upper = lower[window], upper[window]
    rates[window] = cumulative(table, lives[window], lower, upper) / (upper - lower)
    return rates


def judge_reach(table: LifeTable, lives: np.ndarray, until: float | None) -> None:
    """Warn if a result runs past a table that stops short of old age, without an open band."""
    last = table.rates.ages[-1]
    oldest = np.inf if until is None else attained_age(table, lives, until).max(initial=0)
    if last < _OLD_AGE and not table.rates.is_open and oldest > last + _YEARS_CARRIED:
        emit(
            DataWarning(
                f"The life table stops at age {last:g}, and that age's rate is used for ever "
                "after, so survival and lifetimes are overstated. Extend it to old age; or, if "
                f"the last row is for everyone older, write its age as {last:g}+.",
                see=Section.LIFE_TABLE,
            )
        )


def end_of_life(table: LifeTable, lives: np.ndarray) -> float:
    """A span in which nearly all die, at any age and the least of these subjects' ratios."""
    least = np.nanmin(table.rates.values[:, -1]) * lives[:, RATIO].min()
    if not least > _LEAST_LAST_RATE:
        remedy = (
            "Check that its rates are per year"
            if table.rates.is_open
            else "Extend the table to old age"
        )
        raise ModelError(
            f"The life table's last age, {table.rates.ages[-1]:g}, has so low a rate that it "
            f"cannot give a lifetime. {remedy}, or give until=."
        )
    years = table.rates.ages[-1] - table.rates.ages[0] + _LAST_HAZARD / least
    return float(years / YEARS_IN[table.time_unit])
