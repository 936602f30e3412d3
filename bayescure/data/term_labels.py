"""A coefficient in the user's words: its variable, and its level and reference or its unit."""

from __future__ import annotations

import ast
from typing import NamedTuple

import pandas as pd

from bayescure.data import columns
from bayescure.data.design import Design
from bayescure.data.design_columns import Coding, Factor
from bayescure.data.formulas.expression import CURVES
from bayescure.data.formulas.spelling import column_name, column_nodes, syntax_tree
from bayescure.data.labels import Labels, distinct, value_label

_STEPS = {
    "scale": "per SD",
    "log": "per unit of its natural log",
    "log2": "per doubling",
    "log10": "per tenfold rise",
}
"""What a coefficient is of, for the functions that change a column's unit."""
_SAME_UNIT = ("", "center")


class TermLabel(NamedTuple):
    variable: str
    level: str = ""
    """Such as "II" or "per year"."""
    reference: str = ""

    @property
    def comparison(self) -> str:
        return f"{self.level} vs {self.reference}" if self.reference else self.level

    def __str__(self) -> str:
        return f"{self.variable}: {self.comparison}" if self.comparison else self.variable


def _expression_label(design: Design, factor: Factor, labels: Labels) -> str:
    """As it is written, without any ``I()`` and with the columns' labels."""
    if factor.text not in design.parsed.expressions:
        return factor.text
    tree = syntax_tree(ast.unparse(design.parsed.expressions[factor.text].outermost))
    for node in column_nodes(tree):
        node.id = labels.column(column_name(node.id))
    return ast.unparse(tree)


def _of_a_number(name: str, values: pd.Series, labels: Labels) -> TermLabel:
    """Two values that are one unit apart are two levels."""
    low, high = values.min(), values.max()
    if high - low == 1 and values.isin([low, high]).all():
        return TermLabel(
            labels.column(name), value_label(labels, name, high), value_label(labels, name, low)
        )
    return TermLabel(labels.column(name), f"per {labels.units.get(name, 'unit')}")


def _of_a_factor(design: Design, factor: Factor, data: pd.DataFrame, labels: Labels) -> TermLabel:
    name = factor.reads[0]
    if factor.coding is Coding.LEVEL:
        is_own = factor.function in ("", "C")
        variable = labels.column(name) if is_own else _expression_label(design, factor, labels)
        level, reference = (
            "" if each is None else value_label(labels, name, each) if is_own else str(each)
            for each in (factor.level, factor.reference)
        )
        return TermLabel(variable, level, reference)
    if factor.coding is Coding.BASIS:
        is_own = factor.function is not None
        variable = labels.column(name) if is_own else _expression_label(design, factor, labels)
        return TermLabel(variable, f"basis column {factor.level}")
    if factor.function in _SAME_UNIT:
        return _of_a_number(name, columns.numbers(columns.plain(data[name])), labels)
    if factor.function in _STEPS:
        return TermLabel(labels.column(name), _STEPS[factor.function])
    written = _expression_label(design, factor, labels)
    return (
        TermLabel(written, "yes", "no") if factor.is_comparison else TermLabel(written, "per unit")
    )


def term_labels(design: Design, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
    """Of each column of the design, by its name. No two read the same."""
    factors = design.factors
    known = {
        factor: _of_a_factor(design, factor, data, labels)
        for factor in {factor for each in factors.values() for factor in each}
    }
    found = {}
    for name, each in factors.items():
        first, *others = pieces = [known[factor] for factor in each]
        variable = " × ".join(piece.variable for piece in pieces)
        level = " × ".join(f"({piece.comparison})" for piece in pieces)
        found[name] = TermLabel(variable, level) if others else first
    texts = distinct({name: str(label) for name, label in found.items()})
    return {
        name: label if texts[name] == str(label) else label._replace(variable=name)
        for name, label in found.items()
    }


def terms_in_words(design: Design, data: pd.DataFrame, labels: Labels) -> list[str]:
    """Each term's variables, with the size of a curve or the transform of a number."""
    named, words = term_labels(design, data, labels), []
    for positions in design.terms.values():
        first = design.names[positions[0]]
        factor, *others = design.factors[first]
        variable = named[first].variable
        if not others and factor.function in CURVES:
            kind = "polynomial" if factor.function == "poly" else "spline"
            variable = f"a {kind} in {variable} with {len(positions)} degrees of freedom"
        elif not others and factor.function in ("log", "log2", "log10"):
            variable = f"the logarithm of {variable}"
        words.append(variable)
    return list(dict.fromkeys(words))
