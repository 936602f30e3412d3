"""A life table's rates on a grid of strata, ages and years, checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.life_table.bands import ends_open, read_ages, read_years
from bayescure.data.life_table.column_names import Holds
from bayescure.data.life_table.layouts import LongTable, long_table
from bayescure.data.life_table.plausibility import judge_old_age, judge_sexes
from bayescure.errors import DataError, DataWarning, collecting, emit, listing

_OLDEST = 100
"""From this age, published rates may be empty or zero for want of survivors."""
_OLDEST_IF_SMALL = 90
"""From this age, those of a small country may be empty."""
_MOST_MISTYPED = 0.1
"""As a share of the rows. A column with more rare labels than this is no stratum at all."""


class Rates(NamedTuple):
    ages: list[float]
    years: list[float]
    """Where each band starts; ``years`` is empty if the rates do not change."""
    strata: dict[str, list[str]]
    values: np.ndarray
    """Yearly rates by stratum, age and year; NaN for a stratum that the table lacks."""
    is_open: bool
    """Whether the last age is written as a band without an end, such as 85+."""
    sex: str | None = None
    """The one sex that a table without a column of sexes says it is for."""
    sex_words: Sequence[str] = ()
    """What a wide table's names call the sexes, which the data may call them too."""
    sources: Sequence[str] = ()
    """The files that it came from, in words."""
    warnings: Sequence[str] = ()
    """Those given when its files, and then its rates, were read."""


def fold(column: pd.Series) -> pd.Series:
    """Labels as they are matched, whatever their case or type."""
    codes, distinct = pd.factorize(columns.plain(column).to_numpy())
    folded = [str(columns.label(cell)).strip().casefold() for cell in distinct]
    return pd.Series(pd.Categorical([*folded, None])[codes], column.index, name=column.name)


def _stray_labels(column: pd.Series, ages: int) -> pd.Index:
    """Those that most ages lack, if they are in so few rows that they may be mistyped."""
    counts = column.value_counts()
    stray = counts.index[counts < ages / 2]
    return stray if column.isin(stray).mean() <= _MOST_MISTYPED else stray[:0]


def _refuse_stray_labels(column: pd.Series, ages: int) -> None:
    stray = _stray_labels(column, ages)
    columns.refuse(
        column,
        column.isin(stray),
        f"of the life table has {listing(stray, 3)}, which most ages lack,",
        "Correct the spelling or, if subjects are not to be matched on it, remove it.",
    )


def _check_stratum(column: pd.Series, ages: int) -> None:
    remedy = "Fill it in or, if subjects are not to be matched on it, remove it."
    columns.refuse(column, column.isna(), "of the life table is empty", remedy)
    if len(column.cat.categories) > max(len(column) / ages, 1):
        _refuse_stray_labels(column, ages)
        raise DataError(
            f"The life table's column {column.name!r} differs from age to age, so it is not "
            "one to match subjects on, such as sex. Remove it."
        )


