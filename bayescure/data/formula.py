"""Reading a formula, and checking that it is a description of columns rather than a program."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from bayescure.errors import ModelError

MOST_COLUMNS = 500
"""The widest design matrix. Cure models of real cohorts have a few dozen columns."""

_MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
TRANSFORMS = ("C", "I", "center", "scale", "poly", "bs", "cr", "cc", *_MATHS)
_CALLS = {*TRANSFORMS, *(f"np.{name}" for name in _MATHS), "Treatment", "contr.treatment"}
_GROUP = re.compile(r"\(\s*1\s*\|\s*(`[^`]+`|[^\W\d]\w*)\s*\)")
_BAR = "The only use of '|' is a group intercept, added as '+ (1 | site)'."
_LONGEST, _HIGHEST_DEGREE = 10_000, 50


@dataclass(frozen=True)
class Parsed:
    """A right-hand side, taken apart."""

    fixed: SimpleFormula
    groups: tuple[str, ...]
    factors: dict[str, tuple[str, ...]]
    """The columns that each factor reads."""
    categorical: frozenset[str]
    """The columns that are wrapped in ``C()``."""
    references: dict[str, Any]
    """The reference level of each column whose ``C()`` chooses one; the first choice counts."""

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for used in self.factors.values() for name in used))


def parse(text: Any, part: str) -> Parsed:
    """Parse one part's formula. Nothing in it is evaluated."""
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise ModelError(
            f"{part} must be a formula such as 'exposed + age', or '1' for no covariates, of at "
            f"most {_LONGEST:,} characters."
        )
    fixed, groups = _split_groups(text.strip().removeprefix("~"), part)
    try:
        if _most_terms(DefaultFormulaParser().get_ast(fixed)) > 4 * MOST_COLUMNS:
            raise ModelError(
                f"The {part} formula expands past the limit of {MOST_COLUMNS} columns. "
                "Name only the interactions you need, with ':'."
            )
        formula = Formula(fixed)
    except (FormulaicError, SyntaxError, RecursionError, AttributeError) as error:
        reason = str(error).splitlines()[0]
        hint = _BAR if "|" in fixed else "Put a name that has spaces or symbols between backticks."
        raise ModelError(f"Cannot read the {part} formula {text!r}: {reason} {hint}") from None
    if not isinstance(formula, SimpleFormula):
        raise ModelError(
            f"The {part} formula {text!r} must be a right-hand side alone; the Outcome names the "
            f"response. {_BAR}"
        )
    if "1" not in map(str, formula):
        raise ModelError(f"The {part} formula needs its intercept: remove the '0 +' or '- 1'.")
    factors: dict[str, tuple[str, ...]] = {}
    categorical: set[str] = set()
    references: dict[str, Any] = {}
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            factors[factor.expr] = (factor.expr,)
        elif factor.eval_method.value == "python":
            reader = _Expression(factor.expr, part)
            factors[factor.expr] = tuple(reader.columns)
            categorical |= reader.categorical
            references = reader.references | references
    return Parsed(formula, groups, factors, frozenset(categorical), references)


def _split_groups(text: str, part: str) -> tuple[str, tuple[str, ...]]:
    for match in _GROUP.finditer(text):
        before, after = text[: match.start()].strip(), text[match.end() :].strip()
        if before[-1:] not in ("", "+") or after[:1] not in ("", "+"):
            raise ModelError(f"In the {part} formula, add {match[0]} with '+', as its own term.")
    groups = dict.fromkeys(name.strip("`") for name in _GROUP.findall(text))
    return _GROUP.sub("1", text), tuple(groups)


