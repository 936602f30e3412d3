"""A life table's rates on a grid of strata, ages and years, checked."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.life_layouts import LongTable, long_table
from bayescure.errors import DataError, DataWarning, emit, listing

_BAND = re.compile(r"(?:(<|under|less than)\s*)?(\d+(?:\.\d+)?)(?:\s*(?:[-–—]|to)\s*(\d+))?\D*")
_OLDEST = 100
"""From this age, published rates may be empty or zero for want of survivors."""
_OLDEST_IF_SMALL = 90
"""From this age, those of a small country may be empty."""


class Rates(NamedTuple):
    ages: list[float]
    years: list[float]
    """Where each band starts; ``years`` is empty if the rates do not change."""
    strata: dict[str, list[str]]
    values: np.ndarray
    """Yearly rates by stratum, age and year; NaN for a stratum that the table lacks."""
    is_open: bool
    """Whether the last age is written as a band without an end, such as 85+."""


def fold(column: pd.Series) -> pd.Series:
    """Labels as they are matched, whatever their case or type."""
    codes, distinct = pd.factorize(columns.plain(column).to_numpy())
    folded = [str(columns.label(cell)).strip().casefold() for cell in distinct]
    return pd.Series(pd.Categorical([*folded, None])[codes], column.index, name=column.name)


def _starts(column: pd.Series) -> np.ndarray:
    """Where each band starts, from cells such as 5, "1-4", "<1" and "110+"."""
    bands = {}
    for cell in column.dropna().unique():
        if found := _BAND.fullmatch(str(cell).strip().casefold()):
            bands[cell] = 0.0 if found[1] else float(found[2]), float(found[3] or "nan")
    starts = np.array([bands.get(cell, (np.nan,))[0] for cell in column])
    remedy = "Write a number, a band such as 1-4, or an open age such as 110+; remove any totals."
    columns.refuse(column, np.isnan(starts), "of the life table cannot be read", remedy)
    distinct = np.unique(starts)
    for cell, (start, end) in bands.items():
        later = distinct[distinct > start]
        if len(later) and not np.isnan(end) and later[0] not in (end, end + 1):
            raise DataError(
                f"In the life table's {column.name!r}, the band {cell!r} is followed by one that "
                f"starts at {later[0]:g}. The bands must neither overlap nor leave gaps."
            )
    return starts


def _refuse_gaps(column: pd.Series, ages: np.ndarray) -> None:
    """A plain age stands for the band up to the next, and a fine table's do not narrow again."""
    widths, written = np.diff(ages), pd.to_numeric(column.astype(str), errors="coerce")
    for k in np.flatnonzero(widths[:-1] > widths[1:] + 1e-9):
        if k and len(ages) >= 10 and (written == ages[k]).any():
            raise DataError(
                f"The life table has no rows between ages {ages[k]:g} and {ages[k + 1]:g}. Add "
                f"them; or, if one rate holds throughout, write {ages[k]:g}-{ages[k + 1] - 1:g}."
            )


def _judge_old_age(ages: np.ndarray, values: np.ndarray) -> None:
    """No human population comes near so low a rate at 85, which wrong units give."""
    k = ages.searchsorted(85, "right") - 1
    if ages[k] >= 80 and 0 < (rate := np.nanmax(values[:, k])) < 0.03:
        emit(
            DataWarning(
                f"The life table's yearly death rate at age 85 is at most {rate:.2g}, where about "
                "0.1 is usual. Rates must be per year, not per day as in R's rate tables, and q "
                "is the probability over the whole age band."
            )
        )


def _judge_sexes(rates: Rates) -> None:
    """Men die sooner than women in every national table, so the reverse suggests a mix-up."""
    sexes = rates.strata.get("sex", [])
    if len(rates.strata) != 1 or not {"female", "male"} <= set(sexes):
        return
    middle_aged = [40 <= age < 80 for age in rates.ages]
    women, men = (rates.values[sexes.index(sex), middle_aged].sum() for sex in ("female", "male"))
    if women > 1.1 * men:
        emit(
            DataWarning(
                "The life table's death rates at ages 40 to 79 are higher for women than for men. "
                "If its sexes are swapped, each gets the other's rates: check its headings."
            )
        )


