"""Files whose columns carry their own names and types: Parquet, Stata, SAS and SPSS."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data.cells import Notation, parse_columns, tidy, whole_if_possible
from bayescure.data.grid import check_names
from bayescure.errors import DataError, DataWarning, emit, listing

Labels = Mapping[str, Mapping[Any, str]]


def read_parquet(path: Path) -> tuple[pd.DataFrame, Labels]:
    from pyarrow import parquet

    with path.open("rb") as file:
        table = parquet.ParquetFile(file).read()
    check_names(table.column_names, path.name)
    frame = table.to_pandas()
    # A named index is data, such as the subject's identifier.
    named = [level for level in frame.index.names if level is not None and level not in frame]
    return (frame.reset_index(named) if named else frame), {}


def read_stata(path: Path) -> tuple[pd.DataFrame, Labels]:
    import pyreadstat

    # pandas' reader, unlike pyreadstat's, keeps single precision apart from double.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnicodeWarning)
        frame = pd.read_stata(path, convert_categoricals=False)
    if any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        emit(DataWarning(f"Text in {path.name} is not UTF-8 and was read as Latin-1."))
    _, meta = pyreadstat.read_dta(str(path), metadataonly=True)
    return frame, meta.variable_value_labels


def read_readstat(path: Path, reader: str, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    """A SAS or SPSS file, through the pyreadstat function named ``reader``."""
    import pyreadstat

    # A transport file records no row count; all that shows a cut is its 80-byte blocks.
    if reader == "read_xport" and path.stat().st_size % 80:
        raise DataError(
            f"{path.name} is cut short or is not a SAS transport file. Export it again."
        )
    options: dict[str, Any] = {"encoding": encoding} if encoding and reader != "read_por" else {}
    if reader == "read_sav":
        options["user_missing"] = True
    frame, meta = getattr(pyreadstat, reader)(str(path), **options)
    declared = []
    for label, ranges in (meta.missing_ranges or {}).items():
        column = frame[label]
        coded = np.any([column.between(span["lo"], span["hi"]) for span in ranges], axis=0)
        if coded.any():
            declared.append(f"{listing(column[coded].unique())} in {label!r}")
            frame[label] = column.mask(coded)
    if declared:
        emit(
            DataWarning(
                f"Codes that {path.name} declares as missing were read as missing: "
                f"{'; '.join(declared[:8])}{'; ...' * (len(declared) > 8)}."
            )
        )
    return frame, meta.variable_value_labels


def as_plain_table(
    frame: pd.DataFrame, labels: Labels, *, name: str, decimal: str | None
) -> pd.DataFrame:
    """The table as the same data in a clean CSV file would give it."""
    if frame.empty:
        raise DataError(f"{name} has no rows of data. Export the data again.")
    names = [tidy(str(label)) for label in frame.columns]
    check_names(names, name)
    index = pd.RangeIndex(1, len(frame) + 1, name="record")
    frame = frame.set_axis(names, axis=1).set_axis(index)
    text = {}
    for label in names:
        column = frame[label]
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind == "string":
            cells = column.to_numpy(dtype=object, na_value="")
            text[label] = np.array([tidy(cell) for cell in cells], dtype=object)
        elif kind in ("floating", "decimal"):
            frame[label] = whole_if_possible(_as_double(column))
        elif kind == "integer" and column.dtype.itemsize < 8:
            # Stata's one-byte integers would overflow in a formula such as I(age**2).
            frame[label] = whole_if_possible(_as_double(column))
        elif kind == "date":
            frame[label] = pd.to_datetime(column)
    for label, column in parse_columns(text, index, name=name, notation=Notation(decimal)).items():
        frame[label] = column
    frame.attrs = {}
    if labels:
        frame.attrs["value_labels"] = {label: dict(codes) for label, codes in labels.items()}
        emit(
            DataWarning(
                f"The labelled columns of {name} ({listing(labels)}) were read as their codes; "
                "the labels are in .attrs['value_labels']. In a formula, write C(name) for "
                "codes that are categories rather than amounts."
            )
        )
    return frame


def _as_double(column: pd.Series) -> np.ndarray:
    if str(column.dtype).lower() == "float32":
        # Through its shortest spelling, so that 0.1 ties with the 0.1 of a double column.
        return column.to_numpy(dtype=np.float32, na_value=np.nan).astype(str).astype(float)
    return column.to_numpy(dtype=float, na_value=np.nan)
