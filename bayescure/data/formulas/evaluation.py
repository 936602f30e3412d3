"""Computing a formula's transforms, with what they learn from the fitted rows kept fixed.

The checked syntax tree is walked here, not handed to formulaic to run. formulaic loses the state of
a repeated or backticked call, and lets a column hide a function of the same name.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.formulas.expression import MATHS, OPERATORS, Expression, split_call
from bayescure.data.formulas.spelling import column_name, column_nodes
from bayescure.errors import DataError, DataWarning, ModelError, emit, listing, name_rows

States = dict[str, dict[Any, Any]]
"""What each call has learnt, under the call's text."""

_PLAIN: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in MATHS},
    "I": TRANSFORMS["I"],
    "Treatment": TRANSFORMS["Treatment"],
    "contr.treatment": TRANSFORMS["contr"].treatment,
}
_SPLINES = ("bs", "cr", "cc")
_ROUND_OFF = 1e-12
"""As a share of a spline's range: above the error of recomputing an end, below any real excess."""


class Evaluator:
    """The values of factors in some rows.

    With ``learn``, these are the fitted rows, and whatever ``states`` lacks is added to it.
    ``levels`` has the known categories of each categorical factor.
    """

    def __init__(
        self,
        part: str,
        frame: pd.DataFrame,
        states: States,
        levels: dict[str, list[Any]],
        *,
        learn: bool = False,
    ) -> None:
        self.part, self.labels, self.states = part, frame.index, states
        self._frame, self._levels, self._learn = frame.reset_index(drop=True), levels, learn

    def column(self, name: str) -> pd.Series:
        return self._frame[name]

    def factor(self, expression: Expression) -> Any:
        node = expression.outermost
        try:
            # Non-finite results are refused later, with their rows.
            with np.errstate(all="ignore"):
                if isinstance(node, ast.Call) and split_call(node)[0] == "C":
                    return self._categories(node, expression.text)
                return self.value(node)
        except (DataError, ModelError):
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise ModelError(
                f"Cannot evaluate {expression.text!r} in the {self.part} formula: {error}"
            ) from None

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return self.column(column_name(name))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(op=op, operand=operand):
                return OPERATORS[type(op)](self.value(operand))
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                state = self._state(node)  # It sums over the rows.
                if self._learn:
                    state.setdefault("value", np.asarray(self.value(left) @ self.value(right)))
                return state["value"]
            case ast.BinOp(left=left, op=op, right=right):
                return OPERATORS[type(op)](*self._operands(node, [left, right]))
            case ast.Compare(left=left, ops=[test], comparators=[right]):
                return OPERATORS[type(test)](*self._operands(node, [left, right]))
            case ast.Call():
                return self._call(node)
        return ast.literal_eval(node)

    def _operands(self, node: ast.expr, operands: list[ast.expr]) -> list[Any]:
        values = [self.value(operand) for operand in operands]
        # NumPy would pair every row of the one with every row of the other.
        if {1, 2} <= {getattr(value, "ndim", 0) for value in values}:
            raise ModelError(
                f"In the {self.part} formula, {ast.unparse(node)!r} mixes a curve's columns with "
                "a single column. Write their product as an interaction, with ':'."
            )
        if isinstance(node, ast.Compare):
            for operand, value in zip(operands, values, strict=True):
                if np.ndim(value) == 1 and (found := self._undefined(operand, value)):
                    emit(
                        DataWarning(
                            f"{found} A comparison there is false, but for !=. Rewrite it so that "
                            "every row has a number.",
                            see=Section.COVARIATES,
                        )
                    )
            if self._learn and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                self._judge_match(node, values)
        adds = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        truths = adds and all(getattr(value, "dtype", None) == np.bool_ for value in values)
        if self._learn and truths and np.any(values[0] & values[1]):
            emit(
                DataWarning(
                    f"In the {self.part} formula, {ast.unparse(node)!r} is 1, not 2, where both "
                    "hold. To count them, put '1 *' before each comparison; for 'or', write |.",
                    see=Section.COVARIATES,
                )
            )
        return values

    def _judge_match(self, node: ast.expr, values: list[Any]) -> None:
        literal, column = sorted(values, key=np.ndim)
        if np.ndim(literal) == 0 and np.ndim(column) == 1 and not np.any(column == literal):
            emit(
                DataWarning(
                    f"In the {self.part} formula, {ast.unparse(node)!r} compares with a value that "
                    f"never occurs. The values are {listing(pd.unique(pd.Series(column)))}; text "
                    "goes in quotes, with its letter case.",
                    see=Section.COVARIATES,
                )
            )

    def _undefined(self, node: ast.expr, values: Any) -> str | None:
        rows = self.labels[np.asarray(pd.isna(values))]
        if not len(rows):
            return None
        return (
            f"In the {self.part} formula, {ast.unparse(node)!r} is not a number in "
            f"{name_rows(rows)}. Check for the log of a negative number or the like."
        )

    def _state(self, node: ast.expr) -> dict[Any, Any]:
        key = ast.unparse(node)
        if not self._learn and key not in self.states:
            raise DataError(f"This fit does not hold what {key!r} learnt from its data. Refit it.")
        return self.states.setdefault(key, {})

    def _call(self, node: ast.Call) -> Any:
        name, arguments, options = split_call(node)
        data = self._operands(node, arguments)
        settings = {key: self.value(option) for key, option in options.items()}
        if name == "C":  # Inside another transform, it is its values that count.
            return data[0]
        if name in _PLAIN:
            return _PLAIN[name](*data, **settings)
        x, state = data[0], self._state(node)
        if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
            if any(isinstance(level, str) for level in x.cat.categories):
                raise ModelError(
                    f"In the {self.part} formula, {ast.unparse(node)!r} needs numbers, but "
                    f"column {x.name!r} holds categories. Use it without {name}()."
                )
            x = x.astype(float)  # Numbers that another term, such as C(dose), makes categories.
        if name == "bs" and settings.get("knots") is not None:
            settings["knots"] = sorted(settings["knots"])  # In any other order it is no spline.
        if name in _SPLINES and np.ndim(x) == 1:
            x = self._in_range(node, name, np.asarray(x), settings, state)
        return TRANSFORMS[name](x, **settings, _state=state)

    def _in_range(
        self,
        node: ast.Call,
        name: str,
        x: np.ndarray,
        settings: dict[str, Any],
        state: dict[Any, Any],
    ) -> np.ndarray:
        """A spline's argument, after refusing or warning of the rows beyond its ends."""
        argument = split_call(node)[1][0]
        if found := self._undefined(argument, x):
            raise DataError(found)
        if self._learn:
            state["seen"] = [float(x.min()), float(x.max())]
        given = [state.get(end, settings.get(end)) for end in ("lower_bound", "upper_bound")]
        seen = state.get("seen", given)
        low, high = (own if own is not None else end for own, end in zip(given, seen, strict=True))
        # Another machine may round the log of the largest fitted value the other way.
        if x.dtype.kind == "f":
            clipped = np.clip(x, low, high)
            x = np.where(np.abs(x - clipped) <= _ROUND_OFF * (high - low), clipped, x)

        def beyond(low: float, high: float) -> str | None:
            rows = self.labels[(x < low) | (x > high)]
            used = dict.fromkeys(column_name(each.id) for each in column_nodes(argument))
            what = f"column {listing(used)}"
            if not isinstance(argument, ast.Name):
                what = f"{ast.unparse(argument)}, from {what},"
            found = f"{what} is outside {low:g} to {high:g} in {name_rows(rows)}"
            return found if len(rows) else None

        term = f"The {self.part} term {ast.unparse(node)!r}"
        rule = settings.get("extrapolation", "raise" if name == "bs" else None)
        if rule in ("raise", "na") and (found := beyond(low, high)):
            raise DataError(
                f"{term} has no value beyond its ends, and {found}. Leave out those rows, or fit "
                "with a wider lower_bound= and upper_bound=, or with extrapolation='clip'."
            )
        if rule is None and (found := beyond(min(low, seen[0]), max(high, seen[1]))):
            if name == "cr":
                remedy = (
                    "The data say nothing there; the curve goes on as a straight line. Predict "
                    "only within that range."
                )
                emit(
                    DataWarning(
                        f"{term} is extrapolated: {found}. {remedy}", see=Section.EXTRAPOLATION
                    )
                )
            elif not {"lower_bound", "upper_bound"} <= set(settings):
                remedy = "Give the ends of the true cycle with lower_bound= and upper_bound=."
                emit(
                    DataWarning(
                        f"{term} takes the fitted range as its cycle: {found}. {remedy}",
                        see=Section.EXTRAPOLATION,
                    )
                )
        return x

    def _categories(self, node: ast.Call, text: str) -> Any:
        _, (argument,), options = split_call(node)
        settings = {key: self.value(option) for key, option in options.items()}
        values = pd.Series(self.value(argument))
        if found := self._undefined(argument, values):
            raise DataError(found)
        if settings.get("levels") is None and text in self._levels:
            # A whole number is stored as an integer, but names its coefficient as a float.
            as_found = float if values.dtype.kind == "f" else columns.label
            settings["levels"] = [as_found(level) for level in self._levels[text]]
        if (levels := settings.get("levels")) is not None:
            unseen = values.isin(set(values.unique()).difference(levels))
            if unseen.any():
                raise DataError(
                    f"The {self.part} term {text!r} meets an unseen category "
                    f"({listing(values[unseen].unique(), 3)}) in "
                    f"{name_rows(self.labels[unseen.to_numpy()])}. It knows {listing(levels, 20)}. "
                    "Correct those rows, or leave them out."
                )
        return TRANSFORMS["C"](values, **settings)
