"""One transform of a formula, checked to be a description of columns rather than a program."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from typing import Any

from bayescure.data.formulas.r_syntax import reworded
from bayescure.data.formulas.spelling import column_name, column_nodes, syntax_tree
from bayescure.errors import ModelError

MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
CURVES = ("poly", "bs", "cr", "cc")
TRANSFORMS = ("C", "I", "center", "scale", *CURVES, *MATHS)
CODINGS = ("Treatment", "contr.treatment")
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.matmul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CALLS = {*TRANSFORMS, *(f"np.{name}" for name in MATHS), *CODINGS}
_WHOLE_TERM = (
    "{name}() takes one column's bare name, and is a term of its own, as in 'arm + {name}(x)'. "
    "Compute a transform as a column first."
)
_ADVICE = {
    "s": f"{_WHOLE_TERM} For a curve of a chosen size, or one a group, use bs(x, df=4) * arm.",
    "offset": _WHOLE_TERM,
    "strata": (
        "To give each group its own baseline hazard, put its column in the hazard's formula as an "
        "ordinary term, and in shape= too."
    ),
    "frailty": "For a shared frailty, add the term (1 | column).",
    "starts_with": "It takes the start of the columns' names, as in starts_with('gene_').",
    "column_range": "It takes the first and the last column, as in column_range(gene_1, gene_70).",
}
"""For the functions that a user may well expect within a term."""
_SPLINE = ("df", "knots", "lower_bound", "upper_bound", "constraints")
_POSITIONAL = {
    "C": ("contrasts",),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": _SPLINE,
    "cc": _SPLINE,
    "Treatment": ("reference",),
    "contr.treatment": ("base",),
}
_HIGHEST_DEGREE = 50
"""Of a curve or a power. Far above any in use, yet a mistyped one cannot exhaust the memory."""
_LONGEST_LIST = 500
"""Of knots or levels: as many as the widest design matrix has columns."""


def _data_arguments(function: str) -> int:
    """How many of its arguments hold a value for each row."""
    if function in CODINGS:
        return 0
    return 2 if function in ("minimum", "maximum") else 1


def split_call(call: ast.Call) -> tuple[str, list[ast.expr], dict[str, ast.expr]]:
    """A call's function, the arguments that hold a value for each row, and its settings."""
    name = ast.unparse(call.func).removeprefix("np.")
    count = _data_arguments(name)
    settings = dict(zip(_POSITIONAL.get(name, ()), call.args[count:], strict=False))
    settings |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    data = call.args[:count] + ([settings.pop("data")] if "data" in settings else [])
    return name, data, settings


