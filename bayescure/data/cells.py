"""Columns of typed-in text to numbers, flags, dates or clean text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescure.errors import DataError, DataWarning, emit, listing

# "none", "-" and "unknown" are left out: they as often mean zero, or a level of their own.
_MISSING = {"", ".", "#n/a", "#na", "#null!", "<na>", "\\n"}
_MISSING_WORDS = {"na", "n/a", "n.a.", "nan", "-nan", "null"}
_SPECIAL_MISSING = re.compile(r"\.[a-z_]")  # SAS and Stata
_TWO_VALUED = {"true", "false", "yes", "no", "y", "n", "t", "f"}
_INFINITE = re.compile(r"([+-]?) ?(?:inf\.?|infinity|infinite|∞|1\.#inf)", re.IGNORECASE)

_SPACES = dict.fromkeys([0xA0, 0x202F, 0x3000, *range(0x2000, 0x200B)], " ")
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_TIDY = _SPACES | _INVISIBLE
# Not NFKC, which would turn 10² into 102.
_TO_ASCII = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    [0x2010, 0x2011, 0x2012, 0x2013, 0x2212], "-"
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED_BY_POINTS = re.compile(r"^[+-]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces, its accents composed."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_TIDY))
    return cell.strip()


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number under either decimal mark."""
    cell = cell.translate(_TO_ASCII)
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _INFINITE))


def is_missing(cell: str) -> bool:
    """Whether a tidy cell would mean "missing" in a column of numbers."""
    cell = cell.lower()
    return cell in _MISSING or cell in _MISSING_WORDS or bool(_SPECIAL_MISSING.fullmatch(cell))


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Integers where all are whole, so that a level is called 1 in every format, never 1.0."""
    whole = (np.abs(values) <= 2**53).all() and (values == np.trunc(values)).all()
    return values.astype(np.int64) if whole else values


@dataclass(frozen=True)
class Notation:
    """What is known about how a file writes its numbers."""

    decimal: str | None = None
    separator: str | None = None
    #: Numbers and dates that a workbook stored as such, by the text that stands for them.
    stored: Mapping[str, Any] = field(default_factory=dict)


def parse_columns(
    cells: Mapping[str, np.ndarray], index: pd.Index, *, name: str, notation: Notation
) -> pd.DataFrame:
    """Give each column of tidy strings its type."""
    columns = [_Column(label, text, index, name, notation) for label, text in cells.items()]
    marks = {mark for column in columns for mark in column.proven_marks()}
    return pd.DataFrame({column.label: column.parse(marks) for column in columns}, index=index)


class _Column:
    """One column, examined through its distinct cells."""

    def __init__(
        self, label: str, cells: np.ndarray, index: pd.Index, name: str, notation: Notation
    ) -> None:
        self.label, self.index, self.name, self.notation = label, index, name, notation
        self.codes, self.distinct = pd.factorize(cells)
        self.values = np.full(len(self.distinct), np.nan)
        #: Numbers whose value depends on the decimal mark, by position among the distinct cells.
        self.marked: dict[int, str] = {}
        self.numeric = True
        self.plain = self._read_plain()
        if not self.plain:
            self._read_each()
        self.marks = self._settled_marks() if self.numeric else set()

    def _read_plain(self) -> bool:
        """The fast path: digits and points alone, not all of which could group thousands."""
        joined = "\n".join(self.distinct)
        points = joined.count(".")
        if _NOT_PLAIN.search(joined):
            return False
        if points and (
            self.notation.decimal == "," or points == len(_GROUPED_BY_POINTS.findall(joined))
        ):
            return False
        filled = self.distinct != ""
        try:
            self.values[filled] = self.distinct[filled].astype(float)
        except ValueError:
            return False
        return True

    def _read_each(self) -> None:
        for position, cell in enumerate(self.distinct):
            text = cell if cell.isascii() else cell.translate(_TO_ASCII)
            if isinstance(stored := self.notation.stored.get(cell), float):
                self.values[position] = stored
            elif _NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text):
                if "." in text or "," in text:
                    self.marked[position] = text
                else:
                    self.values[position] = _to_float(text, ".")
            elif infinite := _INFINITE.fullmatch(text):
                self.values[position] = float(infinite.group(1) + "inf")
            elif not is_missing(text):
                self.numeric = False
                return

    def _settled_marks(self) -> set[str]:
        """The decimal marks that cells such as 0,5 or 1,234.5 leave no doubt about."""
        if self.plain:
            return {"."} if any("." in cell for cell in self.distinct) else set()
        return {
            "." if _NUMBER["."].fullmatch(text) else ","
            for text in self.marked.values()
            if not _EITHER_WAY.fullmatch(text)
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
        if (np.abs(self.values) >= 2**53).any():
            # Long identifiers keep every digit.
            try:
                return np.array([int(cell) for cell in self.distinct], np.int64)[self.codes]
            except (ValueError, OverflowError):
                pass
        return whole_if_possible(self.values)[self.codes]

    def _decimal_mark(self, file_marks: set[str]) -> str:
        doubtful = {at: text for at, text in self.marked.items() if _EITHER_WAY.fullmatch(text)}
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
        missing = np.array([is_missing(cell) for cell in self.distinct])
        levels = self.distinct[~missing]
        folded = {cell.lower() for cell in levels}
        if folded <= {"true", "false"}:
            flags = np.array([cell.lower() == "true" for cell in self.distinct])[self.codes]
            return pd.arrays.BooleanArray(flags, missing[self.codes]) if missing.any() else flags
        if all(hasattr(self.notation.stored.get(cell), "year") for cell in levels):
            dates = [self.notation.stored.get(cell) for cell in self.distinct]
            return pd.to_datetime(dates).to_numpy()[self.codes]
        words = [at for at in np.flatnonzero(missing) if self.distinct[at].lower() not in _MISSING]
        if 2 * sum(map(is_number, levels)) >= len(levels):
            self._name_stray_among_commas(missing)
        elif words and not folded <= _TWO_VALUED:
            self._judge_words(words, levels, missing)
        return np.where(missing, np.nan, self.distinct)[self.codes]

    def _name_stray_among_commas(self, missing: np.ndarray) -> None:
        """Left as text, 1,5 no longer looks like a number, so only here is the culprit known."""
        filled = np.flatnonzero(~missing)
        fitting = {at for at in filled if _NUMBER[","].fullmatch(self.distinct[at])}
        commas = sum("," in self.distinct[at] for at in fitting)
        others = [at for at in filled if at not in fitting]
        strays = [at for at in others if not _INFINITE.fullmatch(self.distinct[at])]
        if strays and commas > len(strays):
            emit(
                DataWarning(
                    f"Column {self.label!r} of {self.name} holds numbers with decimal commas, "
                    f"but was left as text because of {self.distinct[strays[0]]!r} on "
                    f"{self._place(strays[0])}. Correct that cell before using the column."
                )
            )

    def _judge_words(self, words: list[Any], levels: np.ndarray, missing: np.ndarray) -> None:
        """Among categories, NA may be R's missing value or North America: say which was taken."""
        if all(re.fullmatch("[A-Z]{2}", cell) for cell in levels):
            for position in [at for at in words if self.distinct[at] == "NA"]:
                missing[position] = False
                words.remove(position)
                emit(
                    DataWarning(
                        f"'NA' in column {self.label!r} of {self.name} ({self._place(position)}) "
                        f"was kept as a category, like {listing(levels, 3)}. If it means "
                        "missing, leave those cells empty."
                    )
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
