"""A column of dates as people write them. It is read only if it can be read in one way."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.date_spellings import (
    EPOCH,
    read_formatted,
    read_iso,
    read_one_way,
    read_year_last,
)
from bayescure.errors import ModelError, listing
from bayescure.files.cells import TO_ASCII, tidy

_OPTION = "date_format, an argument of LifeTable and a key of a plan's [background_hazard]"


def check_format(date_format: Any) -> None:
    """Refuse a format that does not hold a whole date."""
    if date_format is None:
        return
    sample = datetime.datetime(1994, 3, 25)
    with suppress(TypeError, ValueError, re.error):
        if datetime.datetime.strptime(sample.strftime(date_format), date_format) == sample:
            return
    raise ModelError(
        f"date_format must give the day, the month and the year, as '%d/%m/%Y' does for 25/03/1994 "
        f"and '%m/%d/%y' for 03/25/94; not {date_format!r}. Months such as 03/1994 need no format."
    )


class OrderEvidence(NamedTuple):
    """Which rows can be read only with the day first, only with the month first, or both ways."""

    day_first: np.ndarray
    month_first: np.ndarray
    either: np.ndarray


class _Cells:
    """A column as tidy text, of which each distinct cell is read once."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        self.texts = [tidy(str(columns.label(cell))).translate(TO_ASCII) for cell in distinct]

    def by_row(self, days: Any) -> np.ndarray:
        return np.append(np.asarray(days, dtype=float), np.nan)[self.codes]

    def year_last(self, *, day_first: bool) -> np.ndarray:
        return self.by_row([read_year_last(text, day_first) for text in self.texts])


def order_evidence(column: pd.Series) -> OrderEvidence:
    """What the dates whose year is last show of their order."""
    if column.dtype.kind in "Miuf":
        nowhere = np.zeros(len(column), dtype=bool)
        return OrderEvidence(nowhere, nowhere, nowhere)
    cells = _Cells(column)
    day_first, month_first = cells.year_last(day_first=True), cells.year_last(day_first=False)
    by_day, by_month = ~np.isnan(day_first), ~np.isnan(month_first)
    either = by_day & by_month & (day_first != month_first)
    return OrderEvidence(by_day & ~by_month, by_month & ~by_day, either)


def read_days(column: pd.Series, date_format: str | None, day_first: bool | None) -> np.ndarray:
    """Days since 1970, NaN where a cell is empty. ISO dates and stored dates need no format.

    ``day_first`` is the order of the dates that a model was made from, if they showed one.
    """
    if column.dtype.kind == "M":
        return _since_epoch(column)
    cells = _Cells(column)
    moments = pd.Series([*map(read_iso, cells.texts)], dtype="datetime64[us]")
    iso = cells.by_row(_since_epoch(moments))
    if date_format is not None:
        written = cells.by_row([read_formatted(text, date_format) for text in cells.texts])
        _refuse_wrong_century(column, written, date_format)
        days = np.where(np.isnan(written), iso, written)
        remedy = f"Correct those cells, or change date_format, which is {date_format!r}."
    else:
        days = np.where(np.isnan(iso), cells.by_row([*map(read_one_way, cells.texts)]), iso)
        written = cells.year_last(day_first=_is_day_first(column, day_first))
        _refuse_half_converted(column, iso, written)
        days = np.where(np.isnan(days), written, days)
        remedy = (
            "Give dates such as 1994-03-25, 25/03/1994 or 25 Mar 1994, or calendar years. For "
            f"another spelling, such as '%d/%m/%y' for 25/03/94, set {_OPTION}."
        )
    unread = np.isnan(days) & (cells.codes >= 0)
    columns.refuse(column, unread, f"is not a date ({listing(column[unread], 2)})", remedy)
    return days


def _since_epoch(dates: pd.Series) -> np.ndarray:
    moments = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    return (moments - np.datetime64(EPOCH)) / np.timedelta64(1, "D")


def _refuse_wrong_century(column: pd.Series, days: np.ndarray, date_format: str) -> None:
    if "%y" in date_format:
        columns.refuse(
            column,
            days > (datetime.date.today() - EPOCH).days,
            "is in the future, since a year of two digits is taken to be from 1969 to 2068,",
            "Write the years with four digits.",
        )


def _is_day_first(column: pd.Series, known: bool | None) -> bool:
    """The one order that fits every cell, and the model's data if their order is ``known``."""
    evidence = order_evidence(column)
    if evidence.day_first.any() and evidence.month_first.any():
        rarer, commoner = sorted((evidence.day_first, evidence.month_first), key=np.sum)
        columns.refuse(
            column,
            rarer,
            f"has dates such as {column[commoner].iloc[0]!r}, but the day and the month in the "
            f"other order ({listing(column[rarer], 2)})",
            "Write every date in one order, or as in 1994-03-25.",
        )
    if known is not None:
        contrary = evidence.month_first if known else evidence.day_first
        columns.refuse(
            column,
            contrary,
            f"has the day and the month in the other order ({listing(column[contrary], 2)})",
            f"The model's data had the {'day' if known else 'month'} first. Write these in that "
            "order, or as in 1994-03-25.",
        )
        return known
    if evidence.either.any() and not (evidence.day_first | evidence.month_first).any():
        example = str(column[evidence.either].iloc[0])
        columns.refuse(
            column,
            evidence.either,
            f"has dates that could start with the day or with the month ({example!r})",
            f"Set {_OPTION}: {_formats_like(example)}. Or write them as in 1994-03-25.",
        )
    return not evidence.month_first.any()


def _refuse_half_converted(column: pd.Series, iso: np.ndarray, written: np.ndarray) -> None:
    """A spreadsheet set to the other order converts, wrongly, just the days up to the 12th."""
    converted, left = _calendar_dates(iso), _calendar_dates(written)
    if not len(left) or (left.day <= 12).any() or (converted.day > 12).any():
        return
    if (converted.day != converted.month).any():
        example = str(column[~np.isnan(written)].iloc[0])
        columns.refuse(
            column,
            ~np.isnan(iso),
            f"mixes dates such as {example!r} with dates whose year is first",
            "A spreadsheet may have swapped the day and the month of the latter, since none of "
            "them has a day above 12: export the data again. If they "
            f"are right, set {_OPTION}: {_formats_like(example)}.",
        )


def _calendar_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """Of the filled cells. In seconds, since pandas 2's nanoseconds end with the year 2262."""
    return pd.DatetimeIndex(np.floor(days[~np.isnan(days)]).astype("M8[D]").astype("M8[s]"))


def _formats_like(example: str) -> str:
    """The two formats of a date whose year is last, with its own separators and time of day."""
    formats = []
    for date in (("%d", "%m", "%Y"), ("%m", "%d", "%Y")):
        hour = "%I" if re.search("[ap]m", example, re.IGNORECASE) else "%H"
        text = re.sub("(?i)[ap]m", "%p", tidy(example).translate(TO_ASCII))
        for code in (*date, hour, "%M", "%S", "%f"):
            text = re.sub(r"\d+", code, text, count=1)
        formats.append(text)
    return f"{formats[0]!r} if the day is first, {formats[1]!r} if the month is"
