"""Errors in a table that are valid data on their face: sentinels, stacking, bound columns."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.errors import CureWarning, DataWarning, listing, name_rows

_SENTINEL = re.compile(r"9+\.?9*[5-9]|8+\.?8+|7+\.?7+")
_SUBJECT = re.compile(
    r"id|subject|patient|participant"
    r"|(u?subj(ect)?|pat(ient)?|pt|participant|person|record|case)[\W_]*(id|no|nr|num|number)",
    re.IGNORECASE,
)
_NOT_EMPTY_BY_CHANCE = 7
"""A cell that is expected to hold this many rows is empty by chance under once in 1,000 times."""


def sentinel_warnings(column: pd.Series) -> list[CureWarning]:
    """Times so far beyond the rest that they must stand for "missing" or "never"."""
    values = column.to_numpy()
    rest = values[np.isfinite(values)]
    top: list[float] = []
    while len(top) < 4 and len(rest):  # A file may have several codes: 997, 998 and 999.
        top.append(rest.max())
        rest = rest[rest < top[-1]]
    for value, below in pairwise(top):
        far = np.isfinite(values) & (values >= value)
        coded = value >= 77 and _SENTINEL.fullmatch(f"{value:.12g}")
        # A heavy tail has lone outliers, but does not repeat them.
        factor = 1.5 if coded else 20 if (values == value).sum() > 1 else 1000
        if value > factor * below > 0 and len(np.unique(values[values < value][:5000])) >= 5:
            shown = f"{value:g} or more" if value < top[0] else f"{value:g}"
            message = (
                f"Column {column.name!r} is {shown} in "
                f"{name_rows(column.index[far])}, and otherwise at most {below:g}. If that is a "
                "code for a missing time or for no event, make those cells empty, or give the last "
                "time at which the subject was seen."
            )
            return [DataWarning(message, see=Section.RECORDING)]
    return []


def stacking_warnings(frame: pd.DataFrame, analysed: np.ndarray) -> list[CureWarning]:
    """Repeats in a subject's ID, unless another ID column tells the rows apart."""
    found: list[CureWarning] = []
    for place, name in enumerate(frame.columns):
        if not _SUBJECT.fullmatch(str(name).strip()):
            continue
        column = frame.iloc[analysed, place].dropna()
        column = column if column.dtype != object else column.astype(str)
        distinct = column.nunique()
        if distinct == analysed.sum():
            return []
        if len(column) > distinct >= max(10, len(column) / 100):
            endpoints = [c for c in frame.columns if str(c).upper() in ("PARAMCD", "PARAM")]
            choose = f"one value of {endpoints[0]!r}" if endpoints else "one endpoint or visit"
            found.append(
                DataWarning(
                    f"Column {name!r} has {distinct:,} subjects in {len(column):,} rows (repeated: "
                    f"{listing(column[column.duplicated()].unique(), 3)}). Each row is analysed as "
                    f"a different subject. Keep one row a subject, such as those of {choose}. If "
                    f"they are periods of one follow-up, give {syntax.outcome(id=name)}; if they "
                    "are different subjects, drop that column.",
                    see=Section.RECORDING,
                )
            )
    for place in (i for i, name in enumerate(frame.columns) if str(name).upper() == "PARAMCD"):
        if len(codes := frame.iloc[analysed, place].dropna().unique()) > 1:
            message = (
                f"Column 'PARAMCD' holds several endpoints ({listing(codes)}). Keep one's rows."
            )
            found.append(DataWarning(message, see=Section.RECORDING))
    return found[:1]


def bound_columns(covariates: pd.DataFrame, name: str) -> list[CureWarning]:
    """Columns that cannot stay as they are while ``name`` changes: its dummies, or its powers."""
    numbers = covariates.select_dtypes(float).iloc[:: len(covariates) // 20_000 + 1]
    if name not in numbers:
        return []
    others = numbers.drop(columns=name)
    bound = [other for other, column in others.items() if _are_bound(numbers[name], column)]
    message = (
        f"The contrast changes {name!r} and leaves {listing(bound)}, which it is bound to in the "
        "data, so it describes subjects who cannot exist. Code dummies as one categorical column, "
        "and write any power in the formula."
    )
    return [DataWarning(message, see=Section.STANDARDISING)] if bound else []


def _are_bound(first: pd.Series, second: pd.Series) -> bool:
    """Two flags of which some combination never occurs, or amounts in the same or reverse order."""
    if first.nunique() == second.nunique() == 2:
        cells = pd.crosstab(first.to_numpy(), second.to_numpy()).to_numpy()
        expected = np.outer(cells.sum(axis=1), cells.sum(axis=0)) / cells.sum()
        return bool((expected[cells == 0] > _NOT_EMPTY_BY_CHANCE).any())
    if 2 < first.nunique() == second.nunique():
        return bool(abs(first.corr(second, method="spearman")) > 1 - 1e-9)
    return False
