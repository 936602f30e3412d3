"""A column that is not numbers, as flags, dates or clean text."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayescure._manual import Section
from bayescure.errors import DataWarning, emit, listing
from bayescure.files.cell_arrays import having, missing_among, text_or_missing
from bayescure.files.cells import (
    ANY_MISSING,
    INFINITE,
    MISSING_SIGNS,
    NUMBER,
    is_missing,
    is_number,
)
from bayescure.files.quotations import warn_quoting
from bayescure.files.written_columns import WrittenColumn

_TWO_VALUED = {"true", "false", "yes", "no", "y", "n", "t", "f"}
_LONGEST_MISSING = max(map(len, ANY_MISSING))


def parse_text(column: WrittenColumn) -> Any:
    """True and false become flags, and a workbook's stored dates become dates."""
    if _is_ordinary_text(column):
        return text_or_missing(column.cells, missing_among(column.cells))
    missing = missing_among(column.encoded.dictionary)
    levels = column.distinct[~missing]
    if all(cell.lower() in ("true", "false") for cell in levels):
        flags = np.array([cell.lower() == "true" for cell in column.distinct])[column.codes]
        return pd.arrays.BooleanArray(flags, missing[column.codes]) if missing.any() else flags
    if all(hasattr(column.notation.stored.get(cell), "year") for cell in levels):
        dates = [column.notation.stored.get(cell) for cell in column.distinct]
        # Nanoseconds, the default of pandas 2, reach only from 1677 to 2262.
        return np.array(dates, "datetime64[us]")[column.codes]
    words = [
        at for at in np.flatnonzero(missing) if column.distinct[at].lower() not in MISSING_SIGNS
    ]
    if 2 * sum(map(is_number, levels)) >= len(levels):
        _name_stray_among_commas(column, missing)
    elif words and not all(cell.lower() in _TWO_VALUED for cell in levels):
        _judge_words(column, words, levels, missing)
    return text_or_missing(column.cells, missing[column.codes])


def _is_ordinary_text(column: WrittenColumn) -> bool:
    """Whether there is nothing to judge, so that a million identifiers need no second look."""
    first = (cell for cell in column.first_cells if not is_missing(cell))
    if column.notation.stored or all(cell.lower() in ("true", "false") for cell in first):
        return False
    for chunk in column.cells.chunks:
        short = chunk.filter(pc.less_equal(pc.binary_length(chunk), _LONGEST_MISSING)).unique()
        words = short.filter(missing_among(short)).to_pylist()
        commas = chunk.filter(having(chunk, ",")).to_pylist()
        if any(word.lower() not in MISSING_SIGNS for word in words) or any(map(is_number, commas)):
            return False
    return True


def _name_stray_among_commas(column: WrittenColumn, missing: np.ndarray) -> None:
    """Left as text, 1,5 no longer looks like a number, so only here is the culprit known."""
    filled = np.flatnonzero(~missing)
    fitting = {at for at in filled if NUMBER[","].fullmatch(column.distinct[at])}
    commas = sum("," in column.distinct[at] for at in fitting)
    others = [at for at in filled if at not in fitting]
    strays = [at for at in others if not INFINITE.fullmatch(column.distinct[at])]
    if strays and commas > len(strays):
        warn_quoting(
            f"Column {column.label!r} of {column.file} holds numbers with decimal commas, "
            "but was left as text because of ",
            repr(column.distinct[strays[0]]),
            f" on {column.place(strays[0])}. Correct that cell before using the column.",
        )


def _judge_words(
    column: WrittenColumn, words: list[Any], levels: np.ndarray, missing: np.ndarray
) -> None:
    """Among categories, NA may be R's missing value or North America: say which was taken."""
    if all(re.fullmatch("[A-Z]{2}", cell) for cell in levels):
        for position in [at for at in words if column.distinct[at] == "NA"]:
            missing[position] = False
            words.remove(position)
            warn_quoting(
                f"'NA' in column {column.label!r} of {column.file} ({column.place(position)}) "
                "was kept as a category, like ",
                listing(levels, 3),
                ". If it means missing, leave those cells empty.",
            )
    if words:
        emit(
            DataWarning(
                f"{listing(column.distinct[words])} in the text column {column.label!r} of "
                f"{column.file} (first on {column.place(words[0])}) was read as missing. If it "
                "is a category, give it another name.",
                see=Section.FILES,
            )
        )
