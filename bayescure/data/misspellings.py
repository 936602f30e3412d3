"""Categories that are another category, mistyped."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.errors import CureWarning, DataWarning, name_rows

# Not the marks that carry meaning, as in ER+, <5, *1 and .5.
_MARKS = r",;:!_/\\'\"`´‘’“”"
_STRAY = re.compile(rf"^(?:[{_MARKS}]|\.(?!\d))+|[.{_MARKS}]+$")
_NUMBERED = re.compile(r"\d|\b(?:[ivx]+[a-e]?|[a-z])\b")
"""Labels such as "site 12", "stage IIIB" and "arm C", which differ by one character on purpose."""
_RARE = 2
"""In rows. A typing error is seldom made more than twice in the same way."""
_COMMON = 10
"""In rows. A label that is used this often is surely meant."""
_SHORTEST = 4
"""In letters. Shorter labels, such as II and III, are often a keystroke apart on purpose."""


def _plain(label: Any) -> str:
    return "".join(unicodedata.normalize("NFC", str(label)).casefold().split())


def essence(label: Any) -> str:
    """A label without its letter case, its spaces and any stray punctuation at its ends."""
    return _STRAY.sub("", _plain(label)) or _plain(label)


def _lookalikes(levels: Iterable[Any]) -> list[tuple[Any, Any]]:
    """The pairs that have the same `essence`."""
    alike: dict[str, list[Any]] = {}
    for level in levels:
        alike.setdefault(essence(level), []).append(level)
    return [pair for group in alike.values() for pair in combinations(group, 2)]


def refuse_lookalikes(column: pd.Series, levels: Iterable[Any]) -> None:
    """Refuse categories that differ by case or spaces, and a rare one with stray punctuation.

    A common one with such a mark may be real, as A' is beside A.
    """
    for pair in _lookalikes(levels):
        rarer = min(pair, key=lambda level: int((column == level).sum()))
        if _plain(pair[0]) == _plain(pair[1]) or (column == rarer).sum() <= _RARE:
            columns.refuse(
                column,
                column == rarer,
                "has categories that differ only by case or spaces, or by stray punctuation "
                f"({pair[0]!r} and {pair[1]!r})",
                "Spell each category one way, or rename one if they are different.",
            )


def misspelling_warnings(column: pd.Series) -> list[CureWarning]:
    """A rare category that is a common word mistyped or cut short, or a word with a stray mark.

    They may be two words, as ileum and ilium are, so this is not refused.
    """
    counts = column.value_counts()
    rare = [label for label in counts.index[counts <= _RARE] if isinstance(label, str)]
    common = [label for label in counts.index[counts >= _COMMON] if _is_word(label)]
    suspects = [(word, label) for word in common for label in rare if _resembles(label, word)]
    # The counts are in falling order, so the second of each pair is the rarer.
    suspects += [(word, label) for word, label in _lookalikes(counts.index) if _is_word(word)]
    return [
        DataWarning(
            f"Column {column.name!r} has {label!r} in {name_rows(column.index[column == label])}, "
            f"which may be a misspelling of {word!r}. It is fitted as a category of its own. "
            "Correct it if it is not one.",
            see=Section.COVARIATES,
        )
        for word, label in dict.fromkeys(suspects)
    ]


def _resembles(label: str, word: str) -> bool:
    label, word = label.casefold(), word.casefold()
    is_abbreviation = label.isalpha() and len(label) < _SHORTEST and word.startswith(label)
    return is_abbreviation or _one_keystroke_apart(label, word)


def _is_word(label: Any) -> bool:
    long_enough = isinstance(label, str) and len(label) >= _SHORTEST
    return long_enough and not _NUMBERED.search(label.casefold())


def _one_keystroke_apart(one: str, other: str) -> bool:
    """Whether a character was added, left out or changed, or two neighbours were swapped."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    if {one, other} == {"+", "-"}:  # As in "node+" and "node-".
        return False
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