class Expression:
    """A factor such as ``bs(age, df=3)``. Making one refuses all but the listed constructs."""

    def __init__(self, text: str, part: str) -> None:
        self.text, self._part = text, part
        self.tree = syntax_tree(text)
        self.columns = tuple(column_name(node.id) for node in column_nodes(self.tree))
        self.categorical: set[str] = set()
        """The columns that are wrapped in ``C()``."""
        self.references: dict[str, ast.expr] = {}
        """The reference level of each column whose ``C()`` chooses one."""
        if (fix := reworded(self.tree)) != ast.unparse(self.tree):
            raise ModelError(
                f"In the {part} formula, {text!r} is written as in R. Write {fix} instead"
                + (
                    ": inside a transform, a name with a dot needs backticks."
                    if "`" in fix
                    else "."
                )
            )
        self._value(self.tree)
        if not self.columns:
            raise self._refusal("a term without a column")

    @property
    def outermost(self) -> ast.expr:
        """The expression without any ``I()`` around it."""
        node = self.tree
        while isinstance(node, ast.Call) and (call := split_call(node))[0] == "I":
            node = call[1][0]
        return node

    def _refusal(self, what: str) -> ModelError:
        return ModelError(
            f"In the {self._part} formula, {self.text!r} uses {what}. A formula may use only "
            f"columns, numbers, operators and {', '.join(TRANSFORMS)}. "
            "Compute anything else as a column first."
        )

    def _value(self, node: ast.expr) -> None:
        match node:
            case ast.Name(id=name) if "." not in name or name.startswith("`"):
                pass
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                self._value(operand)
            case ast.BinOp():
                self._arithmetic(node)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in OPERATORS:
                self._compared(left)
                self._compared(right)
            case ast.Compare() | ast.BoolOp():
                raise self._refusal(
                    f"'{ast.unparse(node)}'; join single comparisons with & or |, as in "
                    "I((age > 30) & (age < 40))"
                )
            case ast.Call():
                self._call(node)
            case _:
                raise self._refusal(f"'{ast.unparse(node)}'")

    def _arithmetic(self, node: ast.BinOp) -> None:
        if isinstance(node.op, ast.BitXor):
            raise ModelError(f"In the {self._part} formula, write a power with **, not ^.")
        if type(node.op) not in OPERATORS:
            raise self._refusal(f"'{ast.unparse(node)}'")
        self._value(node.left)
        self._value(node.right)
        if isinstance(node.op, ast.Pow) and not (column_nodes(node) or _small_power(node)):
            raise self._refusal("a large power of constants")

    def _compared(self, node: ast.expr) -> None:
        """One side of a comparison, which unlike other values may be quoted text."""
        if not isinstance(node, ast.Constant):
            self._value(node)

    def _setting(self, node: ast.expr) -> None:
        if isinstance(node, ast.List | ast.Tuple) and len(node.elts) <= _LONGEST_LIST:
            for element in node.elts:
                self._setting(element)
        elif not isinstance(node, ast.Constant):
            self._value(node)
            for name in column_nodes(node):
                raise self._refusal(
                    f"the name {name.id} as a setting, which must be a number or quoted text"
                )

    def _call(self, node: ast.Call) -> None:
        self._check_signature(node)
        name, data, settings = split_call(node)
        self._check_sizes(settings)
        for argument in data:
            self._value(argument)
        for setting in settings.values():
            self._setting(setting)
        if name == "C" and isinstance(data[0], ast.Name):
            self._record_categorical(column_name(data[0].id), settings)

    def _check_signature(self, node: ast.Call) -> None:
        if (called := ast.unparse(node.func)) in _ADVICE:
            advice = _ADVICE[called].format(name=called)
            raise ModelError(f"The {self._part} formula cannot have {self.text!r}. {advice}")
        if ast.unparse(node.func) not in _CALLS:
            raise self._refusal(f"the function '{ast.unparse(node.func)}'")
        for keyword in node.keywords:
            if keyword.arg in (None, "out", "where") or str(keyword.arg).startswith("_"):
                raise self._refusal(f"the argument '{ast.unparse(keyword)}'")
        name, data, settings = split_call(node)
        wanted = _data_arguments(name)
        if len(data) != wanted or len(node.args) + len(node.keywords) != wanted + len(settings):
            raise self._refusal("the wrong number of arguments")

    def _check_sizes(self, settings: dict[str, ast.expr]) -> None:
        for size in (settings[key] for key in ("df", "degree") if key in settings):
            value = size.value if isinstance(size, ast.Constant) else None
            if not isinstance(value, int) or value > _HIGHEST_DEGREE:
                raise self._refusal(f"a size other than a whole number to {_HIGHEST_DEGREE}")

    def _record_categorical(self, column: str, settings: dict[str, ast.expr]) -> None:
        self.categorical.add(column)
        for level in _references(settings):
            self.references.setdefault(column, level)


def _small_power(node: ast.BinOp) -> bool:
    exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
    size = exponent.value if isinstance(exponent, ast.Constant) else None
    plain = isinstance(node.left, ast.Constant)
    return plain and isinstance(size, int | float) and size <= _HIGHEST_DEGREE


def _references(settings: dict[str, ast.expr]) -> list[ast.expr]:
    """What the settings of a ``C()`` offer as its reference level, the deciding choice first."""
    coding, levels = settings.get("contrasts"), settings.get("levels")
    if coding is not None and not isinstance(coding, ast.Call | ast.Constant):
        return []  # A matrix of contrasts has no reference.
    chosen = list(split_call(coding)[2].values()) if isinstance(coding, ast.Call) else []
    return chosen + (levels.elts[:1] if isinstance(levels, ast.List | ast.Tuple) else [])