def _check_strata(strata: dict[str, pd.Series], ages: int) -> None:
    for column in strata.values():
        remedy = "Fill it in or, if subjects are not to be matched on it, remove it."
        columns.refuse(column, column.isna(), "of the life table is empty", remedy)
        counts = column.value_counts()
        if len(counts) <= max(len(column) / ages, 1):
            continue
        stray = counts.index[counts < ages / 2]
        if len(stray) < len(counts):
            columns.refuse(
                column,
                column.isin(stray),
                f"of the life table has {listing(stray, 3)}, which most ages lack,",
                "Correct the spelling or, if subjects are not to be matched on it, remove it.",
            )
        raise DataError(
            f"The life table's column {column.name!r} differs from age to age, so it is not "
            "one to match subjects on, such as sex. Remove it."
        )


def _yearly_rates(table: LongTable, ages: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Each row's rate, NaN where death is certain. ``age`` is each row's place among ``ages``."""
    given = table.values.to_numpy()
    if table.measure == "rate":
        return given
    dying, widths = 1 - given, np.ones(len(ages))
    if table.measure == "q":
        dying = given
        widths = np.diff(ages, append=ages[-1] + (np.diff(ages)[-1] if len(ages) > 1 else 1))
    if ((dying == 1) & (age == len(ages) - 1)).any() and ages[-1] < _OLDEST:
        certain = "q is 1" if table.measure == "q" else "prob is 0"
        message = (
            f"The life table's {certain} from age {ages[-1]:g}, which gives no rate, so the "
            "band before it is carried on. That understates mortality there: give rate."
        )
        emit(DataWarning(message))
    return -np.log1p(-np.where(dying == 1, np.nan, dying)) / widths[age]


def _carry_into_old_age(ages: np.ndarray, values: np.ndarray, *, has_closing_row: bool) -> None:
    """Where nobody was left to give a rate, that of the age before holds."""
    carried = []
    for k in range(1, len(ages)):
        rates, before = values[:, k], values[:, k - 1]
        if ages[k] >= _OLDEST or (has_closing_row and k == len(ages) - 1):
            values[:, k] = np.where(rates > 0, rates, before)
        elif ages[k] >= _OLDEST_IF_SMALL:
            carried += [ages[k]] * int((np.isnan(rates) & ~np.isnan(before)).sum())
            values[:, k] = np.where(np.isnan(rates), before, rates)
    if carried:
        emit(
            DataWarning(
                f"The life table lacks {len(carried):,} rates at ages {min(carried):g} to "
                f"{max(carried):g}, so that of the age before is carried on. That understates "
                "mortality there: fill them in if subjects reach those ages in those years."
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
            f"from {years[first]:g} only. Fill them in if any subject's date is earlier."
        )
    )
    return first


def _refuse_holes(rates: Rates) -> None:
    missing = np.isnan(rates.values)
    holes = missing & ~missing.all(axis=(1, 2), keepdims=True)
    if missing.all():
        raise DataError("The life table's column of rates is empty. Export it again.")
    for stratum, k, j in np.argwhere(holes)[:1]:
        sizes = [len(labels) for labels in rates.strata.values()]
        places = zip(rates.strata.items(), np.unravel_index(stratum, sizes or [1]), strict=False)
        where = [f"age {rates.ages[k]:g}", *(f"year {y:g}" for y in rates.years[j : j + 1])]
        where += [f"{name} {labels[at]!r}" for (name, labels), at in places]
        raise DataError(
            f"The life table lacks {holes.sum():,} rates, the first for {', '.join(where)}. Fill "
            "them in, or keep only the ages and years that are complete."
        )


def read_rates(given: Any) -> Rates:
    table = long_table(given)
    ages, age = np.unique(_starts(table.age), return_inverse=True)
    _refuse_gaps(table.age, ages)
    years, year = np.empty(0), np.zeros_like(age)
    if table.year is not None:
        years, year = np.unique(_starts(table.year), return_inverse=True)
    strata = {name: fold(column) for name, column in table.strata.items()}
    _check_strata(strata, len(ages))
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
    _carry_into_old_age(ages, values, has_closing_row=table.measure != "rate")
    is_open = table.age.astype(str).str.contains(r"\+|over|older|more", case=False).any()
    rates = Rates(ages.tolist(), years.tolist(), levels, values, bool(is_open) or len(ages) == 1)
    _refuse_holes(rates)
    _judge_old_age(ages, values)
    _judge_sexes(rates)
    return rates
