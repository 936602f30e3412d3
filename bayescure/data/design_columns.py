"""What each column of a design matrix stands for, one factor of its term at a time."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from bayescure.data.formulas.expression import CURVES, Expression, split_call

if TYPE_CHECKING:
    from bayescure.data.design import Design


class Coding(Enum):
    NUMBER = auto()
    LEVEL = auto()
    """An indicator of one category."""
    BASIS = auto()
    """One of several columns that mean nothing alone: a spline's, or a matrix of contrasts'."""


@dataclass(frozen=True)
class Factor:
    """One factor's share of a design column."""

    text: str
    """As the formula has it."""
    reads: tuple[str, ...]
    """The data's columns."""
    coding: Coding
    function: str | None
    """What is applied to one bare column, "" for nothing; None for any other expression."""
    is_comparison: bool = False
    level: Any = None
    """The category, or the number of the basis column."""
    reference: Any = None
    """None if every level has a column."""


def _function(expression: Expression | None) -> str | None:
    node = expression.outermost if expression else None
    if node is None or isinstance(node, ast.Name):
        return ""
    if not isinstance(node, ast.Call):
        return None
    name, arguments, settings = split_call(node)
    has_own_unit = name == "scale" and settings
    is_bare = len(arguments) == 1 and isinstance(arguments[0], ast.Name)
    return name if is_bare and not has_own_unit else None


def _has_contrast_matrix(expression: Expression | None) -> bool:
    node = expression.outermost if expression else None
    coding = split_call(node)[2].get("contrasts") if isinstance(node, ast.Call) else None
    return coding is not None and not isinstance(coding, ast.Call | ast.Constant)


def _spellings(level: Any) -> list[str]:
    """A whole number may name its column as a float."""
    is_whole = isinstance(level, int) and not isinstance(level, bool)
    return [str(level), str(float(level))] if is_whole else [str(level)]


def _factors(design: Design, text: str, names: list[str]) -> Iterator[tuple[str, Factor]]:
    """Each piece that a formula's factor can give to these columns' names."""
    reads, expression = design.parsed.factors[text], design.parsed.expressions.get(text)
    function = _function(expression)
    if text not in design.factor_levels or _has_contrast_matrix(expression):
        is_comparison = expression is not None and isinstance(expression.outermost, ast.Compare)
        yield text, Factor(text, reads, Coding.NUMBER, function, is_comparison)
        for k in range(len(names) + 2):
            yield f"{text}[{k}]", Factor(text, reads, Coding.BASIS, function, level=k)
        return
    levels = design.factor_levels[text]
    written = [(level, spelling) for level in levels for spelling in _spellings(level)]
    compared = [level for level, own in written if any(f"{text}[T.{own}]" in n for n in names)]
    reference = next((level for level in levels if level not in compared), None)
    for level, own in written:
        yield (
            f"{text}[T.{own}]",
            Factor(text, reads, Coding.LEVEL, function, False, level, reference),
        )
        yield f"{text}[{own}]", Factor(text, reads, Coding.LEVEL, function, level=level)


def _split(name: str, pieces: dict[str, Factor]) -> tuple[Factor, ...] | None:
    """A level can itself hold a colon, so each colon is only tried as a boundary."""
    if name in pieces:
        return (pieces[name],)
    for at in (at for at, character in enumerate(name) if character == ":"):
        if name[:at] in pieces and (rest := _split(name[at + 1 :], pieces)):
            return pieces[name[:at]], *rest
    return None


def factors_of(design: Design) -> dict[str, tuple[Factor, ...]]:
    """Of each column, by its name."""
    found = {}
    for term in design.parsed.fixed:
        names = [design.names[i] for i in design.terms.get(str(term), ())]
        texts = [factor.expr for factor in term.factors if factor.expr in design.parsed.factors]
        pieces = dict(piece for text in texts for piece in _factors(design, text, names))
        reads = tuple(column for text in texts for column in design.parsed.factors[text])
        for name in names:  # A term with a constant factor, as in 2:x, stays as it is written.
            found[name] = _split(name, pieces) or (Factor(name, reads, Coding.NUMBER, None),)
    return found


def columns_read(factors: tuple[Factor, ...]) -> set[str]:
    return {column for factor in factors for column in factor.reads}


def curved_columns(design: Design) -> list[str]:
    """The data's columns whose effect is a curve of several coefficients, so that none is a ratio.

    They have a spline, penalised or not, or a polynomial, or several terms, as in ``age +
    I(age**2)``.
    """
    own: dict[str, list[Factor]] = {}
    for factor in (factor for factors in design.factors.values() for factor in factors):
        column, *others = set(factor.reads)
        if not others and column not in design.levels:
            own.setdefault(column, []).append(factor)
    smoothed = design.parsed.smoothed
    return [column for column, factors in own.items() if column in smoothed or _is_curve(factors)]


def _is_curve(factors: list[Factor]) -> bool:
    if any(factor.function in CURVES or factor.coding is Coding.BASIS for factor in factors):
        return True
    return len({factor.text for factor in factors}) > 1


def interacting(design: Design, column: str) -> list[str]:
    """The other columns on which this one's effect depends."""
    each = (columns_read(factors) for factors in design.factors.values())
    partners = {other for read in each if column in read for other in read} - {column}
    return [name for name in design.parsed.variables if name in partners]


def curves_involved(design: Design, name: str) -> list[str]:
    """The curved columns that a design column reads, or on which its effect depends."""
    read = columns_read(design.factors.get(name, ()))
    partners = {other for column in read for other in interacting(design, column)}
    return [column for column in design.curved_columns if column in read | partners]