def _most_terms(node: Any) -> float:
    """An upper bound on the number of terms, found before the parser would expand them."""
    if not hasattr(node, "operator"):
        return 1.0
    sizes = [_most_terms(argument) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        return min(sizes[0], 1e4) ** min(int(power) if power.isdigit() else 1, 50) + sizes[0]
    if symbol in ("*", ":", "/", "in"):
        return sizes[0] * sizes[1] + (0 if symbol == ":" else sum(sizes))
    return sum(sizes)


class _Expression:
    """Walks one Python factor, collecting its columns and refusing all but listed constructs."""

    def __init__(self, text: str, part: str) -> None:
        self.text, self.part = text, part
        self.columns: list[str] = []
        self.categorical: set[str] = set()
        self.references: dict[str, Any] = {}
        self.quoted: dict[str, str] = {}
        try:
            tree = ast.parse(re.sub(r"`([^`]*)`", self._alias, text), mode="eval")
        except SyntaxError:
            raise self._refusal("this syntax") from None
        # A backtick inside a string would be split one way here and another way by formulaic.
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and "_quoted_" in str(node.value):
                raise self._refusal("a backtick inside a string")
        if any(set(name) & set("'\"\\") for name in self.quoted.values()):
            raise self._refusal("a column name with quotes inside a transform; rename the column")
        self._value(tree.body)
        if not self.columns:
            raise self._refusal("a term without a column")

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"_quoted_{len(self.quoted)}"
        self.quoted[alias] = match[1]
        return alias

    def _refusal(self, what: str) -> ModelError:
        return ModelError(
            f"In the {self.part} formula, {self.text!r} uses {what}. A formula may use only "
            f"columns, numbers, operators and {', '.join(TRANSFORMS)}. "
            "Compute anything else as a column first."
        )

    def _value(self, node: ast.AST) -> None:
        match node:
            case ast.Name(id=name) if not name.startswith("__"):
                self.columns.append(self.quoted.get(name, name))
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp(operand=operand):
                self._value(operand)
            case ast.BinOp(op=ast.BitXor()):
                raise ModelError(f"In the {self.part} formula, write a power with **, not ^.")
            case ast.BinOp(left=left, op=op, right=right) if not isinstance(op, ast.LShift):
                known = len(self.columns)
                self._value(left)
                self._value(right)
                if isinstance(op, ast.Pow) and len(self.columns) == known:
                    raise self._refusal("a power of constants")
            case ast.Compare(left=left, comparators=others):
                for operand in (left, *others):
                    self._argument(operand)
            case ast.Call():
                self._call(node)
            case _:
                raise self._refusal(f"'{ast.unparse(node)}'")

    def _argument(self, node: ast.AST) -> None:
        if isinstance(node, ast.List | ast.Tuple) and len(node.elts) <= MOST_COLUMNS:
            for element in node.elts:
                self._argument(element)
        elif not isinstance(node, ast.Constant):
            self._value(node)

    def _call(self, node: ast.Call) -> None:
        name = ast.unparse(node.func)
        if name not in _CALLS:
            raise self._refusal(f"the function '{name}'")
        for keyword in node.keywords:
            if keyword.arg is None or keyword.arg.startswith("_") or keyword.arg == "out":
                raise self._refusal(f"the argument '{ast.unparse(keyword)}'")
        if name.removeprefix("np.") in _MATHS and len(node.args) != 1 + name.endswith("imum"):
            raise self._refusal("the wrong number of arguments")
        if name in ("poly", "bs", "cr", "cc"):
            sizes = [k.value for k in node.keywords if k.arg in ("df", "degree")]
            for size in sizes + [a for a in node.args[1:] if not isinstance(a, ast.List)]:
                value = size.value if isinstance(size, ast.Constant) else None
                if not isinstance(value, int) or value > _HIGHEST_DEGREE:
                    raise self._refusal(f"a size other than a whole number to {_HIGHEST_DEGREE}")
        for argument in (*node.args, *(keyword.value for keyword in node.keywords)):
            self._argument(argument)
        if name == "C" and node.args and isinstance(node.args[0], ast.Name):
            column = self.quoted.get(node.args[0].id, node.args[0].id)
            self.categorical.add(column)
            for level in _reference(node)[:1]:
                try:
                    self.references[column] = ast.literal_eval(level)
                except ValueError:
                    raise self._refusal("a reference level that is not a plain value") from None


def _reference(call: ast.Call) -> list[ast.expr]:
    """What a ``C()`` offers as its reference level, the deciding choice first."""
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    coding = call.args[1] if len(call.args) > 1 else named.get("contrasts")
    chosen = (
        [*coding.args, *(k.value for k in coding.keywords)] if isinstance(coding, ast.Call) else []
    )
    levels = named.get("levels")
    return chosen + (levels.elts[:1] if isinstance(levels, ast.List | ast.Tuple) else [])
