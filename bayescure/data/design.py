"""Design matrices whose levels, transforms and centring are frozen when the model is made."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from bayescure.data import columns, covariates, design_columns
from bayescure.data.formulas import sizes, states
from bayescure.data.formulas.evaluation import Evaluator
from bayescure.data.formulas.formula import MOST_COLUMNS, Parsed, parse
from bayescure.errors import DataError, ModelError, collecting, listing, name_rows


@dataclass(frozen=True)
class Rows:
    """Some subjects' covariates for one part, as the likelihood takes them."""

    matrix: np.ndarray
    """Centred and scaled, without an intercept."""
    columns: dict[str, np.ndarray]
    """What the added terms read: each subject's number, or the position of its group."""

    def take(self, rows: Any) -> Rows:
        return Rows(self.matrix[rows], {name: at[rows] for name, at in self.columns.items()})

    def followed_by(self, other: Rows) -> Rows:
        both = {name: np.append(own, other.columns[name]) for name, own in self.columns.items()}
        return Rows(np.vstack([self.matrix, other.matrix]), both)


@dataclass(frozen=True)
class Design:
    """One part's formula with all it learnt from the data. Every field is a JSON value."""

    part: str
    formula: str
    names: list[str]
    terms: dict[str, list[int]]
    centre: list[float]
    scale: list[float]
    two_valued: list[bool]
    levels: dict[str, list[Any]]
    """The categories of each categorical column, the grouping columns included."""
    factor_levels: dict[str, list[Any]]
    transforms: dict[str, Any]
    """What each call, such as ``bs(age, df=3)``, learnt from the fitted rows."""
    learnt: dict[str, Any] = field(default_factory=dict)
    """The same for each added term."""
    needs_shrinkage: bool = False
    """Whether its columns are too many, or too alike, to be fitted without a horseshoe."""

    @cached_property
    def parsed(self) -> Parsed:
        return parse(self.formula, self.part)

    @cached_property
    def factors(self) -> dict[str, tuple[design_columns.Factor, ...]]:
        return design_columns.factors_of(self)

    @cached_property
    def curved_columns(self) -> list[str]:
        return design_columns.curved_columns(self)

    @property
    def groups(self) -> tuple[str, ...]:
        return self.parsed.groups

    def reference(self, column: str) -> Any:
        """The level of ``levels[column]`` that the formula makes the reference, or else None."""
        for expression in self.parsed.expressions.values():
            if column in expression.references:
                constants = Evaluator(self.part, pd.DataFrame(), {}, {})
                chosen = constants.value(expression.references[column])
                return next((level for level in self.levels[column] if level == chosen), None)
        return None

    def encode(self, data: pd.DataFrame, *, new_group: bool = False) -> Rows:
        """Encode new subjects exactly as the fitted ones were; perhaps all in one new group."""
        frame = pd.DataFrame(
            {name: self.read(data, name).array for name in self.parsed.variables}, data.index
        )
        learnt = states.from_json(self.transforms)
        evaluator = Evaluator(self.part, frame, learnt, self.factor_levels)
        matrix, spec = _materialise(self.parsed, evaluator)
        if list(spec.column_names[1:]) != self.names:
            raise DataError(f"These rows do not give the {self.part} terms {listing(self.names)}.")
        read = dict.fromkeys(self.groups, np.zeros(len(data), dtype=np.int64))
        for name in () if new_group else self.groups:
            if not columns.has(data, name) and not any(columns.resembling(data, name)):
                raise DataError(
                    f"There is no column {name!r}. Give each row's group, or pass new_group=True "
                    "for one that is not in the data."
                )
            read[name] = self.read(data, name).cat.codes.to_numpy(np.int64)
        return Rows((matrix - self.centre) / self.scale, read | _numbers(self.parsed, frame))

    def read(self, data: pd.DataFrame, name: str) -> pd.Series:
        """One of its columns, as numbers or with the fitted levels."""
        column = columns.plain(columns.find(data, name))
        columns.refuse(column, column.isna(), "is empty", "A prediction needs every covariate.")
        if name not in self.levels:
            return columns.numbers(column)
        try:
            return covariates.categories(covariates.labels(column), self.levels[name])
        except DataError as error:
            if name not in self.groups:
                raise
            raise DataError(f"{error} For a new group, pass new_group=True.") from None


def restore_design(saved: dict[str, Any], data: pd.DataFrame) -> Design:
    """A design from its saved fields. What an earlier fit lacks is learnt from its covariates."""
    design = Design(**saved)
    expressions = design.parsed.expressions.values()
    learnt = states.from_json(states.under_own_text(design.transforms, expressions, list(data)))
    evaluator = Evaluator(design.part, data, learnt, design.factor_levels, learn=True)
    with collecting():  # Encoding these rows gives the same warnings.
        for expression in expressions:
            evaluator.factor(expression)
    return replace(design, transforms=states.to_json(learnt))


