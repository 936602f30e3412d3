"""The limits on a design, checked before any memory is spent on its columns."""

from __future__ import annotations

import ast
import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescure import _syntax as syntax
from bayescure.data.formulas.evaluation import Evaluator
from bayescure.data.formulas.expression import CURVES, split_call
from bayescure.data.formulas.formula import MOST_COLUMNS, Parsed
from bayescure.errors import DataError, ModelError

MOST_UNSHRUNK = 500
"""Columns without a horseshoe. Cure models of real cohorts have a few dozen."""
MOST_CELLS = 200_000_000
"""Of one design matrix, which is then 1.6 GB."""
MOST_GROUPS = 10_000
"""Levels of one grouping column. Each is a parameter in every draw: 320 MB for 4,000 draws."""


class _Width(NamedTuple):
    """A factor's columns. One that spans the intercept is counted without its reference."""

    columns: int
    spans_intercept: bool = False


def check_groups(part: str, column: pd.Series, weights: np.ndarray) -> None:
    levels, term = column.nunique(), f"(1 | {column.name})"
    subjects = weights.sum() if (weights % 1 == 0).all() else len(column)
    if levels == subjects:
        raise DataError(
            f"Column {column.name!r} has a different value in each of the {levels:,} analysed "
            f"rows, like an ID, so {term} has nothing to pool. Remove it from the {part} formula, "
            "or group by a column that subjects share, such as their site."
        )
    if levels > MOST_GROUPS:
        raise ModelError(
            f"Column {column.name!r} has {levels:,} groups, over the limit of {MOST_GROUPS:,}. "
            f"Merge them into larger groups, or remove {term} from the {part} formula."
        )


def check_width(parsed: Parsed, evaluator: Evaluator, most: int) -> None:
    """Refuse a design that would be too large, computing no more than a column at a time."""
    for expression in parsed.expressions.values():
        check_size(_columns(expression.tree) - 1, len(evaluator.labels), evaluator.part, most)
    widths = {factor: _width(factor, parsed, evaluator) for factor in parsed.factors}
    # A term brings a block of columns for each subset of its categorical factors, unless an
    # earlier term has brought that block.
    blocks: set[frozenset[str]] = set()
    for term in parsed.fixed:
        factors = [factor.expr for factor in term.factors if factor.expr in widths]
        whole = math.prod(sum(widths[factor]) for factor in factors)
        check_size(whole - 1, len(evaluator.labels), evaluator.part, most)
        choices = [
            (f, "") if widths[f].spans_intercept and widths[f].columns else (f,) for f in factors
        ]
        blocks |= {frozenset(block) - {""} for block in itertools.product(*choices)}
    total = sum(math.prod(widths[factor].columns for factor in block) for block in blocks if block)
    check_size(total, len(evaluator.labels), evaluator.part, most)


def horseshoe_advice(part: str) -> str:
    """For a design with more columns than the data alone can determine."""
    prior = syntax.spelt(
        f"priors={{{part!r}: Prior.horseshoe(expected=5)}}",
        f'{part} = {{ distribution = "Horseshoe", expected = 5 }} under [priors]',
    )
    return f"If few of them should matter, shrink them with {prior} and {syntax.method('fit')}."


def check_size(width: int, rows: int, part: str, most: int) -> None:
    if width > most or width * rows > MOST_CELLS:
        raise ModelError(
            f"The {part} formula needs at least {width:,} columns for {rows:,} rows; the limits "
            f"are {most:,} columns and {MOST_CELLS:,} cells. Merge categories, lower a "
            "spline's df, drop interactions, or pool a many-level column with (1 | column)."
            + (f" {horseshoe_advice(part)}" if most < width <= MOST_COLUMNS else "")
        )


def _width(factor: str, parsed: Parsed, evaluator: Evaluator) -> _Width:
    expression = parsed.expressions.get(factor)
    node = expression.outermost if expression else None
    if expression is None or isinstance(node, ast.Name):
        column = evaluator.column(parsed.factors[factor][0])
        return _Width(column.nunique() - 1, True) if column.dtype == "category" else _Width(1)
    name, _, settings = split_call(node) if isinstance(node, ast.Call) else ("", [], {})
    if name != "C":
        spans = name == "bs" and _is_on(settings.get("include_intercept"))
        return _Width(_columns(expression.tree) - spans, spans)
    levels = _length(settings.get("levels")) or evaluator.factor(expression).nunique()
    if levels < 2:
        raise DataError(
            f"The {evaluator.part} term {factor!r} is constant in the analysed rows, so it has no "
            "effect to estimate. Remove it, or change its cut."
        )
    matrix = settings.get("contrasts")
    if isinstance(matrix, ast.List | ast.Tuple) and matrix.elts:
        return _Width(_length(matrix.elts[0]) or 1, True)
    return _Width(levels - 1, True)


def _columns(node: ast.AST) -> int:
    """The columns that an expression computes, read from its settings."""
    if not isinstance(node, ast.Call):
        return max(map(_columns, ast.iter_child_nodes(node)), default=1)
    name, data, settings = split_call(node)
    inner = max(map(_columns, data), default=1)
    if name not in CURVES:
        return inner
    sizes = {key: ast.literal_eval(settings[key]) for key in ("df", "degree") if key in settings}
    knots = _length(settings.get("knots"))
    if name == "poly":
        own = sizes.get("degree", 1)
    elif name == "bs":
        own = knots + sizes.get("degree", 3) + _is_on(settings.get("include_intercept"))
    else:
        own = knots + 2 - (name == "cc") - _is_on(settings.get("constraints"))
    return inner * (sizes.get("df") or own)


def _length(setting: ast.expr | None) -> int:
    return len(setting.elts) if isinstance(setting, ast.List | ast.Tuple) else 0


def _is_on(setting: ast.expr | None) -> bool:
    return bool(setting.value) if isinstance(setting, ast.Constant) else setting is not None
