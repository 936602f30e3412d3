"""A file's cells, before any row is known to be the header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescure.errors import listing
from bayescure.files.cells import is_missing, is_number
from bayescure.files.written_columns import Notation

SAMPLE = 200
"""Rows that show what a column holds: far more than any title, and quick in a file of any size."""


@dataclass(frozen=True)
class Grid:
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


def number_columns(columns: Sequence[pa.ChunkedArray], skip: int = 0) -> np.ndarray:
    """Which columns hold mostly numbers, going by their first rows."""
    samples = (column[skip : skip + SAMPLE].to_pylist() for column in columns)
    present = ([cell for cell in sample if not is_missing(cell)] for sample in samples)
    return np.array([2 * sum(map(is_number, cells)) > len(cells) for cells in present])