def freeze_design(
    part: str, formula: str, data: pd.DataFrame, weights: np.ndarray, *, is_shrunk: bool = False
) -> tuple[Design, Rows]:
    """Learn a design from complete, already-read covariates."""
    parsed = parse(formula, part)
    levels = {
        name: list(data[name].cat.categories)
        for name in (*parsed.variables, *parsed.groups)
        if isinstance(data[name].dtype, pd.CategoricalDtype)
    }
    for name in (*parsed.variables, *parsed.groups):
        if (data[name] == data[name].iloc[0]).all():
            raise DataError(
                f"Column {name!r} is constant in the {len(data):,} analysed rows, so it has no "
                f"effect to estimate. Remove it from the {part} formula."
            )
    for written in parsed.added:
        if written.number in levels:
            raise DataError(
                f"Column {written.number!r} holds categories or a random effect's groups, but "
                f"{written.text} in the {part} formula needs numbers. Give it a numeric copy of "
                "that column, under another name."
            )
    for name in parsed.groups:
        sizes.check_groups(part, data[name], weights)
    evaluator = Evaluator(part, data, {}, {}, learn=True)
    most = MOST_COLUMNS if is_shrunk else sizes.MOST_UNSHRUNK
    with collecting():  # Computing the columns gives the same warnings.
        sizes.check_width(parsed, evaluator, most)
    matrix, spec = _materialise(parsed, evaluator)
    sizes.check_size(matrix.shape[1], len(data), part, most)
    names = list(spec.column_names[1:])
    if "Intercept" in names:
        raise DataError("Rename the column 'Intercept': the model's own intercept has that name.")
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise DataError(f"Two {part} terms would be called {name!r}. Rename that column.")
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    two_valued = ((matrix == low) | (matrix == high)).all(axis=0)
    centre = weights @ matrix / weights.sum()
    matrix = matrix - centre
    constant = high - low <= 1e-12 * np.abs(high)
    if constant.any():
        raise DataError(
            f"The {part} term {names[constant.argmax()]!r} is constant in the analysed rows (an "
            "interaction may have an empty cell). Remove it, or merge categories."
        )
    spread = np.sqrt(weights @ (matrix / (high - low)) ** 2 / weights.sum())
    scale = (high - low) * np.where(two_valued, 1.0, spread)
    matrix /= scale
    if not is_shrunk:
        _check_rank(matrix, names, part)
    design = Design(
        part,
        formula,
        names,
        {
            str(term): [i - 1 for i in at]
            for term, at in zip(parsed.fixed, spec.term_indices.values(), strict=True)
            if str(term) != "1"
        },
        centre.tolist(),
        scale.tolist(),
        two_valued.tolist(),
        levels,
        {
            factor: [columns.label(level) for level in state["categories"]]
            for factor, (kind, state) in spec.encoder_state.items()
            if kind is Factor.Kind.CATEGORICAL
        },
        states.to_json(evaluator.states),
        needs_shrinkage=is_shrunk
        and (len(names) > sizes.MOST_UNSHRUNK or bool(_collinear(matrix))),
    )
    groups = {name: data[name].cat.codes.to_numpy(np.int64) for name in parsed.groups}
    return design, Rows(matrix, groups | _numbers(parsed, data))


def _numbers(parsed: Parsed, data: pd.DataFrame) -> dict[str, np.ndarray]:
    """The numeric columns that the added terms read."""
    names = (written.number for written in parsed.added if written.number)
    return {name: columns.numbers(data[name]).to_numpy(float) for name in names}


def _materialise(parsed: Parsed, evaluator: Evaluator) -> tuple[np.ndarray, ModelSpec]:
    """Compute the factors, and have formulaic code, multiply and name them."""
    part, expressions = evaluator.part, parsed.expressions
    values = {
        name: evaluator.factor(expressions[name]) if name in expressions else evaluator.column(name)
        for name in parsed.factors
    }
    lookups = [
        Term(Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in term.factors)
        for term in parsed.fixed
    ]
    spec = ModelSpec(formula=SimpleFormula(lookups), na_action="ignore", output="numpy")
    try:
        # Non-finite results are refused below, with their rows.
        with np.errstate(all="ignore"):
            rows = pd.DataFrame(index=range(len(evaluator.labels)))
            result = spec.get_model_matrix(rows, context=values)
            matrix = np.asarray(result, dtype=float)[:, 1:]
    except (FormulaicError, ValueError, TypeError, LookupError) as error:
        raise ModelError(f"Cannot evaluate the {part} formula: {error}") from None
    bad = ~np.isfinite(matrix)
    if bad.any():
        first = int(bad.any(axis=0).argmax())
        raise DataError(
            f"The {part} term {result.model_spec.column_names[first + 1]!r} is not finite in "
            f"{name_rows(evaluator.labels[bad[:, first]])}. Check for the log of zero or the like."
        )
    return matrix, result.model_spec


def _collinear(matrix: np.ndarray) -> list[int]:
    """Some columns of which a combination is 0, if there are any."""
    if not matrix.shape[1]:
        return []
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    is_singular = values[0] <= 1e-13 * values[-1]
    return np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4).tolist() if is_singular else []


def _check_rank(matrix: np.ndarray, names: list[str], part: str) -> None:
    if len(names) >= len(matrix):
        raise DataError(
            f"The {part} formula has {len(names):,} columns for {len(matrix):,} rows, which is "
            f"more than the data can determine. {sizes.horseshoe_advice(part)} Otherwise use far "
            "fewer."
        )
    if involved := [names[at] for at in _collinear(matrix)]:
        spline = any(name.startswith(("cr(", "cc(")) for name in involved)
        raise DataError(
            f"The {part} terms {listing(involved)} are collinear: one is a combination of the "
            "others and the intercept. "
            + ("Add constraints='center' to the spline." if spline else "Remove one of them.")
        )
