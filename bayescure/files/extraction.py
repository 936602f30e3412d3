"""From a grid of cells to the typed table that it holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.column_types import parse_columns
from bayescure.files.grid import Grid
from bayescure.files.header_row import check_single_header, find_header
from bayescure.files.headings import headed_names
from bayescure.files.quotations import warn_quoting
from bayescure.files.summary_rows import check_summaries


def extract_table(grid: Grid) -> pd.DataFrame:
    """The typed table that a grid holds."""
    if not (kept := grid.filled.any(axis=1)).all():
        grid = grid.take(kept)
    if not len(grid.index):
        raise DataError(f"{grid.name} is empty. Export the data again.")
    top = find_header(grid)
    table = grid.take(slice(top, None))
    header, body = table.row(0), table.take(slice(1, None))
    if not len(body.index):
        raise DataError(
            f"{table.place(0)} ({table.quote(0)}) has no rows of data below it. "
            "Export the data again."
        )
    _check_widths(table)
    check_single_header(header, body)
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
    check_summaries(body, frame)
    frame.attrs["file"] = grid.name
    if grid.sheet is not None:
        frame.attrs["sheet"] = grid.sheet
    if headed:
        emit(
            DataWarning(
                f"{table.place(0)} repeats its names, so the headings above them were added: "
                f"{listing(headed.values(), 16)}.",
                see=Section.FILES,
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
    fields = "1 field" if found == 1 else f"{found} fields"
    raise DataError(
        f"{table.place(row)} ({table.quote(row)}) has {fields}, but "
        f"the header has {expected}. {remedy}"
    )
