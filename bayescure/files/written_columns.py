"""A column of cells as a file writes them, before it has a type."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_FIRST_CELLS = 20
"""Enough to know most columns of text at once. A column that they leave in doubt is read whole."""


@dataclass(frozen=True)
class Notation:
    """What is known about how a file writes its numbers."""

    decimal: str | None = None
    separator: str | None = None
    #: Numbers and dates that a workbook stored as such, by the text that stands for them.
    stored: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class WrittenColumn:
    """Tidy strings. They are examined through the distinct ones, which are found on demand."""

    label: str
    cells: pa.ChunkedArray
    index: pd.Index
    file: str
    notation: Notation

    @property
    def first_cells(self) -> list[str]:
        return self.cells[:_FIRST_CELLS].to_pylist()

    @cached_property
    def encoded(self) -> pa.DictionaryArray:
        return self.cells.dictionary_encode().combine_chunks()

    @cached_property
    def distinct(self) -> np.ndarray:
        return self.encoded.dictionary.to_numpy(zero_copy_only=False)

    @cached_property
    def codes(self) -> np.ndarray:
        return self.encoded.indices.to_numpy()

    def place(self, position: int | np.integer) -> str:
        """Where one of the distinct cells first stands in the file."""
        return f"{self.index.name} {self.index[np.argmax(self.codes == position)]}"
