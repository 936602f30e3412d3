"""What a life table's column holds, going by its name."""

from __future__ import annotations

import re
from enum import Enum, auto
from typing import Any, NamedTuple

from bayescure.files.sex_words import SEXES, sex_of


class Holds(Enum):
    AGE = auto()
    X = auto()
    """The age, in a table that has no other."""
    YEAR = auto()
    RATE = auto()
    """Deaths per person-year."""
    Q = auto()
    """The probability of dying within the age band."""
    PROB = auto()
    """The probability of surviving a year."""
    DERIVED = auto()
    """A period life table's other columns, which follow from its rates."""
    NOTE = auto()
    SEX = auto()
    SEX_ALONE = auto()
    """Named ``Female``, say: rates in a wide table, and otherwise a stratum."""
    UNKNOWN = auto()


MEASURES = (Holds.RATE, Holds.Q, Holds.PROB)
"""Of a table that has several, the first is used."""

_NAMES = {
    **dict.fromkeys(["age", "ageyears", "agegroup", "agex"], Holds.AGE),
    "x": Holds.X,
    **dict.fromkeys(["year", "calendaryear"], Holds.YEAR),
    **dict.fromkeys(["rate", "mx", "nmx", "deathrate"], Holds.RATE),
    **dict.fromkeys(["q", "qx", "nqx"], Holds.Q),
    "prob": Holds.PROB,
    **dict.fromkeys(["ax", "lx", "dx", "px", "tx", "ex", "openinterval"], Holds.DERIVED),
    **dict.fromkeys(["nax", "nlx", "ndx", "npx"], Holds.DERIVED),
    **dict.fromkeys(["note", "notes", "footnote", "footnotes", "source"], Holds.NOTE),
    **dict.fromkeys(["comment", "comments", "remark", "remarks", "flag", "flags"], Holds.NOTE),
    **dict.fromkeys(["sex", "gender"], Holds.SEX),
}
_BETWEEN_WORDS = re.compile(r"[\s_.,:()\[\]-]+|(?<=[a-z])(?=[A-Z])")
_COPY_NUMBER = re.compile(r"\.+\d+$")
"""What pandas and R add to a repeated name: mx.1, mx...8."""


class Name(NamedTuple):
    holds: Holds
    sex_word: str | None = None
    """The name's own word for a sex, in lower case."""

    @property
    def sex(self) -> str | None:
        return sex_of(self.sex_word)


def read_name(name: Any) -> Name:
    """For names such as ``_age``, ``m(x)``, ``qx_female`` and ``Males mx``."""
    text = _COPY_NUMBER.sub("", str(name).strip())
    words = [word.casefold() for word in _BETWEEN_WORDS.split(text) if word]
    if holds := _NAMES.get("".join(words)):
        return Name(holds)
    sexes = [word for word in words if word in SEXES]
    if len(sexes) != 1:
        return Name(Holds.UNKNOWN)
    rest = "".join(word for word in words if word not in (*sexes, "sexes"))
    return Name(_NAMES.get(rest, Holds.UNKNOWN) if rest else Holds.SEX_ALONE, sexes[0])


def is_sex(name: Any) -> bool:
    """Whether a column of this name holds each row's sex."""
    return read_name(name).holds is Holds.SEX
