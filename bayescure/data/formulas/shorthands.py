"""Short ways to write many terms, spelt out before a formula is parsed."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bayescure.data.formulas.spelling import Masked, column_name
from bayescure.errors import ModelError, suggest

_NAME = r"[^\W\d]\w*"
_BY_GROUP = re.compile(rf"(?<!\w)\((?P<terms>[\w\s+]+)\|\|?\s*(?P<group>{_NAME})\s*\)")
_STARTS_WITH = re.compile(rf"\bstarts_with\(\s*({_NAME})\s*\)")
_COLUMN_RANGE = re.compile(rf"\bcolumn_range\(\s*({_NAME})\s*,\s*({_NAME})\s*\)")


def with_one_random_effect_each(text: str) -> str:
    """In masked text. As in lme4, there is an intercept unless it is taken out by a 0.

    >>> with_one_random_effect_each("arm + (arm | site)")
    'arm + (1 | site) + (0 + arm | site)'
    """

    def apart(match: re.Match[str]) -> str:
        terms, group = [term.strip() for term in match["terms"].split("+")], match["group"]
        slopes = [f"(0 + {term} | {group})" for term in terms if term not in ("0", "1")]
        intercepts = [] if "0" in terms else [f"(1 | {group})"]
        return " + ".join([*intercepts, *slopes]) or match[0]

    return _BY_GROUP.sub(apart, text)


def lists_columns(formula: object) -> bool:
    """Whether it may need `with_columns_listed`."""
    return isinstance(formula, str) and ("starts_with" in formula or "column_range" in formula)


def with_columns_listed(formula: str, part: str, columns: Sequence[str]) -> str:
    """With the data's own columns in place of ``starts_with`` and ``column_range``.

    >>> with_columns_listed("x + starts_with('g')", "risk", ["x", "g1", "g 2"])
    'x + (g1 + `g 2`)'
    """
    masked = Masked(formula, strings=True)

    def name(written: str) -> str:
        return column_name(masked.restore(written).strip("'\""))

    def listed(names: Sequence[str]) -> str:
        return f"({' + '.join(n if n.isidentifier() else f'`{n}`' for n in names)})"

    def starting(match: re.Match[str]) -> str:
        if not (names := [column for column in columns if column.startswith(name(match[1]))]):
            raise ModelError(
                f"In the {part} formula, no column starts with {name(match[1])!r}. Check its "
                "spelling and its capitals."
            )
        return listed(names)

    def between(match: re.Match[str]) -> str:
        for end in map(name, match.groups()):
            if end not in columns:
                raise ModelError(
                    f"In the {part} formula, there is no column {end!r}. {suggest(end, columns)}"
                )
        first, last = sorted(columns.index(name(end)) for end in match.groups())
        return listed(columns[first : last + 1])

    text = _COLUMN_RANGE.sub(between, _STARTS_WITH.sub(starting, masked.text))
    return formula if text == masked.text else masked.restore(text)
