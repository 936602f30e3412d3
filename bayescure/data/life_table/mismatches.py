"""Warnings about subjects whom a life table may not describe."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data.life_table.column_names import is_sex
from bayescure.data.life_table.dates import YEAR, new_years
from bayescure.data.life_table.rates import Rates, fold
from bayescure.data.written_dates import order_evidence
from bayescure.errors import DataWarning, emit, listing, name_rows
from bayescure.files.sex_words import sex_of

_YEARS_CARRIED = 10
"""Tables lag behind registries, so the last rates may serve for this long without a warning."""


def _sex_columns(frame: pd.DataFrame) -> list[pd.Series]:
    return [column for name, column in frame.items() if is_sex(name)]


def _for_one_sex(rates: Rates) -> str:
    return f"Going by its title, sheet or column names, the life table is for {rates.sex}s only"


def judge_other_sex(rates: Rates, frame: pd.DataFrame) -> None:
    """A title is only evidence, so it is no reason to refuse anyone."""
    if rates.sex is None:
        return
    for column in _sex_columns(frame):
        folded = fold(column)
        values = list(folded.cat.categories)
        others = [value for value in values if sex_of(value) != rates.sex]
        # One code, such as 2, may well stand for the table's sex.
        if not others or (len(values) == 1 and sex_of(values[0]) is None):
            continue
        emit(
            DataWarning(
                f"{_for_one_sex(rates)}, but column {column.name!r} has {listing(others, 4)} in "
                f"{name_rows(frame.index[folded.isin(others)])}. Every subject gets those rates. "
                "Give as rates a dict with a table for each value of sex; or, if this one is for "
                "both sexes, take that word out of its file.",
                see=Section.LIFE_TABLE,
            )
        )


def judge_unknown_sex(rates: Rates, frame: pd.DataFrame) -> None:
    if rates.sex is not None and not _sex_columns(frame):
        emit(
            DataWarning(
                f"{_for_one_sex(rates)}, and the data has no column 'sex' to check, so every "
                "subject gets those rates. Add that column.",
                see=Section.LIFE_TABLE,
            )
        )


def judge_date_order(column: pd.Series) -> None:
    """Most days are above 12, so an order that only a few rows show may be their mistake."""
    evidence = order_evidence(column)
    deciding = evidence.day_first | evidence.month_first
    if 0 < 10 * deciding.sum() < evidence.either.sum():
        first = "day" if evidence.day_first.any() else "month"
        emit(
            DataWarning(
                f"Column {column.name!r} is read with the {first} first only because of "
                f"{name_rows(column.index[deciding])}; {evidence.either.sum():,} other dates "
                "could be read either way, and may have their day and month swapped. Correct "
                "those rows or, if they are right, set date_format.",
                see=Section.LIFE_TABLE,
            )
        )


def judge_late_years(rates: Rates, days: np.ndarray) -> None:
    """``days`` is the latest date, since 1970, at which each subject needs a rate."""
    if len(rates.years) < 2:
        return
    last = rates.years[-1]
    end = new_years(last + (last - rates.years[-2]))
    if late := int((days > end + _YEARS_CARRIED * YEAR).sum()):
        emit(
            DataWarning(
                f"The life table's last rates are from {last:g}, and are used over "
                f"{_YEARS_CARRIED} years later for {late:,} of the subjects. If mortality has "
                "fallen since, it is overstated. Add the later years, or correct the dates.",
                see=Section.LIFE_TABLE,
            )
        )
