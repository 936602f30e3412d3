"""One sheet of an Excel workbook as a grid of cells."""

from __future__ import annotations

import datetime
import io
import warnings
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data.cells import Notation, tidy
from bayescure.data.grid import Grid
from bayescure.errors import DataError, listing, suggest


def read_sheet(raw: bytes, *, name: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """The cells of the chosen sheet, or of the only one with content."""
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        # It warns of styles and validation rules that it would lose on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as book:
            page = _choose(book.worksheets, sheet, name)
            rows, valueless = _values(page)
        if valueless:
            with closing(load_workbook(io.BytesIO(raw), read_only=True)) as book:
                _refuse_uncomputed(book[page.title], valueless, name)

    stored: dict[str, Any] = {}
    cells = np.full((len(rows), max(map(len, rows.values()), default=0)), "", dtype=object)
    for at, values in enumerate(rows.values()):
        cells[at, : len(values)] = [_spell(value, stored) for value in values]
    index = pd.Index(list(rows), name="row")
    return Grid(f"sheet {page.title!r} of {name}", cells, index, Notation(decimal, stored=stored))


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
                f"sheet={filled[0].title!r}, or save it as a file of its own."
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


def _values(page: Any) -> tuple[dict[int, list[Any]], set[str]]:
    """The filled rows by number, and the cells that exist but hold no value."""
    rows, valueless = {}, set()
    for number, row in enumerate(page.iter_rows(), start=1):
        values = [cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        if values:
            rows[number] = values
        # A formula that computed "" has the type "str", and is rightly missing.
        valueless |= {
            cell.coordinate
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
    return rows, valueless


def _refuse_uncomputed(page: Any, valueless: set[str], name: str) -> None:
    page.reset_dimensions()
    for row in page.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise DataError(
                    f"Cell {cell.coordinate} of {name} holds a formula with no saved result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _spell(value: Any, stored: dict[str, Any]) -> str:
    """A cell as text, noting the values that need no guess about notation."""
    if value is None:
        return ""
    text = tidy(str(value))
    if isinstance(value, float | datetime.date):
        stored[text] = value
    return text
