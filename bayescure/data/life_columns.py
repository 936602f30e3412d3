"""What a life table's column holds, going by its name."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

MEASURES = ("rate", "q", "prob")
"""Deaths per person-year, the probability of dying within the age band, and that of surviving a
year. Of a table that has several, the first is used."""

_MEANINGS = {
    **dict.fromkeys(["age", "ageyears", "agegroup", "agex"], "age"),
    "x": "x",  # The age, in a table that has no other.
    **dict.fromkeys(["year", "calendaryear"], "year"),
    **dict.fromkeys(["rate", "mx", "nmx", "deathrate"], "rate"),
    **dict.fromkeys(["q", "qx", "nqx"], "q"),
    "prob": "prob",
    # A period life table's other columns follow from its rates.
    **dict.fromkeys(["ax", "lx", "dx", "px", "tx", "ex", "openinterval"], "derived"),
    **dict.fromkeys(["nax", "nlx", "ndx", "npx"], "derived"),
    **dict.fromkeys(["note", "notes", "footnote", "footnotes", "source"], "note"),
    **dict.fromkeys(["comment", "comments", "remark", "remarks", "flag", "flags"], "note"),
    **dict.fromkeys(["sex", "gender"], "sex"),
}
_SEXES = {
    **dict.fromkeys(["female", "females", "women", "woman", "f"], "female"),
    **dict.fromkeys(["male", "males", "men", "man", "m"], "male"),
    **dict.fromkeys(["total", "persons", "both", "all"], "total"),
}
_BETWEEN_WORDS = re.compile(r"[\s_.,:()\[\]-]+|(?<=[a-z])(?=[A-Z])")
_COPY_NUMBER = re.compile(r"\.+\d+$")
"""What pandas and R add to a repeated name: mx.1, mx...8."""


class Name(NamedTuple):
    meaning: str | None
    """None for a name that is not known, and "" for a sex alone, as in ``Female``."""
    sex: str | None


def read_name(name: Any) -> Name:
    """For names such as ``_age``, ``m(x)``, ``qx_female`` and ``Males mx``."""
    text = _COPY_NUMBER.sub("", str(name).strip())
    words = [word.casefold() for word in _BETWEEN_WORDS.split(text) if word]
    if meaning := _MEANINGS.get("".join(words)):
        return Name(meaning, None)
    sexes = [word for word in words if word in _SEXES]
    if len(sexes) != 1:
        return Name(None, None)
    rest = "".join(word for word in words if word not in (*sexes, "sexes"))
    return Name(_MEANINGS.get(rest) if rest else "", _SEXES[sexes[0]])


def sex_in(text: Any) -> str | None:
    """The one sex that a title speaks of, if it is one."""
    words = re.findall(r"[a-z]{2,}", str(text).casefold())
    sexes = {_SEXES[word] for word in words if word in _SEXES and word not in ("all", "man")}
    return sexes.pop() if sexes in ({"female"}, {"male"}) else None
