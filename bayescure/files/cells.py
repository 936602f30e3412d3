"""What one typed-in cell says: a number, a missing value or text."""

from __future__ import annotations

import re
import unicodedata
from string import ascii_lowercase

import numpy as np

# "none", "-" and "unknown" are left out: they as often mean zero, or a level of their own.
MISSING_SIGNS = {"", ".", "#n/a", "#na", "#null!", "<na>", "\\n"}
_MISSING_WORDS = {"na", "n/a", "n.a.", "nan", "-nan", "null"}
_SPECIAL_MISSING = {f".{letter}" for letter in f"{ascii_lowercase}_"}  # SAS and Stata
ANY_MISSING = MISSING_SIGNS | _MISSING_WORDS | _SPECIAL_MISSING
INFINITE = re.compile(r"([+-]?) ?(?:inf\.?|infinity|infinite|∞|1\.#inf)", re.IGNORECASE)

BLANKS = " \t\n\x0b\x0c\x1c\x1d\x1e\x1f"
"""What `str.strip` takes from ASCII text."""
_SPACES = dict.fromkeys([0xA0, 0x202F, 0x3000, *range(0x2000, 0x200B)], " ")
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_TIDY = _SPACES | _INVISIBLE
# Not NFKC, which would turn 10² into 102.
TO_ASCII = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    [0x2010, 0x2011, 0x2012, 0x2013, 0x2212], "-"
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})", re.ASCII)


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces, its accents composed."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_TIDY))
    return cell.strip()


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number under either decimal mark."""
    cell = cell.translate(TO_ASCII)
    return any(pattern.fullmatch(cell) for pattern in (*NUMBER.values(), INFINITE))


def is_missing(cell: str) -> bool:
    """Whether a tidy cell would mean "missing" in a column of numbers."""
    return cell.lower() in ANY_MISSING


def is_word(cell: str) -> bool:
    """Whether a tidy cell is neither a number nor a missing value."""
    return not is_number(cell) and not is_missing(cell.translate(TO_ASCII))


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Integers where all are whole, so that a level is called 1 in every format, never 1.0."""
    if not -(2**53) <= values.min(initial=0) <= values.max(initial=0) <= 2**53:
        return values
    if (values[:100] % 1).any():
        return values
    whole = values.astype(np.int64)
    return whole if (whole == values).all() else values
