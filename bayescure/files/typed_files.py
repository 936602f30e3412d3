"""Tables whose columns carry their own names and types, which are believed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files import cells
from bayescure.files.arrow import from_arrow, sort_undeclared_levels
from bayescure.files.column_types import parse_columns
from bayescure.files.written_columns import Notation

Labels = Mapping[str, Mapping[Any, str]]


def read_parquet(path: Path) -> tuple[pd.DataFrame, Labels]:
    from pyarrow import parquet

    with path.open("rb") as file:
        # In nanoseconds, an early or late INT96 timestamp would wrap round in silence.
        source = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
        table = source.read()
    frame = from_arrow(table)
    # pandas and R write a factor's levels in their declared order. Polars has none to write.
    marks = [key for field in table.schema for key in field.metadata or ()]
    if "Polars" in (source.metadata.created_by or "") or any(b"_PL_CAT" in key for key in marks):
        frame = sort_undeclared_levels(frame)
    # A named index is data, such as the subject's identifier.
    named = [level for level in frame.index.names if level is not None and level not in frame]
    return (frame.reset_index(named) if named else frame), {}


def as_plain_table(
    frame: pd.DataFrame, labels: Labels, *, name: str, decimal: str | None
) -> pd.DataFrame:
    """The table with its numbers as a clean CSV file would give them, and its text as text."""
    if frame.empty:
        raise DataError(f"{name} has no rows of data. Export the data again.")
    names = [cells.tidy(str(label)) for label in frame.columns]
    index = pd.RangeIndex(1, len(frame) + 1, name="record")
    frame = frame.set_axis(names, axis=1).set_axis(index)
    for at in range(len(names)):
        column = frame.iloc[:, at]
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind == "string":
            frame.isetitem(at, _as_text(column, name, decimal))
        elif kind in ("floating", "decimal") or (kind == "integer" and column.dtype.itemsize < 8):
            # One-byte integers would overflow in a formula such as I(age**2).
            frame.isetitem(at, cells.whole_if_possible(_as_double(column)))
    frame.attrs = {}
    if labels:
        frame.attrs["value_labels"] = {label: dict(codes) for label, codes in labels.items()}
        emit(
            DataWarning(
                f"The labelled columns of {name} ({listing(labels)}) were read as their codes; "
                "the labels are in .attrs['value_labels']. In a formula, write C(name) for "
                "codes that are categories rather than amounts.",
                see=Section.FILES,
            )
        )
    return frame


def _as_text(column: pd.Series, name: str, decimal: str | None) -> Any:
    """Tidy text, missing only where blank; categorical if a model might take it for numbers."""
    codes, found = pd.factorize(column.to_numpy(dtype=object, na_value=""))
    distinct = np.array([cells.tidy(cell) for cell in found], dtype=object)
    numbers = [cell for cell in distinct if cells.is_number(cell)]
    if decimal and any(decimal in cell for cell in numbers):
        text = [(str(column.name), pa.chunked_array([distinct[codes]], pa.large_string()))]
        notation = Notation(decimal)
        parsed = parse_columns(text, column.index, name=name, notation=notation).iloc[:, 0]
        if parsed.dtype.kind in "if":
            emit(
                DataWarning(
                    f"The text column {column.name!r} of {name} was read as numbers, because of "
                    f"the decimal mark {decimal!r}. If it holds codes, omit "
                    f"{syntax.spelt('decimal=', '--decimal')}.",
                    see=Section.FILES,
                )
            )
            return parsed
    if words := [at for at, cell in enumerate(distinct) if cell and cells.is_missing(cell)]:
        emit(
            DataWarning(
                f"{listing(distinct[words])} in the text column {column.name!r} of {name} (first "
                f"in record {column.index[np.argmax(codes == words[0])]}) was kept as text. If "
                "it means missing, leave those cells empty.",
                see=Section.FILES,
            )
        )
    values = np.where(distinct == "", np.nan, distinct)[codes]
    return pd.Categorical(values) if numbers else pd.Series(values, column.index)


def _as_double(column: pd.Series) -> np.ndarray:
    if str(column.dtype).lower() == "float32":
        # Through its shortest spelling, so that 0.1 ties with the 0.1 of a double column.
        return column.to_numpy(dtype=np.float32, na_value=np.nan).astype(str).astype(float)
    return column.to_numpy(dtype=float, na_value=np.nan)
