"""The ways in which one cell may spell a date."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import numpy as np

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
_MONTH_AND_YEAR = re.compile(rf"(?P<month>\d{{1,2}}(?=[/-])|[a-z]{{3,}}){_GAP}*{_YEAR}")
_BY_A_PROGRAM = re.compile(
    r"\d{4}-\d\d-\d\d.*|\d{1,4}([./-])(\d{1,2}|[a-z]{3})\1\d{2,4}( .*)?", re.IGNORECASE
)
"""Such as 1994-03-25, 25/03/94 or 25-Mar-1994, perhaps followed by a time of day."""
EPOCH = datetime.date(1970, 1, 1)


def looks_like_date(text: str) -> bool:
    """Whether it is a whole date in a program's spelling. One in words may be a category's name."""
    return bool(_BY_A_PROGRAM.fullmatch(text))


def read_iso(text: str) -> datetime.datetime | None:
    """At its own place's time of day. A year or a month alone stands for its first day."""
    # After a dot, one digit is more likely a fraction of the year than a month.
    if partial := re.fullmatch(r"(\d{4})(?:[-/ ](\d\d?)|\.(\d\d))?", text):
        text = f"{partial[1]}-{int(partial[2] or partial[3] or 1):02}-01"
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    return None


def _day_number(year: str, month: int, day: str) -> float:
    try:
        return (datetime.date(int(year), month, int(day)) - EPOCH).days
    except ValueError:
        return np.nan


def read_one_way(text: str) -> float:
    """A date whose month is named, or whose year comes first; or the first day of a month."""
    for pattern in (*_ONE_WAY, _MONTH_AND_YEAR):
        if found := pattern.fullmatch(text.casefold()):
            month, day = found["month"], found.groupdict().get("day", "1")
            if month.isdigit():
                return _day_number(found["year"], int(month), day)
            for number, name in enumerate(_MONTHS, 1):
                if name.startswith(month):
                    return _day_number(found["year"], number, day)
    return np.nan


def read_year_last(text: str, day_first: bool) -> float:
    if not (found := _YEAR_LAST.fullmatch(text.casefold())):
        return np.nan
    day, month = (found[1], found[2]) if day_first else (found[2], found[1])
    return _day_number(found[3], int(month), day)


def read_formatted(text: str, date_format: str) -> float:
    if text.isdigit():  # As a number, 01031994 has lost its first digit.
        width = len(EPOCH.strftime(date_format))
        if len(text) not in (width - 1, width):
            return np.nan
        text = text.zfill(width)
    try:
        return (datetime.datetime.strptime(text, date_format).date() - EPOCH).days
    except ValueError:
        return np.nan
