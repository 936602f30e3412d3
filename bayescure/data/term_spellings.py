"""The ways in which a user may write a term, or one of its columns."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import permutations, product
from typing import Any

from bayescure.data.design import Design
from bayescure.data.design_columns import Coding, Factor
from bayescure.data.labels import Labels, value_label

_MOST_FACTORS = 3
"""A longer interaction has too many orders to list, and is found only as it is written."""


def plain_form(text: Any) -> str:
    """Without case, spaces or quotes, and with every sign for an interaction as a colon."""
    joined = re.sub(r"×|(?<!\*)\*(?!\*)|\s(?:x|by)\s(?=\s*\w)", ":", str(text).casefold())
    return re.sub(r"[\s`'\"]", "", joined)


def _of_the_factor(factor: Factor, labels: Labels) -> list[str]:
    if len(set(factor.reads)) > 1:
        return [factor.text]
    name = factor.reads[0]
    applied = [f"{factor.function}({name})"] if factor.function else []
    return [factor.text, name, labels.column(name), *applied]


def _of_its_column(factor: Factor, labels: Labels) -> list[str]:
    names = _of_the_factor(factor, labels)
    if factor.coding is Coding.NUMBER:
        return names
    levels = [factor.level]
    if factor.coding is Coding.LEVEL:
        levels.append(value_label(labels, factor.reads[0], factor.level))
    forms = ("{}[T.{}]", "{}[{}]", "{}={}", "{}:{}", "{}{}")
    return [form.format(name, level) for form, name, level in product(forms, names, levels)]


def _in_any_order(each: list[list[str]]) -> Iterator[str]:
    if len(each) <= _MOST_FACTORS:
        for order in permutations([{*map(plain_form, spellings)} for spellings in each]):
            yield from map(":".join, product(*order))


def spellings(design: Design, labels: Labels) -> Iterator[tuple[str, str]]:
    """Pairs of a spelling in `plain_form`, and a name of the design's columns that it may mean."""
    for name, factors in design.factors.items():
        yield plain_form(name), name
        for spell in (_of_the_factor, _of_its_column):
            for spelling in _in_any_order([spell(factor, labels) for factor in factors]):
                yield spelling, name
