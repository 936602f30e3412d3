"""What `read_table` recorded of a life table's file: its name, its title and its warnings."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from bayescure.files.sex_words import FEMALE, MALE, sex_of, sex_word_in
from bayescure.files.tables import reading_warnings

_LONGEST_TITLE = 100
"""In characters: about one line of the printed model."""


class TableFile(NamedTuple):
    name: str
    """With the sheet, if it is a workbook; empty for a table that was not read from a file."""
    title: str
    """The text above the header in the user's file, as its publisher wrote it."""
    sheet: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> TableFile:
        name, title, sheet = (str(frame.attrs.get(key, "")) for key in ("file", "title", "sheet"))
        return cls(name, title, sheet, reading_warnings(frame))

    @property
    def sex(self) -> str | None:
        """The one sex that the sheet's name, or else the file's own title, speaks of."""
        word = sex_word_in(self.sheet) or sex_word_in(self.title)
        return sex_of(word) if sex_of(word) in (FEMALE, MALE) else None

    def __str__(self) -> str:
        if not self.title:
            return self.name
        return f'{self.name or "a table"}, titled "{_shortened(self.title)}"'


def _shortened(title_in_file: str) -> str:
    """The first line of a user's title, cut between words."""
    first_line = " ".join(title_in_file.splitlines()[0].split())
    if len(first_line) <= _LONGEST_TITLE:
        return first_line
    return first_line[:_LONGEST_TITLE].rsplit(" ", 1)[0] + " ..."
