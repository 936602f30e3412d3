"""Giving each column its type: numbers, under the file's decimal mark, or else text."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescure.errors import DataError, listing
from bayescure.files.cell_arrays import missing_among, plain_numbers
from bayescure.files.cells import (
    EITHER_WAY,
    INFINITE,
    NUMBER,
    TO_ASCII,
    is_missing,
    is_word,
    whole_if_possible,
)
from bayescure.files.quotations import warn_quoting
from bayescure.files.text_columns import parse_text
from bayescure.files.written_columns import Notation, WrittenColumn

_OTHER = {".": ",", ",": "."}


def parse_columns(
    cells: Sequence[tuple[str, pa.ChunkedArray]],
    index: pd.Index,
    *,
    name: str,
    notation: Notation,
    typed_as_text: Container[int] = (),
) -> pd.DataFrame:
    """Give each named column of tidy strings its type. A name may be repeated.

    ``typed_as_text`` has the positions of the columns in which a workbook stores only text.
    """
    readers = [
        _NumberReader(WrittenColumn(label, text, index, name, notation)) for label, text in cells
    ]
    marks = {mark for reader in readers for mark in reader.proven_marks()}
    parsed = {
        at: reader.parse_stored_text(marks) if at in typed_as_text else reader.parse(marks)
        for at, reader in enumerate(readers)
    }
    frame = pd.DataFrame(parsed, index=index, copy=False)
    frame.columns = pd.Index([label for label, _ in cells])
    return frame


class _NumberReader:
    """Reads a column as numbers if it can be: plain ones at once, or else each distinct cell."""

    def __init__(self, column: WrittenColumn) -> None:
        self.column, self.numeric = column, True
        #: Numbers whose value depends on the decimal mark, by position among the distinct cells.
        self.marked: dict[int, str] = {}
        tried = (plain_numbers(column.cells, mark) for mark in column.notation.decimal or ".,")
        self.plain = next(filter(None, tried), None)
        if self.plain:
            self.values, self.marks = self.plain
        elif any(
            is_word(cell) and cell not in column.notation.stored for cell in column.first_cells
        ):
            self.numeric, self.marks = False, set()
        else:
            self.values = np.full(len(column.distinct), np.nan)
            self._read_each()
            self.marks = self._settled_marks() if self.numeric else set()

    def _read_each(self) -> None:
        for position, cell in enumerate(self.column.distinct):
            text = cell if cell.isascii() else cell.translate(TO_ASCII)
            if isinstance(stored := self.column.notation.stored.get(cell), float):
                self.values[position] = stored
            elif NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text):
                if "." in text or "," in text:
                    self.marked[position] = text
                else:
                    self.values[position] = _to_float(text, ".")
            elif infinite := INFINITE.fullmatch(text):
                self.values[position] = float(infinite.group(1) + "inf")
            elif not is_missing(text):
                self.numeric = False
                return

    def _settled_marks(self) -> set[str]:
        """The decimal marks that cells such as 0,5 or 1,234.5 leave no doubt about."""
        return {
            "." if NUMBER["."].fullmatch(text) else ","
            for text in self.marked.values()
            if not EITHER_WAY.fullmatch(text)
        }

    def proven_marks(self) -> set[str]:
        """What this column shows about the rest of the file."""
        return set() if self.column.notation.stored else self.marks

    def parse(self, file_marks: set[str]) -> Any:
        if not self.numeric:
            return parse_text(self.column)
        if self.marked:
            given = self.column.notation.decimal
            if len(self.marks | ({given} if given else set())) > 1:
                # Two notations in one column: at least one cell is mistyped, for the model to name.
                return parse_text(self.column)
            mark = given or self._decimal_mark(file_marks)
            for position, text in self.marked.items():
                self.values[position] = _to_float(text, mark)
        if (self.values >= 2**53).any() or (self.values <= -(2**53)).any():
            # Long identifiers keep every digit.
            try:
                whole = np.array([int(cell) for cell in self.column.distinct], np.int64)
                return whole[self.column.codes]
            except (ValueError, OverflowError):
                pass
        self.values = whole_if_possible(self.values)
        return self.values if self.plain else self.values[self.column.codes]

    def parse_stored_text(self, file_marks: set[str]) -> Any:
        """In a workbook, numbers stored as text may be codes, or an accident of pasting."""
        parsed = self.parse(file_marks)
        if parsed.dtype.kind not in "if" or np.isnan(parsed).all():
            return parsed
        missing = missing_among(self.column.encoded.dictionary)
        codes = self.column.distinct[~missing]
        merged = len(np.unique(parsed[~np.isnan(parsed)])) < len(codes)
        if merged or any(re.match(r"0\d", code) for code in codes):
            outcome = "was kept as text, since as numbers its codes would change or merge"
            remedy = "If it holds amounts, store them as numbers"
            labels = np.where(missing, np.nan, self.column.distinct)
            parsed = pd.Categorical(labels[self.column.codes])
        else:
            outcome = "was read as numbers"
            remedy = f"If they are codes, write C({self.column.label}) in a formula"
        warn_quoting(
            f"Column {self.column.label!r} of {self.column.file} holds numbers stored as text (",
            listing(codes, 3),
            f"), and {outcome}. {remedy}.",
        )
        return parsed

    def _decimal_mark(self, file_marks: set[str]) -> str:
        doubtful = {at: text for at, text in self.marked.items() if EITHER_WAY.fullmatch(text)}
        marks = self.marks or file_marks
        if not marks and self.column.notation.separator != ";":
            # 987 beside 1.234 is how a European spreadsheet writes thousands.
            beside_whole = np.isfinite(self.values).any()
            if self.column.notation.separator == "," or not beside_whole:
                marks = {"."}
        mark = next(iter(marks)) if len(marks) == 1 else None
        if mark:
            # Only a cell such as 1,234.5 shows that the other mark groups thousands.
            if any(_OTHER[mark] in text for at, text in self.marked.items() if at not in doubtful):
                return mark
            doubtful = {at: text for at, text in doubtful.items() if mark not in text}
            if not doubtful:
                return mark
        position, text = next(iter(doubtful.items()))
        own, column = text[-4], self.column
        raise DataError(
            f"{column.place(position).capitalize()} of {column.file} has {text!r} in column "
            f"{column.label!r}, which could be {text.replace(own, '.')} or "
            f"{text.replace(own, '')}. Pass decimal={own!r} for the first or "
            f"decimal={_OTHER[own]!r} for the second, or save a comma-separated file with decimal "
            "points and no thousands separators."
        )


def _to_float(text: str, decimal: str) -> float:
    for grouping in (_OTHER[decimal], " ", "'", "’"):
        text = text.replace(grouping, "")
    return float(text.replace(decimal, "."))