def _yearly_rates(table: LongTable, ages: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Each row's rate, NaN where death is certain. ``age`` is each row's place among ``ages``."""
    given = table.values.to_numpy()
    if table.measure is Holds.RATE:
        return given
    dying, widths = 1 - given, np.ones(len(ages))
    if table.measure is Holds.Q:
        dying = given
        widths = np.diff(ages, append=ages[-1] + (np.diff(ages)[-1] if len(ages) > 1 else 1))
    if ((dying == 1) & (age == len(ages) - 1)).any() and ages[-1] < _OLDEST:
        certain = "q is 1" if table.measure is Holds.Q else "prob is 0"
        message = (
            f"The life table's {certain} from age {ages[-1]:g}, which gives no rate, so the "
            "band before it is carried on. That understates mortality there: give rate."
        )
        emit(DataWarning(message, see=Section.LIFE_TABLE))
    return -np.log1p(-np.where(dying == 1, np.nan, dying)) / widths[age]


def _carry_into_old_age(ages: np.ndarray, values: np.ndarray, *, has_closing_row: bool) -> None:
    """Where nobody was left to give a rate, that of the age before holds."""
    carried = np.zeros(len(ages), dtype=int)
    for k in range(1, len(ages)):
        rates, before = values[:, k], values[:, k - 1]
        if ages[k] >= _OLDEST or (has_closing_row and k == len(ages) - 1):
            values[:, k] = np.where(rates > 0, rates, before)
        elif ages[k] >= _OLDEST_IF_SMALL:
            carried[k] = (np.isnan(rates) & ~np.isnan(before)).sum()
            values[:, k] = np.where(np.isnan(rates), before, rates)
    if carried.any():
        lacking = ages[carried > 0]
        emit(
            DataWarning(
                f"The life table lacks {carried.sum():,} rates at ages {lacking[0]:g} to "
                f"{lacking[-1]:g}, so that of the age before is carried on. That understates "
                "mortality there: fill them in if subjects reach those ages in those years.",
                see=Section.LIFE_TABLE,
            )
        )


def _first_unbroken_year(years: np.ndarray, values: np.ndarray) -> int:
    """The place of the year after the last that has no rates at all, as in a war."""
    empty = np.flatnonzero(np.isnan(values).all(axis=(0, 1)))
    if not len(empty) or empty[-1] == values.shape[-1] - 1:
        return 0
    first = int(empty[-1]) + 1
    emit(
        DataWarning(
            f"The life table has no rates for {listing(years[empty].astype(int))}, so it is used "
            f"from {years[first]:g} only. Fill them in if any subject's date is earlier.",
            see=Section.LIFE_TABLE,
        )
    )
    return first


def _refuse_holes(rates: Rates, strata: dict[str, pd.Series]) -> None:
    missing = np.isnan(rates.values)
    holes = missing & ~missing.all(axis=(1, 2), keepdims=True)
    if missing.all():
        raise DataError("The life table's column of rates is empty. Export it again.")
    for stratum, k, j in np.argwhere(holes)[:1]:
        for column in strata.values():  # A mistyped label is a stratum with hardly any rates.
            _refuse_stray_labels(column, len(rates.ages))
        sizes = [len(labels) for labels in rates.strata.values()]
        places = zip(rates.strata.items(), np.unravel_index(stratum, sizes or [1]), strict=False)
        where = [f"age {rates.ages[k]:g}", *(f"year {y:g}" for y in rates.years[j : j + 1])]
        where += [f"{name} {labels[at]!r}" for (name, labels), at in places]
        raise DataError(
            f"The life table lacks {holes.sum():,} rates, the first for {', '.join(where)}. Fill "
            "them in, or keep only the ages and years that are complete."
        )


def read_rates(given: Any) -> Rates:
    """Give the warnings about a table, and keep them, with its file's, for the fits that use it."""
    try:
        with collecting() as notes:
            rates = _on_grid(long_table(given))
    finally:
        for note in notes:
            emit(note)
    return rates._replace(warnings=list(dict.fromkeys([*rates.warnings, *map(str, notes)])))


def _on_grid(table: LongTable) -> Rates:
    ages, age = read_ages(table.age)
    years, year = np.empty(0), np.zeros_like(age)
    if table.year is not None:
        years, year = read_years(table.year)
    strata = {name: fold(column) for name, column in table.strata.items()}
    for column in strata.values():
        _check_stratum(column, len(ages))
    levels = {name: list(column.cat.categories) for name, column in strata.items()}
    shape = (*map(len, levels.values()), len(ages), max(len(years), 1))
    cell = np.ravel_multi_index((*(c.cat.codes for c in strata.values()), age, year), shape)
    remedy = "It must have one row for each age, year and value of its other columns."
    columns.refuse(table.age, pd.Series(cell).duplicated(), "of the life table repeats", remedy)
    values = np.full(shape, np.nan)
    values.flat[cell] = _yearly_rates(table, ages, age)
    values = values.reshape(-1, *shape[-2:])
    first = _first_unbroken_year(years, values)
    years, values = years[first:], values[..., first:]
    _carry_into_old_age(ages, values, has_closing_row=table.measure is not Holds.RATE)
    rates = Rates(
        ages.tolist(),
        years.tolist(),
        levels,
        values,
        is_open=ends_open(table.age) or len(ages) == 1,
        sex=table.sex,
        sex_words=table.sex_words,
        sources=table.sources,
        warnings=table.reading_warnings,
    )
    _refuse_holes(rates, strata)
    judge_old_age(ages, values, table.measure)
    judge_sexes(ages, values, levels)
    return rates
