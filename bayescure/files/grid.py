"""Find the table in a grid of cells: its header, its rows, and what does not belong."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.cell_arrays import truths
from bayescure.files.cells import is_missing, is_number
from bayescure.files.column_types import Notation, parse_columns
from bayescure.files.headings import headed_names
from bayescure.files.quotations import warn_quoting

_SAMPLE, _LONGEST_TITLE = 200, 20
_SUMMARY = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|totale|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計"
    r"|mean|average|median|count|overall)(?: ?\(.*\))? ?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Grid:
    """A file's rows, before any is known to be the header."""

    name: str
    #: Tidy strings, one for each label of ``index``; short rows are padded with "".
    columns: Sequence[pa.ChunkedArray]
    #: The cells that are not empty, by row and column.
    filled: np.ndarray
    index: pd.Index
    notation: Notation
    #: Fields in each row before padding. A workbook's rows cannot be ragged, and have none.
    widths: np.ndarray | None = None
    #: The cells that a workbook stores as text, by row and column.
    texts: np.ndarray | None = None
    #: The name of a workbook's sheet.
    sheet: str | None = None

    @classmethod
    def of(
        cls,
        name: str,
        columns: Sequence[pa.ChunkedArray],
        index: pd.Index,
        notation: Notation,
        widths: np.ndarray | None = None,
        texts: np.ndarray | None = None,
    ) -> Grid:
        filled = np.empty((len(index), len(columns)), dtype=bool, order="F")
        for at, column in enumerate(columns):
            lengths = pc.binary_length(column)
            filled[:, at] = pc.min(lengths).as_py() or lengths.to_numpy()
        return cls(name, columns, filled, index, notation, widths, texts)

    def take(self, rows: np.ndarray | slice) -> Grid:
        """Some rows, by a slice or a mask."""
        return replace(
            self,
            columns=[c[rows] if isinstance(rows, slice) else c.filter(rows) for c in self.columns],
            filled=self.filled[rows],
            index=self.index[rows],
            widths=None if self.widths is None else self.widths[rows],
            texts=None if self.texts is None else self.texts[rows],
        )

    def row(self, row: int | np.integer) -> np.ndarray:
        return np.array([column[int(row)].as_py() for column in self.columns], dtype=object)

    def place(self, row: int | np.integer) -> str:
        return f"{str(self.index.name).capitalize()} {self.index[row]} of {self.name}"

    def quote(self, row: int | np.integer) -> str:
        return listing((cell[:40] for cell in self.row(row) if cell), 4)


def as_columns(cells: np.ndarray) -> list[pa.ChunkedArray]:
    """A matrix of strings as a grid holds it."""
    return [pa.chunked_array([column], pa.large_string()) for column in cells.T]


def extract_table(grid: Grid) -> pd.DataFrame:
    """The typed table that a grid holds."""
    if not (kept := grid.filled.any(axis=1)).all():
        grid = grid.take(kept)
    if not len(grid.index):
        raise DataError(f"{grid.name} is empty. Export the data again.")
    top = _find_header(grid)
    table = grid.take(slice(top, None))
    header, body = table.row(0), table.take(slice(1, None))
    if not len(body.index):
        raise DataError(
            f"{table.place(0)} ({table.quote(0)}) has no rows of data below it. "
            "Export the data again."
        )
    _check_widths(table)
    _check_single_header(header, body)
    used = np.flatnonzero((header != "") | body.filled.any(axis=0)).tolist()
    headed = headed_names(list(header), list(grid.row(top - 1))) if top else {}
    names = [" ".join(headed.get(at, header[at]).split()) or f"column {at + 1}" for at in used]
    frame = parse_columns(
        [(label, body.columns[at]) for label, at in zip(names, used, strict=True)],
        body.index,
        name=grid.name,
        notation=grid.notation,
        typed_as_text=() if body.texts is None else _text_columns(body.texts, body.filled, used),
    )
    _check_summaries(body, frame)
    frame.attrs["file"] = grid.name
    if grid.sheet is not None:
        frame.attrs["sheet"] = grid.sheet
    if headed:
        emit(
            DataWarning(
                f"{table.place(0)} repeats its names, so the headings above them were added: "
                f"{listing(headed.values(), 16)}."
            )
        )
    if top:
        lines = [" ".join(filter(None, grid.row(row))) for row in range(top)]
        frame.attrs["title"] = "\n".join(lines)
        warn_quoting(
            f"{table.place(0)} was taken as the header, and the text above it was skipped "
            f"({grid.index.name} {grid.index[0]}: ",
            repr(lines[0][:80]),
            f", and {top - 1} more)." if top > 1 else ").",
        )
    return frame


def _text_columns(texts: np.ndarray, filled: np.ndarray, used: list[int]) -> list[int]:
    return np.flatnonzero((texts == filled).all(axis=0)[used]).tolist()


def _number_columns(columns: Sequence[pa.ChunkedArray], skip: int = 0) -> np.ndarray:
    """Which columns hold mostly numbers, going by their first rows."""
    samples = (column[skip : skip + _SAMPLE].to_pylist() for column in columns)
    present = ([cell for cell in sample if not is_missing(cell)] for sample in samples)
    return np.array([2 * sum(map(is_number, cells)) > len(cells) for cells in present])


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _find_header(grid: Grid) -> int:
    """The first row with a name for every column that is usually filled."""
    filled = grid.filled[:_SAMPLE]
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
    if top == 0 and any(map(_is_word, row[_number_columns(grid.columns, skip=1)])):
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
    numbers = _number_columns(grid.columns, skip=min(len(grid.index), _SAMPLE) // 2)
    for row in np.flatnonzero(covers)[:_LONGEST_TITLE]:
        cells = grid.row(row)
        words_over_numbers = [_is_word(cell) for cell in cells[numbers]]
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


def _check_widths(table: Grid) -> None:
    """Even one extra empty field is refused: a stray separator may have shifted the row."""
    if table.widths is None:
        return
    expected, widths = int(table.widths[0]), table.widths[1:]
    named = np.flatnonzero(table.filled[0])[-1] + 1
    # A separator may end every row but the header, or the header alone.
    if (widths == widths[0]).all() and widths[0] >= named:
        wrong = table.filled[1:, expected:].any(axis=1)
    else:
        wrong = widths != expected
    if not wrong.any():
        return
    row = int(np.argmax(wrong)) + 1
    found = int(table.widths[row])
    if found > expected:
        remedy = f"Put quotes around any value that holds {table.notation.separator!r}."
    elif row == len(widths):
        remedy = "If the file was cut short, export it again; if this is a footer, delete it."
    else:
        remedy = "Give it a field for every column, empty where missing, or delete it."
    raise DataError(
        f"{table.place(row)} ({table.quote(row)}) has {found} field{'s' * (found != 1)}, but "
        f"the header has {expected}. {remedy}"
    )


def _check_single_header(header: np.ndarray, body: Grid) -> None:
    under = body.row(0)[_number_columns(body.columns, skip=1)]
    if sum(map(_is_word, under)) > 1 and not any(map(is_number, under)):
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


def _check_summaries(body: Grid, frame: pd.DataFrame) -> None:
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
        if identifiers or _number_columns([others])[0]:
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
    prose = " " in cell and not any(" " in other for other in above[:_SAMPLE].to_pylist())
    return _is_word(cell) and (prose or bool(_number_columns([above])[0]))
