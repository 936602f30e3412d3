"""Categories that are another category, mistyped."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from bayescure.data import columns
from bayescure.errors import CureWarning, DataWarning, name_rows

# Not the marks that carry meaning, as in ER+, <5, *1 and .5.
_MARKS = r",;:!_/\\'\"`´‘’“”"
_STRAY = re.compile(rf"^(?:[{_MARKS}]|\.(?!\d))+|[.{_MARKS}]+$")
_NUMBERED = re.compile(r"\d|\b(?:[ivx]+[a-e]?|[a-z])\b")
"""Labels such as "site 12", "stage IIIB" and "arm C", which differ by one character on purpose."""
_RARE, _COMMON, _SHORTEST = 2, 10, 4


def essence(label: Any) -> str:
    """A label without its letter case, its spaces and any stray punctuation at its ends."""
    text = "".join(unicodedata.normalize("NFC", str(label)).casefold().split())
    return _STRAY.sub("", text) or text


def refuse_lookalikes(column: pd.Series, levels: Iterable[Any]) -> None:
    """Refuse categories that have the same `essence`."""
    seen: dict[str, Any] = {}
    for level in levels:
        twin = seen.setdefault(essence(level), level)
        if twin != level:
            rarer = min((twin, level), key=lambda one: int((column == one).sum()))
            columns.refuse(
                column,
                column == rarer,
                "has categories that differ only by case or spaces, or by stray punctuation "
                f"({twin!r} and {level!r})",
                "Spell each category one way, or rename one if they are different.",
            )


def misspelling_warnings(column: pd.Series) -> list[CureWarning]:
    """A category of a row or two that is one keystroke from a common one.

    They may be two words, as ileum and ilium are, so this is not refused.
    """
    counts = column.value_counts()
    rare = [label for label in counts.index[counts <= _RARE] if isinstance(label, str)]
    common = [label for label in counts.index[counts >= _COMMON] if _is_word(label)]
    return [
        DataWarning(
            f"Column {column.name!r} has {label!r} in {name_rows(column.index[column == label])}, "
            f"which may be a misspelling of {word!r}. It is fitted as a category of its own. "
            "Correct it if it is not one."
        )
        for word in common
        for label in rare
        if _one_keystroke_apart(label.casefold(), word.casefold())
    ]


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
