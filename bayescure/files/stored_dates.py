"""The numbers that Stata, SAS and SPSS store for dates and durations, as dates and durations.

They are kept in microseconds, which reach any year. The libraries' own conversions stop at 1677
and 2262, or at 9999, and turn a duration into a time of day.
"""

from __future__ import annotations

import re

import numpy as np

_SECOND, _DAY = 10**6, 86_400 * 10**6
_1960, _1582 = np.datetime64("1960-01-01", "us"), np.datetime64("1582-10-14", "us")
_ZERO = np.timedelta64(0, "us")
_FURTHEST = 2.0**62
"""About 146,000 years: half of what 64 bits hold, which leaves room to add the origin."""

#: For each program: a display format, the microseconds in one unit, and what 0 stands for.
_FORMATS: dict[str, list[tuple[str, int, np.datetime64 | np.timedelta64]]] = {
    "Stata": [(r"%-?t?d.*", _DAY, _1960), (r"%-?t[cC].*", 1000, _1960)],
    "SAS": [
        (
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|MONYY|YYMON"
            r"|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE[LMSW]?|EURDF(DE|DD))[\d.]*",
            _DAY,
            _1960,
        ),
        (
            r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|DTMONYY|(E|B|IS)8601D[NTXZ]|NLDATM|EURDFDT)[\d.]*",
            _SECOND,
            _1960,
        ),
        (r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(E|B|IS)8601(TM|TZ|LZ))[\d.]*", _SECOND, _ZERO),
    ],
    "SPSS": [
        (r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", _SECOND, _1582),
        (r"[DM]?TIME[\d.]*", _SECOND, _ZERO),
    ],
}
_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
# The first moment after each leap second, which Stata's %tC counts.
_LEAPS = np.sort(
    np.array(
        [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
        + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012)]
        + ["2015-07", "2017-01"],
        "datetime64[us]",
    )
)


def as_dates(values: np.ndarray, program: str, display: str) -> np.ndarray | None:
    """Dates or durations, or None if the display format is for numbers, as a %ty year is.

    Raises `OverflowError` for a value that no calendar holds.
    """
    if program == "Stata" and (period := re.match(r"%-?t?([wmqh])", display)):
        return _period_starts(values, _PERIODS_A_YEAR[period[1]])
    display = display if program == "Stata" else display.upper()
    for pattern, unit, zero in _FORMATS[program]:
        if re.fullmatch(pattern, display):
            dates = _counted(values, unit) + zero
            if re.match("%-?tC", display):
                second = np.timedelta64(1, "s")
                counted = _LEAPS + np.arange(1, len(_LEAPS) + 1) * second
                dates -= np.searchsorted(counted, dates, side="right") * second
            return dates
    return None


def _counted(values: np.ndarray, unit: int) -> np.ndarray:
    if (np.abs(values) > _FURTHEST / unit).any():
        raise OverflowError
    part, whole = np.modf(np.nan_to_num(values))
    counts = whole.astype(np.int64) * unit + np.round(part * unit).astype(np.int64)
    return np.where(np.isnan(values), np.timedelta64("NaT", "us"), counts.astype("m8[us]"))


def _period_starts(values: np.ndarray, a_year: int) -> np.ndarray:
    if (np.abs(values) > a_year * _FURTHEST / (366 * _DAY)).any():
        raise OverflowError
    years, within = np.divmod(np.floor(np.nan_to_num(values)).astype(np.int64), a_year)
    starts = np.datetime64("1960", "Y") + years.astype("m8[Y]")
    later = within.astype("m8[W]") if a_year == 52 else (within * 12 // a_year).astype("m8[M]")
    dates = (starts.astype("M8[D]") if a_year == 52 else starts) + later
    return np.where(np.isnan(values), np.datetime64("NaT", "us"), dates.astype("M8[us]"))
