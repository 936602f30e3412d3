"""Refusing rows of totals, and footers, which are not subjects."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayescure.errors import DataError
from bayescure.files.cell_arrays import truths
from bayescure.files.cells import is_word
from bayescure.files.grid import SAMPLE, Grid, number_columns

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|totale|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計"
    r"|mean|average|median|count|overall)(?: ?\(.*\))? ?:?",
    re.IGNORECASE,
)


def check_summaries(body: Grid, frame: pd.DataFrame) -> None:
    """A row of totals would otherwise pass for a subject with a very long follow-up."""
    row = _labelled_summary(body)
    if row is None and (_ends_in_sums(body, frame) or _ends_in_note(body)):
        row = len(frame) - 1
    if row is not None:
        raise DataError(
            f"{body.place(row)} ({body.quote(row)}) looks like a total or a footer, not data. "
            "Delete it, so that each row is one subject."
        )


def _labelled_summary(body: Grid) -> int | None:
    blank_so_far = np.ones(len(body.index), dtype=bool)
    for column, filled in zip(body.columns, body.filled.T, strict=True):
        leading = blank_so_far & filled
        blank_so_far &= ~filled
        if not leading.any():
            continue
        # Digits and signs sort before letters, so this spares the pattern a column of numbers.
        found = leading & truths(pc.greater_equal(column, "A"))
        whole = f"^(?:{_SUMMARY.pattern})$"
        if found.any():
            found &= truths(pc.match_substring_regex(column, whole, ignore_case=True))
        if not found.any():
            continue
        others = column.filter(filled & ~found)
        # Among categories, "total" is one more of them (a total resection); among numbers
        # or identifiers it is not.
        identifiers = len(others) >= 5 and len(others.unique()) == len(others)
        if identifiers or number_columns([others])[0]:
            return int(found.argmax())
    return None


def _ends_in_sums(body: Grid, frame: pd.DataFrame) -> bool:
    last = [cell for cell in body.row(-1) if cell]
    labelled = any(map(_SUMMARY.fullmatch, last))
    # In a handful of rows, a value is the sum of the others by chance.
    if len(frame) < (3 if labelled else 6):
        return False
    # A word such as "average" may be a category, but not in the last row alone.
    labelled = labelled and not any(
        truths(pc.equal(body.columns[at][:-1], cell)).any()
        for at, cell in enumerate(body.row(-1))
        if _SUMMARY.fullmatch(cell)
    )
    sums = 0
    for values in (column.to_numpy() for _, column in frame.items() if column.dtype.kind in "if"):
        above, final = values[:-1], values[-1]
        if (above > 1.01 * final).any() and not labelled:
            continue
        above = above[~np.isnan(above)]
        if np.isfinite(final) and (above > 0).sum() > 1 and not (above < 0).any():
            sums += bool(np.isclose(above.sum(), final, rtol=1e-3, atol=0))
            if labelled and final != round(final) and not (above == final).any():
                sums += bool(np.isclose(above.mean(), final, rtol=1e-3, atol=0))
    alone = len(last) == 1 and frame.shape[1] > 1
    return sums >= (1 if labelled or alone else 2)


def _ends_in_note(body: Grid) -> bool:
    last = np.flatnonzero(body.filled[-1])
    if len(last) != 1 or len(body.index) < 2 or body.filled[-2].sum() < 2:
        return False
    cell, above = body.row(-1)[last[0]], body.columns[last[0]][:-1]
    prose = " " in cell and not any(" " in other for other in above[:SAMPLE].to_pylist())
    return is_word(cell) and (prose or bool(number_columns([above])[0]))
