"""Reading a table of death rates, as statistics offices and mortality databases publish them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.errors import DataError, DataWarning, emit, listing

_NAMES = {"age": "age", "year": "year", "rate": "rate", "mx": "rate", "q": "q", "qx": "q"}
_DERIVED = ("ax", "lx", "dx", "tx", "ex", "openinterval")
"""A period life table's other columns, which follow from its rates."""
_BAND = re.compile(r"(?:(<|under|less than)\s*)?(\d+(?:\.\d+)?)(?:\s*(?:[-–—]|to)\s*(\d+))?\D*")
_OLDEST = 100
"""From this age, published rates may be empty or zero for want of survivors."""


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


def _tidy(table: Any) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """The columns with a fixed meaning, and the strata."""
    frame = columns.as_frame(table, "rates")
    names = {str(name).strip().casefold(): name for name in frame.columns}
    if names.keys() >= {"female", "male"} and names.keys().isdisjoint(("rate", "mx", "q", "qx")):
        sexes = [names[key] for key in ("female", "male", "total") if key in names]
        frame = frame.melt([c for c in frame if c not in sexes], sexes, "sex", "rate")
    known, strata = {}, {}
    for name, column in frame.items():
        if (key := str(name).strip().casefold()) in _NAMES:
            known[_NAMES[key]] = column
        elif key not in _DERIVED:
            strata[str(name)] = fold(column)
    if "age" not in known or known.keys().isdisjoint(("rate", "q")) or not len(frame):
        raise DataError(
            "A life table needs rows with the columns age, and rate (deaths per person-year) or q "
            f"(the probability of dying). This one has {listing(frame.columns)}."
        )
    return known, strata


def _values(column: pd.Series, probability: bool) -> np.ndarray:
    values = columns.numbers(column.mask(column.astype(str).str.strip() == "."))
    most, what = (1, "a probability") if probability else (20, "deaths per person-year")
    remedy = f"It must be {what}: divide a figure per 1,000 or per 100,000 by that number."
    bad = (values < 0) | (values > most) | (values.median() > 0.9)
    columns.refuse(values, bad, "of the life table is out of range", remedy)
    return values.to_numpy()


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


def read_rates(table: Any) -> Rates:
    known, strata = _tidy(table)
    ages, age = np.unique(_starts(known["age"]), return_inverse=True)
    _refuse_gaps(known["age"], ages)
    years, year = np.empty(0), np.zeros_like(age)
    if "year" in known:
        years, year = np.unique(_starts(known["year"]), return_inverse=True)
    for column in strata.values():
        columns.refuse(column, column.isna(), "of the life table is empty", "Fill it in.")
        if column.nunique() > max(len(age) / len(ages), 1):
            raise DataError(
                f"The life table's column {column.name!r} differs from age to age, so it is not "
                "one to match subjects on, such as sex. Remove it."
            )
    sizes = [len(column.cat.categories) for column in strata.values()]
    shape = (*sizes, len(ages), max(len(years), 1))
    cell = np.ravel_multi_index((*(c.cat.codes for c in strata.values()), age, year), shape)
    remedy = "It must have one row for each age, year and value of its other columns."
    columns.refuse(known["age"], pd.Series(cell).duplicated(), "of the life table repeats", remedy)
    probability = "rate" not in known
    given = _values(known["q" if probability else "rate"], probability)
    if probability:
        widths = np.diff(ages, append=ages[-1] + (np.diff(ages)[-1] if len(ages) > 1 else 1))
        closing = (given == 1) & (age == len(ages) - 1)
        if closing.any() and ages[-1] < _OLDEST:
            message = (
                f"The life table's q is 1 from age {ages[-1]:g}, which gives no rate, so the "
                "band before it is carried on. That understates mortality there: give rate."
            )
            emit(DataWarning(message))
        given = -np.log1p(-np.where(given == 1, np.nan, given)) / widths[age]
    values = np.full(shape, np.nan)
    values.flat[cell] = given
    values = values.reshape(-1, *shape[-2:])
    for k in range(1, len(ages)):
        if ages[k] >= _OLDEST or (probability and k == len(ages) - 1):
            values[:, k] = np.where(values[:, k] > 0, values[:, k], values[:, k - 1])
    levels = {name: list(column.cat.categories) for name, column in strata.items()}
    holes = np.isnan(values) & ~np.isnan(values).all(axis=(1, 2), keepdims=True)
    for stratum, k, j in np.argwhere(holes)[:1]:
        places = zip(levels.items(), np.unravel_index(stratum, sizes or [1]), strict=False)
        where = [f"age {ages[k]:g}", *(f"year {y:g}" for y in years[j : j + 1])]
        where += [f"{name} {labels[at]!r}" for (name, labels), at in places]
        raise DataError(
            f"The life table lacks {holes.sum():,} rates, the first for {', '.join(where)}. Fill "
            "them in, or keep only the ages and years that are complete."
        )
    _judge_old_age(ages, values)
    is_open = known["age"].astype(str).str.contains(r"\+|over|older|more", case=False).any()
    return Rates(ages.tolist(), years.tolist(), levels, values, bool(is_open) or len(ages) == 1)
