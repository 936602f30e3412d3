"""Each subject's place in a life table: its age, date, stratum and mortality ratio."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.life_table import mismatches
from bayescure.data.life_table.column_names import is_sex
from bayescure.data.life_table.dates import YEAR, YEARS_IN, new_years, read_dates
from bayescure.data.life_table.rates import fold
from bayescure.data.written_dates import order_evidence
from bayescure.errors import DataError, listing
from bayescure.files.sex_words import sex_of

if TYPE_CHECKING:
    from bayescure.data.life_table.table import LifeTable


OLDEST_AGE = 125
"""Nobody is known to have lived this long, so a greater age shows a wrong unit."""
AGE, DAY, STRATUM, RATIO = range(4)
"""The columns of ``lives``, an array with a row for each subject."""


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


def _with_columns(table: LifeTable, lives: np.ndarray, read: dict[str, np.ndarray]) -> np.ndarray:
    lives = lives.copy()
    for name, at in ((table.age, AGE), (table.date, DAY), (table.smr, RATIO)):
        lives[:, at] = read.get(name, lives[:, at])  # type: ignore[arg-type]
    step = 1
    for name, levels in reversed(table.rates.strata.items()):
        if name in read:
            lives[:, STRATUM] += step * (read[name] - lives[:, STRATUM] // step % len(levels))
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
    mismatches.judge_other_sex(table.rates, frame)
    ratio = 1.0 if isinstance(table.smr, str) else table.smr
    lives = _with_columns(table, np.tile([0.0, 0.0, 0.0, ratio], (len(frame), 1)), read)
    lacking = np.isnan(table.rates.values[:, 0, 0])[np.nan_to_num(lives[:, STRATUM]).astype(int)]
    for name in list(table.rates.strata)[:1]:
        problem = f"and {listing(table.rates.strata)} together are not in the life table"
        bad = lacking & ~np.isnan(lives[:, STRATUM])
        columns.refuse(columns.find(frame, name), bad, problem, "Add their rates.")
    return lives


def judge_subjects(
    table: LifeTable, frame: pd.DataFrame, lives: np.ndarray, times: np.ndarray
) -> None:
    """The doubts about a cohort whose ``lives`` are followed to ``times``."""
    mismatches.judge_unknown_sex(table.rates, frame)
    if table.date is not None and table.date_format is None:
        mismatches.judge_date_order(columns.find(frame, table.date))
    days = lives[:, DAY] + times * YEARS_IN[table.time_unit] * YEAR
    mismatches.judge_late_years(table.rates, days)


def changed(table: LifeTable, lives: np.ndarray, variable: str, value: Any) -> np.ndarray:
    """The same subjects with a column set to a value, whether or not the table reads it."""
    names = [name for name in needed(table) if name.casefold() == variable.casefold()]
    return _with_columns(
        table, lives, {n: _read(table, n, pd.Series([value], name=n)) for n in names}
    )
