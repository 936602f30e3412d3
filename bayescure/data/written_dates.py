"""Dates as people write them. A column is read only if it can be read in one way."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.errors import ModelError, listing
from bayescure.files.cells import TO_ASCII, tidy

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = r"(?:[ ,t:]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?)?"
_DAY, _NAME, _YEAR = (
    r"(?P<day>\d{1,2})(?:st|nd|rd|th)?",
    r"(?P<month>[a-z]{3,})",
    r"(?P<year>\d{4})",
)
_GAP = r"[ ./,-]"
_YEAR_LAST = re.compile(rf"(\d{{1,2}}){_GAP}+(\d{{1,2}}){_GAP}+(\d{{4}})\.?{_CLOCK}")
_ONE_WAY = [
    re.compile(rf"{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}{_CLOCK}"),
    re.compile(rf"{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}{_CLOCK}"),
    re.compile(rf"{_YEAR}{_GAP}+(?P<month>\d{{1,2}}|[a-z]{{3,}}){_GAP}+{_DAY}{_CLOCK}"),
]
_EPOCH = datetime.date(1970, 1, 1)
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
        f"and '%m/%d/%y' for 03/25/94; not {date_format!r}."
    )


def read_days(column: pd.Series, date_format: str | None) -> np.ndarray:
    """Days since 1970, NaN where a cell is empty. ISO dates and stored dates need no format."""
    if column.dtype.kind == "M":
        return _since_epoch(column)
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    texts = [tidy(str(columns.label(cell))).translate(TO_ASCII) for cell in distinct]

    def by_row(days: Any) -> np.ndarray:
        return np.append(np.asarray(days, dtype=float), np.nan)[codes]

    iso = by_row(_since_epoch(pd.Series([*map(_iso_date, texts)], dtype="datetime64[us]")))
    if date_format is not None:
        written = by_row([_formatted(text, date_format) for text in texts])
        _refuse_wrong_century(column, written, date_format)
        days = np.where(np.isnan(written), iso, written)
        remedy = f"Correct those cells, or change date_format, which is {date_format!r}."
    else:
        days = np.where(np.isnan(iso), by_row([*map(_read_one_way, texts)]), iso)
        day_first, month_first = (
            by_row([_read_year_last(text, order) for text in texts]) for order in (True, False)
        )
        written = _settle_order(column, day_first, month_first)
        _refuse_half_converted(column, iso, written)
        days = np.where(np.isnan(days), written, days)
        remedy = (
            "Give dates such as 1994-03-25, 25/03/1994 or 25 Mar 1994, or calendar years. For "
            f"another spelling, such as '%d/%m/%y' for 25/03/94, set {_OPTION}."
        )
    unread = np.isnan(days) & (codes >= 0)
    columns.refuse(column, unread, f"is not a date ({listing(column[unread], 2)})", remedy)
    return days


def _since_epoch(dates: pd.Series) -> np.ndarray:
    moments = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    return (moments - np.datetime64(_EPOCH)) / np.timedelta64(1, "D")


def _iso_date(text: str) -> datetime.datetime | None:
    """At its own place's time of day. A year or a month alone stands for its first day."""
    if partial := re.fullmatch(r"(\d{4})(?:[-/](\d\d?))?", text):
        text = f"{partial[1]}-{int(partial[2] or 1):02}-01"
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    return None


def _day_number(year: str, month: int, day: str) -> float:
    try:
        return (datetime.date(int(year), month, int(day)) - _EPOCH).days
    except ValueError:
        return np.nan


def _read_one_way(text: str) -> float:
    """A date whose month is named, or whose year comes first."""
    for pattern in _ONE_WAY:
        if found := pattern.fullmatch(text.casefold()):
            month = found["month"]
            if month.isdigit():
                return _day_number(found["year"], int(month), found["day"])
            for number, name in enumerate(_MONTHS, 1):
                if name.startswith(month):
                    return _day_number(found["year"], number, found["day"])
    return np.nan


def _read_year_last(text: str, day_first: bool) -> float:
    if not (found := _YEAR_LAST.fullmatch(text.casefold())):
        return np.nan
    day, month = (found[1], found[2]) if day_first else (found[2], found[1])
    return _day_number(found[3], int(month), day)


def _formatted(text: str, date_format: str) -> float:
    if text.isdigit():  # As a number, 01031994 has lost its first digit.
        width = len(_EPOCH.strftime(date_format))
        if len(text) not in (width - 1, width):
            return np.nan
        text = text.zfill(width)
    try:
        return (datetime.datetime.strptime(text, date_format).date() - _EPOCH).days
    except ValueError:
        return np.nan


def _refuse_wrong_century(column: pd.Series, days: np.ndarray, date_format: str) -> None:
    if "%y" in date_format:
        columns.refuse(
            column,
            days > (datetime.date.today() - _EPOCH).days,
            "is in the future, since a year of two digits is taken to be from 1969 to 2068,",
            "Write the years with four digits.",
        )


def _settle_order(column: pd.Series, day_first: np.ndarray, month_first: np.ndarray) -> np.ndarray:
    """The one reading that fits every cell."""
    only_day_first = ~np.isnan(day_first) & np.isnan(month_first)
    only_month_first = ~np.isnan(month_first) & np.isnan(day_first)
    if only_day_first.any() and only_month_first.any():
        rarer, commoner = sorted((only_day_first, only_month_first), key=np.sum)
        columns.refuse(
            column,
            rarer,
            f"has dates such as {column[commoner].iloc[0]!r}, but the day and the month in the "
            f"other order ({listing(column[rarer], 2)})",
            "Write every date in one order, or as in 1994-03-25.",
        )
    if only_month_first.any():
        return month_first
    doubtful = ~np.isnan(day_first) & (day_first != month_first)
    if doubtful.any() and not only_day_first.any():
        example = str(column[doubtful].iloc[0])
        columns.refuse(
            column,
            doubtful,
            f"has dates that could start with the day or with the month ({example!r})",
            f"Set {_OPTION}: {_formats_like(example)}. Or write them as in 1994-03-25.",
        )
    return day_first


def _refuse_half_converted(column: pd.Series, iso: np.ndarray, written: np.ndarray) -> None:
    """A spreadsheet set to the other order converts, wrongly, just the days up to the 12th."""
    converted, left = (pd.to_datetime(days[~np.isnan(days)], unit="D") for days in (iso, written))
    if not len(left) or (left.day <= 12).any() or (converted.day > 12).any():
        return
    if (converted.day != converted.month).any():
        example = str(column[~np.isnan(written)].iloc[0])
        columns.refuse(
            column,
            ~np.isnan(iso),
            f"has dates such as {example!r}, but another spelling for every day up to the 12th",
            "A spreadsheet may have swapped their day and month: export the data again. If they "
            f"are right, set {_OPTION}: {_formats_like(example)}.",
        )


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
