"""Finding the one row of column names, below any title."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from bayescure.errors import DataError
from bayescure.files.cell_arrays import truths
from bayescure.files.cells import is_number, is_word
from bayescure.files.grid import SAMPLE, Grid, number_columns

_LONGEST_TITLE = 20
"""In rows. Published tables have a few; names that stand lower are more likely a second table's."""


def find_header(grid: Grid) -> int:
    """The first row with a name for every column that is usually filled."""
    filled = grid.filled[:SAMPLE]
    # The lower half is clear of a title of any likely length.
    usual = np.flatnonzero(filled[len(filled) // 2 :].mean(axis=0) > 0.5)
    # R and pandas leave the column of row names unnamed.
    needed = usual[1:] if len(usual) > 1 else usual
    covers = filled[:, needed].all(axis=1)
    if len(usual) < 2 and (filled.sum(axis=1) > 1).any():
        covers &= filled.sum(axis=1) > 1
    top = _below_long_title(grid, int(np.argmax(covers)), covers)
    row = grid.row(top)
    if not any(is_number(cell) and not cell.isalpha() for cell in row):
        return top
    # A name may be a number, such as a year, if others are words that stand over numbers.
    if top == 0 and any(map(is_word, row[number_columns(grid.columns, skip=1)])):
        return top
    if top and 2 * filled[top - 1].sum() >= len(usual) and not filled[top - 1, needed].all():
        unnamed = needed[~filled[top - 1, needed]][0] + 1
        raise DataError(
            f"{grid.place(top - 1)} ({grid.quote(top - 1)}) has no name for column {unnamed}. "
            "Name every column (from R, write with row.names = FALSE), and check that no "
            "value holds an unquoted separator, such as a decimal comma."
        )
    raise DataError(
        f"{grid.place(top)} should name the columns, but holds numbers ({grid.quote(top)}). "
        "Put one row of column names above the data."
    )


def _below_long_title(grid: Grid, first: int, covers: np.ndarray) -> int:
    """The header, if the ``first`` row to fill every column is a title that was split as a row is.

    Such a title is longer than the row of names below it, or has an empty line between them.
    """
    numbers = number_columns(grid.columns, skip=min(len(grid.index), SAMPLE) // 2)
    for row in np.flatnonzero(covers)[:_LONGEST_TITLE]:
        cells = grid.row(row)
        words_over_numbers = [is_word(cell) for cell in cells[numbers]]
        if not any(words_over_numbers):
            break  # The data have begun.
        could_be_names = all(words_over_numbers) and not any(map(is_number, cells))
        if row == first or not could_be_names:
            continue
        title_is_longer = grid.widths is not None and grid.filled[first, grid.widths[row] :].any()
        follows_empty_line = grid.index[row] > grid.index[row - 1] + 1
        if (title_is_longer or follows_empty_line) and _is_followed_by_numbers(grid, row, numbers):
            return int(row)
    return first


def _is_followed_by_numbers(grid: Grid, row: int | np.integer, numbers: np.ndarray) -> bool:
    return row + 1 < len(grid.index) and any(map(is_number, grid.row(row + 1)[numbers]))


def check_single_header(header: np.ndarray, body: Grid) -> None:
    under = body.row(0)[number_columns(body.columns, skip=1)]
    if sum(map(is_word, under)) > 1 and not any(map(is_number, under)):
        raise DataError(
            f"{body.place(0)} ({body.quote(0)}) looks like units or a second header, not data. "
            "Keep one row of column names and delete the other."
        )
    repeats = np.ones(len(body.index), dtype=bool)
    for at in np.flatnonzero(header != "").tolist():
        if repeats.any():
            repeats &= truths(pc.equal(body.columns[at], header[at]))
    if repeats.any():
        raise DataError(
            f"{body.place(repeats.argmax())} repeats the header, as when files are joined. "
            "Delete it."
        )
