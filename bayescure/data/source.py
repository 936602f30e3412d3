"""The user's table, as it was when the model was made."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns

OMITS_COLUMNS = "omits_columns"
"""In a frame's ``attrs``: whether it is what a pickle has left of the user's table."""


@dataclass(frozen=True, eq=False)
class Source:
    """A copy of the whole table, to group by. A pickle gets only the columns that are used."""

    frame: pd.DataFrame
    rows: np.ndarray
    """Each analysed row's place in the frame."""
    used: list[int]
    """The positions of the columns that the model reads."""

    @classmethod
    def of(cls, frame: pd.DataFrame, rows: np.ndarray, used: Iterable[str | None]) -> Source:
        places = {columns.position(frame, name) for name in used if name is not None}
        # A shallow copy would see later edits, under pandas 2 or through an array of the user's.
        return cls(frame.copy(deep=True), rows, sorted(places))

    @property
    def is_whole(self) -> bool:
        return not self.frame.attrs.get(OMITS_COLUMNS)

    def take(self, rows: np.ndarray) -> Source:
        return replace(self, rows=self.rows[rows])

    def using_every_column(self) -> Source:
        """For a worker process that runs the user's own function, which may group by any."""
        return replace(self, used=list(range(self.frame.shape[1])))

    def __reduce__(self) -> tuple[Any, ...]:
        frame = self.frame.iloc[:, self.used]
        frame.attrs = {key: value for key, value in frame.attrs.items() if key == "warnings"}
        frame.attrs[OMITS_COLUMNS] = not self.is_whole or frame.shape != self.frame.shape
        return Source, (frame, self.rows, list(range(len(self.used))))

    def __deepcopy__(self, memo: dict[int, Any]) -> Source:
        """Nothing changes it, and a copy by way of `__reduce__` would lose columns."""
        return self
