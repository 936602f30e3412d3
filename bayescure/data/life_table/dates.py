"""The subjects' dates at time 0, as a life table matches them: in days since 1970."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.written_dates import read_days

YEAR = 365.241
"""In days, as in R's rate tables, so that expected survival agrees with theirs."""
YEARS_IN = {"years": 1.0, "months": 1 / 12, "weeks": 7 / YEAR, "days": 1 / YEAR}
_FIRST_YEAR, _LAST_YEAR = 1700, 2300
"""Wide enough for any life table. Counts of days, and numbers such as 19940325, fall outside."""


def new_years(years: Any) -> np.ndarray:
    return (np.asarray(years, dtype=int) - 1970).astype("M8[Y]").astype("M8[D]").astype(float)


def read_dates(column: pd.Series, date_format: str | None, day_first: bool | None) -> np.ndarray:
    """From dates, text or calendar years. An empty cell gives NaN."""
    if column.dtype.kind in "iuf":
        years = column.to_numpy(float, na_value=np.nan)
        outside = (years < _FIRST_YEAR) | (years > _LAST_YEAR)
        if not (outside.any() and date_format):
            remedy = (
                "Give dates or calendar years. For numbers such as 19940325, set "
                "date_format='%Y%m%d'. For counts of days, format the column as dates before "
                "exporting it, or use pd.to_datetime(column, unit='D', origin=...) with "
                "'1899-12-30' for Excel's and '1960-01-01' for Stata's or SAS's."
            )
            columns.refuse(column, outside, "is not a date or year", remedy)
            whole, share = np.divmod(np.nan_to_num(years), 1)
            days = new_years(whole) + np.where(share == 0, 0.5, share) * YEAR
            return np.where(np.isnan(years), np.nan, days)
    days = read_days(column, date_format, day_first)
    too_late = days >= new_years(_LAST_YEAR + 1)
    columns.refuse(column, too_late, f"is after the year {_LAST_YEAR}", "Correct those cells.")
    return days
