"""A life table's bands of age and of calendar year."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.errors import DataError, DataWarning, emit, listing

_BAND = re.compile(r"(?:(<|under|less than)\s*)?(\d+(?:\.\d+)?)(?:\s*(?:[-–—]|to)\s*(\d+))?\D*")
_WIDEST_PERIOD = 10
"""In years. The Human Mortality Database's widest periods are decades; a wider step is a gap."""


def read_ages(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Where the bands start, and each row's band."""
    remedy = "The bands must neither overlap nor leave gaps."
    ages, band = np.unique(_starts(column, remedy), return_inverse=True)
    # A plain age stands for the band up to the next, and a fine table's do not narrow again.
    widths = np.diff(ages)
    for k in np.flatnonzero(widths[:-1] > widths[1:] + 1e-9):
        if k and len(ages) >= 10 and _is_plain(column, ages[k]):
            raise DataError(
                f"The life table has no rows between ages {ages[k]:g} and {ages[k + 1]:g}. Add "
                f"them; or, if one rate holds throughout, write {ages[k]:g}-{ages[k + 1] - 1:g}."
            )
    return ages, band


def read_years(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """As `read_ages`. Evenly spaced plain years, such as 1990, 1995, 2000, are bands."""
    remedy = (
        "The bands must neither overlap nor leave gaps. For periods that overlap, write each "
        "one's middle year."
    )
    years, band = np.unique(_starts(column, remedy), return_inverse=True)
    widths = np.diff(years)
    gaps = [
        f"{years[k]:g}-{years[k + 1] - 1:g}"
        for k in np.flatnonzero(widths > widths.min(initial=_WIDEST_PERIOD))
        if _is_plain(column, years[k])
    ]
    if gaps:
        emit(
            DataWarning(
                f"The life table skips years, so one year's rates are used throughout "
                f"{listing(gaps, 4)}. If mortality fell meanwhile, it is overstated. Add the "
                f"missing years; or, if those rates do hold, write the year as {gaps[0]}.",
                see=Section.LIFE_TABLE,
            )
        )
    return years, band


def ends_open(column: pd.Series) -> bool:
    """Whether an age is written as a band without an end, such as 85+."""
    return bool(column.astype(str).str.contains(r"\+|over|older|more", case=False).any())


def _is_plain(column: pd.Series, start: float) -> bool:
    """Whether the band that starts here is written as one number."""
    return bool((pd.to_numeric(column.drop_duplicates().astype(str), "coerce") == start).any())


def _starts(column: pd.Series, overlap_remedy: str) -> np.ndarray:
    """Where each row's band starts, from cells such as 5, "1-4", "<1" and "110+"."""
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
                f"starts at {later[0]:g}. {overlap_remedy}"
            )
    return starts
