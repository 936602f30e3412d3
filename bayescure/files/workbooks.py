"""One sheet of an Excel workbook as a grid of cells."""

from __future__ import annotations

import datetime
import io
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayescure._process import ignoring
from bayescure.errors import DataError, listing, suggest
from bayescure.files.cells import tidy
from bayescure.files.grid import Grid, as_columns
from bayescure.files.saved_formulas import check_formulas
from bayescure.files.written_columns import Notation


def read_sheet(raw: bytes, *, name: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """The cells of the chosen sheet, or of the only one with content."""
    from openpyxl import load_workbook

    with (
        # It warns of styles and validation rules that it would lose on saving.
        ignoring(UserWarning, module="openpyxl"),
        closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as book,
    ):
        page = _choose(book.worksheets, sheet, name)
        rows = _values(page)
    name = f"sheet {page.title!r} of {name}"
    check_formulas(raw, page.title, rows, name)

    stored: dict[str, Any] = {}
    cells = np.full((len(rows), max(map(len, rows.values()), default=0)), "", dtype=object)
    texts = np.zeros(cells.shape, dtype=bool)
    for at, values in enumerate(rows.values()):
        cells[at, : len(values)] = [_spell(value, stored) for value in values]
        texts[at, : len(values)] = [isinstance(value, str) for value in values]
    index, notation = pd.Index(list(rows), name="row"), Notation(decimal, stored=stored)
    grid = Grid.of(name, as_columns(cells), index, notation, texts=texts & (cells != ""))
    return replace(grid, sheet=page.title)


def _choose(pages: list[Any], sheet: str | int | None, name: str) -> Any:
    for page in pages:
        # Some programs record a wrong extent, which would cut the table short.
        page.reset_dimensions()
    titles = [page.title for page in pages]
    if sheet is None:
        filled = [page for page in pages if _has_content(page)]
        if len(filled) > 1:
            raise DataError(
                f"{name} has several sheets with content "
                f"({listing(page.title for page in filled)}). Choose one, as in "
                f"sheet={max(filled, key=_has_numbers).title!r}, or save it as a file of its own."
            )
        return (filled or pages)[0]
    if isinstance(sheet, int) and 0 <= sheet < len(pages):
        return pages[sheet]
    for page in pages:
        # Excel does not let two titles differ by case alone.
        if isinstance(sheet, str) and page.title.casefold() == sheet.casefold():
            return page
    raise DataError(f"{name} has no sheet {sheet!r}. {suggest(sheet, titles)}")


def _has_content(page: Any) -> bool:
    rows = page.iter_rows(values_only=True)
    return any(value is not None and str(value).strip() for row in rows for value in row)


def _has_numbers(page: Any) -> bool:
    """Near its top. A list of contents or a page of notes has none."""
    rows = islice(page.iter_rows(values_only=True), 30)
    return any(isinstance(value, int | float) for row in rows for value in row)


def _values(page: Any) -> dict[int, list[Any]]:
    """The filled rows, by number."""
    rows = {}
    for number, row in enumerate(page.iter_rows(values_only=True), start=1):
        values = list(row)
        while values and values[-1] is None:
            values.pop()
        if values:
            rows[number] = values
    return rows


def _spell(value: Any, stored: dict[str, Any]) -> str:
    """A cell as text, noting the values that need no guess about notation."""
    if value is None:
        return ""
    text = tidy(str(value))
    if isinstance(value, float | datetime.date):
        stored[text] = value
    return text
