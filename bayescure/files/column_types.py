"""Columns of typed-in text to numbers, flags, dates or clean text."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.cell_arrays import having, missing_among, plain_numbers, text_or_missing
from bayescure.files.cells import (
    ANY_MISSING,
    EITHER_WAY,
    INFINITE,
    MISSING_SIGNS,
    NUMBER,
    TO_ASCII,
    is_missing,
    is_number,
    whole_if_possible,
)
from bayescure.files.quotations import warn_quoting

_TWO_VALUED = {"true", "false", "yes", "no", "y", "n", "t", "f"}
_OTHER = {".": ",", ",": "."}
_LONGEST_MISSING = max(map(len, ANY_MISSING))


@dataclass(frozen=True)
class Notation:
    """What is known about how a file writes its numbers."""

    decimal: str | None = None
    separator: str | None = None
    #: Numbers and dates that a workbook stored as such, by the text that stands for them.
    stored: Mapping[str, Any] = field(default_factory=dict)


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
    columns = [_Column(label, text, index, name, notation) for label, text in cells]
    marks = {mark for column in columns for mark in column.proven_marks()}
    parsed = {
        at: column.parse_stored_text(marks) if at in typed_as_text else column.parse(marks)
        for at, column in enumerate(columns)
    }
    frame = pd.DataFrame(parsed, index=index, copy=False)
    frame.columns = pd.Index([column.label for column in columns])
    return frame


class _Column:
    """One column: plain numbers, or else examined through its distinct cells."""

    def __init__(
        self, label: str, cells: pa.ChunkedArray, index: pd.Index, name: str, notation: Notation
    ) -> None:
        self.label, self.index, self.name, self.notation = label, index, name, notation
        self.cells, self.numeric = cells, True
        #: Numbers whose value depends on the decimal mark, by position among the distinct cells.
        self.marked: dict[int, str] = {}
        tried = (plain_numbers(cells, mark) for mark in notation.decimal or ".,")
        self.plain = next(filter(None, tried), None)
        if self.plain:
            self.values, self.marks = self.plain
        elif any(_is_word(cell) and cell not in notation.stored for cell in cells[:20].to_pylist()):
            self.numeric, self.marks = False, set()
        else:
            self.values = np.full(len(self.distinct), np.nan)
            self._read_each()
            self.marks = self._settled_marks() if self.numeric else set()

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return self.cells.dictionary_encode().combine_chunks()

    @cached_property
    def distinct(self) -> np.ndarray:
        return self._encoded.dictionary.to_numpy(zero_copy_only=False)

    @cached_property
    def codes(self) -> np.ndarray:
        return self._encoded.indices.to_numpy()

    def _read_each(self) -> None:
        for position, cell in enumerate(self.distinct):
            text = cell if cell.isascii() else cell.translate(TO_ASCII)
            if isinstance(stored := self.notation.stored.get(cell), float):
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
        return set() if self.notation.stored else self.marks

    def parse(self, file_marks: set[str]) -> Any:
        if not self.numeric:
            return self._as_text()
        if self.marked:
            given = self.notation.decimal
            if len(self.marks | ({given} if given else set())) > 1:
                # Two notations in one column: at least one cell is a slip, for the model to name.
                return self._as_text()
            mark = given or self._decimal_mark(file_marks)
            for position, text in self.marked.items():
                self.values[position] = _to_float(text, mark)
        if (self.values >= 2**53).any() or (self.values <= -(2**53)).any():
            # Long identifiers keep every digit.
            try:
                return np.array([int(cell) for cell in self.distinct], np.int64)[self.codes]
            except (ValueError, OverflowError):
                pass
        self.values = whole_if_possible(self.values)
        return self.values if self.plain else self.values[self.codes]

    def parse_stored_text(self, file_marks: set[str]) -> Any:
        """In a workbook, numbers stored as text may be codes, or an accident of pasting."""
        parsed = self.parse(file_marks)
        if parsed.dtype.kind not in "if" or np.isnan(parsed).all():
            return parsed
        missing = missing_among(self._encoded.dictionary)
        codes = self.distinct[~missing]
        merged = len(np.unique(parsed[~np.isnan(parsed)])) < len(codes)
        if merged or any(re.match(r"0\d", code) for code in codes):
            outcome = "was kept as text, since as numbers its codes would change or merge"
            remedy = "If it holds amounts, store them as numbers"
            parsed = pd.Categorical(np.where(missing, np.nan, self.distinct)[self.codes])
        else:
            outcome = "was read as numbers"
            remedy = f"If they are codes, write C({self.label}) in a formula"
        warn_quoting(
            f"Column {self.label!r} of {self.name} holds numbers stored as text (",
            listing(codes, 3),
            f"), and {outcome}. {remedy}.",
        )
        return parsed

    def _decimal_mark(self, file_marks: set[str]) -> str:
        doubtful = {at: text for at, text in self.marked.items() if EITHER_WAY.fullmatch(text)}
        marks = self.marks or file_marks
        if not marks and self.notation.separator != ";":
            # 987 beside 1.234 is how a European spreadsheet writes thousands.
            beside_whole = np.isfinite(self.values).any()
            if self.notation.separator == "," or not beside_whole:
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
        own = text[-4]
        raise DataError(
            f"{self._place(position).capitalize()} of {self.name} has {text!r} in column "
            f"{self.label!r}, which could be {text.replace(own, '.')} or {text.replace(own, '')}. "
            f"Pass decimal={own!r} for the first or decimal={_OTHER[own]!r} for the second, or "
            "save a comma-separated file with decimal points and no thousands separators."
        )

    def _as_text(self) -> Any:
        if self._is_ordinary_text():
            return text_or_missing(self.cells, missing_among(self.cells))
        missing = missing_among(self._encoded.dictionary)
        levels = self.distinct[~missing]
        if all(cell.lower() in ("true", "false") for cell in levels):
            flags = np.array([cell.lower() == "true" for cell in self.distinct])[self.codes]
            return pd.arrays.BooleanArray(flags, missing[self.codes]) if missing.any() else flags
        if all(hasattr(self.notation.stored.get(cell), "year") for cell in levels):
            dates = [self.notation.stored.get(cell) for cell in self.distinct]
            # Nanoseconds, the default of pandas 2, reach only from 1677 to 2262.
            return np.array(dates, "datetime64[us]")[self.codes]
        words = [
            at for at in np.flatnonzero(missing) if self.distinct[at].lower() not in MISSING_SIGNS
        ]
        if 2 * sum(map(is_number, levels)) >= len(levels):
            self._name_stray_among_commas(missing)
        elif words and not all(cell.lower() in _TWO_VALUED for cell in levels):
            self._judge_words(words, levels, missing)
        return text_or_missing(self.cells, missing[self.codes])

    def _is_ordinary_text(self) -> bool:
        """Whether there is nothing to judge, so that a million identifiers need no second look."""
        first = (cell for cell in self.cells[:20].to_pylist() if not is_missing(cell))
        if self.notation.stored or all(cell.lower() in ("true", "false") for cell in first):
            return False
        for chunk in self.cells.chunks:
            short = chunk.filter(pc.less_equal(pc.binary_length(chunk), _LONGEST_MISSING)).unique()
            words = short.filter(missing_among(short)).to_pylist()
            commas = chunk.filter(having(chunk, ",")).to_pylist()
            if any(word.lower() not in MISSING_SIGNS for word in words) or any(
                map(is_number, commas)
            ):
                return False
        return True

    def _name_stray_among_commas(self, missing: np.ndarray) -> None:
        """Left as text, 1,5 no longer looks like a number, so only here is the culprit known."""
        filled = np.flatnonzero(~missing)
        fitting = {at for at in filled if NUMBER[","].fullmatch(self.distinct[at])}
        commas = sum("," in self.distinct[at] for at in fitting)
        others = [at for at in filled if at not in fitting]
        strays = [at for at in others if not INFINITE.fullmatch(self.distinct[at])]
        if strays and commas > len(strays):
            warn_quoting(
                f"Column {self.label!r} of {self.name} holds numbers with decimal commas, "
                "but was left as text because of ",
                repr(self.distinct[strays[0]]),
                f" on {self._place(strays[0])}. Correct that cell before using the column.",
            )

    def _judge_words(self, words: list[Any], levels: np.ndarray, missing: np.ndarray) -> None:
        """Among categories, NA may be R's missing value or North America: say which was taken."""
        if all(re.fullmatch("[A-Z]{2}", cell) for cell in levels):
            for position in [at for at in words if self.distinct[at] == "NA"]:
                missing[position] = False
                words.remove(position)
                warn_quoting(
                    f"'NA' in column {self.label!r} of {self.name} ({self._place(position)}) "
                    "was kept as a category, like ",
                    listing(levels, 3),
                    ". If it means missing, leave those cells empty.",
                )
        if words:
            emit(
                DataWarning(
                    f"{listing(self.distinct[words])} in the text column {self.label!r} of "
                    f"{self.name} (first on {self._place(words[0])}) was read as missing. If it "
                    "is a category, give it another name."
                )
            )

    def _place(self, position: int | np.integer) -> str:
        return f"{self.index.name} {self.index[np.argmax(self.codes == position)]}"


def _to_float(text: str, decimal: str) -> float:
    for grouping in (_OTHER[decimal], " ", "'", "’"):
        text = text.replace(grouping, "")
    return float(text.replace(decimal, "."))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell.translate(TO_ASCII))
