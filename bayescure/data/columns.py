"""Finding columns in a user's frame and reading them as numbers, events or categories."""

from __future__ import annotations

import datetime
import difflib
import os
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescure.data.date_spellings import looks_like_date
from bayescure.errors import DataError, listing, name_rows, suggest
from bayescure.files.arrow import from_arrow, sort_undeclared_levels

_COMMA = re.compile(r"\s*-?[\d.]*,\d+\s*")


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """View pandas, Polars or Arrow data, or a mapping of columns, as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if hasattr(data, "collect"):
        data = data.collect()
    if isinstance(data, pa.Table | pa.RecordBatch):
        frame = from_arrow(data)
        return frame if data.schema.pandas_metadata else sort_undeclared_levels(frame)
    if hasattr(data, "to_pandas"):
        # Polars marks an Enum, whose order is declared, as ordered.
        polars = type(data).__module__.startswith("polars") and hasattr(data, "columns")
        return sort_undeclared_levels(data.to_pandas()) if polars else data.to_pandas()
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        return pd.DataFrame(data)
    if isinstance(data, dict):
        try:
            scalars = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([data] if scalars else data)
        except ValueError as error:
            raise DataError(f"The columns in {argument} do not form a table: {error}.") from None
    message = f"{argument} must be a DataFrame or a dict of columns, not {type(data).__name__}."
    if isinstance(data, str | os.PathLike):
        message += " To read a file, use bayescure.read_table(path)."
    raise DataError(message)


def _folded(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name)).strip().casefold()


def find(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame.iloc[:, position(frame, name)].rename(name)


def has(frame: pd.DataFrame, name: str) -> bool:
    return any(_folded(column) == _folded(name) for column in frame.columns)


def resembling(frame: pd.DataFrame, name: str) -> list[str]:
    return difflib.get_close_matches(name, [*map(str, frame.columns)], n=1, cutoff=0.85)


def position(frame: pd.DataFrame, name: str) -> int:
    """The column of that name, or else the only one that differs from it in case alone."""
    places = [i for i, column in enumerate(frame.columns) if str(column) == name]
    places = places or [i for i, c in enumerate(frame.columns) if _folded(c) == _folded(name)]
    if not places:
        raise DataError(f"There is no column {name!r}. {suggest(name, frame.columns)}")
    if len(places) > 1:
        raise DataError(
            f"The name {name!r} matches {len(places)} columns "
            f"({listing(frame.columns[places])}; columns {listing(at + 1 for at in places)} from "
            "the left). Rename or remove all but one."
        )
    return places[0]


def refuse(column: pd.Series, bad: Any, problem: str, remedy: str) -> None:
    """Raise a `DataError` that names the column, the ``bad`` rows and the remedy."""
    bad = np.asarray(bad)
    if bad.any():
        raise DataError(
            f"Column {column.name!r} {problem} in {name_rows(column.index[bad])}. {remedy}"
        )


def plain(column: pd.Series) -> pd.Series:
    """Reduce any dtype to floats, or to objects with ``None`` for a missing or blank cell."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name)
    if column.dtype.kind in "mM":  # Python's own dates stop at the year 9999.
        _refuse_dates(column.name, column.dropna().to_numpy()[:1])
    cells = column.astype(object).to_numpy(copy=True)
    cells[pd.isna(cells)] = None
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        raise DataError(f"Column {column.name!r} holds lists or the like, not values.") from None
    _refuse_dates(column.name, distinct)
    blank = [i for i, cell in enumerate(distinct) if isinstance(cell, str) and not cell.strip()]
    cells[np.isin(codes, blank)] = None
    return pd.Series(cells, column.index, dtype=object, name=column.name)


def _refuse_dates(name: Any, cells: Any) -> None:
    if any(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in cells):
        raise DataError(
            f"Column {name!r} holds time spans without a unit. Turn them into numbers, "
            f"e.g. data[{name!r}] / pd.Timedelta(days=1)."
        )
    dated = (datetime.date, datetime.time, np.datetime64, pd.Period)
    if any(isinstance(cell, dated) for cell in cells) or (
        len(cells) and all(isinstance(c, str) and looks_like_date(c.strip()) for c in cells)
    ):
        raise DataError(
            f"Column {name!r} holds dates where durations or numbers are needed. Subtract each "
            "subject's start date, e.g. (data['end'] - data['start']).dt.days."
        )


def parse_numbers(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """A `plain` column as floats, and which of its filled cells are not numbers."""
    if column.dtype.kind == "f":
        return column, np.zeros(len(column), dtype=bool)
    codes, distinct = pd.factorize(column.to_numpy())
    values = np.array([*map(_number, distinct), np.nan])[codes]
    return pd.Series(values, column.index, name=column.name), np.isnan(values) & (codes >= 0)


def _number(cell: Any) -> float:
    try:
        # float() would read the label "1_2" as twelve.
        return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError):
        return np.nan


def looks_numeric(column: pd.Series) -> bool:
    """Whether a `plain` column is numbers, perhaps spoilt by stray cells or decimal commas."""
    if column.dtype.kind == "f":
        return True
    counts = column.value_counts()
    cells = (cell.replace(",", ".") if isinstance(cell, str) else cell for cell in counts.index)
    numeric = ~np.isnan([_number(cell) for cell in cells])
    return bool(counts[numeric].sum() >= counts.sum() / 2 or numeric.sum() > 20)


def numbers(column: pd.Series, alternative: str = "") -> pd.Series:
    """The column as floats, refusing any cell that is not a number."""
    column = plain(column)
    values, stray = parse_numbers(column)
    commas = (
        stray & np.array([bool(_COMMA.fullmatch(str(c))) for c in column]) if stray.any() else stray
    )
    if commas.any() and (commas == stray).all():
        remedy = "Read the file with bayescure.read_table, or with decimal=','."
        refuse(column, commas, f"has commas in its numbers ({listing(column[commas], 2)})", remedy)
    stray = stray & ~commas
    refuse(
        column,
        stray,
        f"should hold numbers but has text ({listing(pd.unique(column[stray]), 3)})",
        f"Correct those cells or leave them empty{alternative}.",
    )
    return values


def label(cell: Any) -> Any:
    """A category as a JSON value, the same whether it was stored as 1, 1.0 or a NumPy scalar."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell if isinstance(cell, str | int | float) else str(cell)
