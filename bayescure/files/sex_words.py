"""The words for a sex in a table's headings, names and title."""

from __future__ import annotations

import re
from typing import Any

FEMALE, MALE, TOTAL = "female", "male", "total"
SEXES = {
    **dict.fromkeys(["female", "females", "women", "woman", "f"], FEMALE),
    **dict.fromkeys(["male", "males", "men", "man", "m"], MALE),
    **dict.fromkeys(["total", "persons", "both", "all"], TOTAL),
}
_WORD = re.compile(r"[a-z]+(?:['’]s)?", re.IGNORECASE)
"""A possessive is a word of its own, so that a Women's Hospital names no sex."""
_AMBIGUOUS_IN_PROSE = ("f", "m", "all", "man")


def sex_of(label: Any) -> str | None:
    """The sex that a whole label stands for, if it stands for one."""
    return SEXES.get(str(label).strip().casefold())


def sex_word_in(text: str) -> str | None:
    """The word, as it is written, for the one sex that a text speaks of."""
    if sex_of(text):
        return text.strip()
    words = [
        word
        for word in _WORD.findall(text)
        if sex_of(word) and word.casefold() not in _AMBIGUOUS_IN_PROSE
    ]
    return words[0] if len(set(map(sex_of, words))) == 1 else None
