"""Design matrices whose levels, transforms and centring are frozen when the model is made."""

from __future__ import annotations

import copy
import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from bayescure.data import columns, covariates
from bayescure.data.formula import MOST_COLUMNS, Parsed, parse
from bayescure.errors import DataError, ModelError, listing, name_rows

MOST_CELLS = 200_000_000
_CONTEXT = {name: getattr(np, name) for name in ("log1p", "sqrt", "abs", "minimum", "maximum")}


@dataclass(frozen=True)
class Rows:
    """Some subjects' covariates for one part, as the likelihood takes them."""

    matrix: np.ndarray
    """Centred and scaled, without an intercept."""
    groups: dict[str, np.ndarray]
    """For each grouping column, the position of each subject's group."""

    def take(self, rows: Any) -> Rows:
        return Rows(self.matrix[rows], {name: at[rows] for name, at in self.groups.items()})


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

    @cached_property
    def parsed(self) -> Parsed:
        return parse(self.formula, self.part)

    @property
    def groups(self) -> tuple[str, ...]:
        return self.parsed.groups

    def reference(self, column: str) -> Any:
        """The level of ``levels[column]`` that the formula makes the reference, or else None."""
        chosen = self.parsed.references.get(column)
        return next((level for level in self.levels.get(column, ()) if level == chosen), None)

    def encode(self, data: pd.DataFrame, *, with_groups: bool = True) -> Rows:
        """Encode new subjects exactly as the fitted ones were."""
        frame = pd.DataFrame(
            {name: self._read(data, name).array for name in self.parsed.variables}, data.index
        )
        spec = ModelSpec(
            formula=self.parsed.fixed,
            transform_state=_restore(self.transforms),
            encoder_state={
                factor: (Factor.Kind.CATEGORICAL, {"categories": list(levels)})
                for factor, levels in self.factor_levels.items()
            },
        )
        matrix, spec = _materialise(spec, frame, self.part)
        if list(spec.column_names[1:]) != self.names:
            raise DataError(f"These rows do not give the {self.part} terms {listing(self.names)}.")
        groups = self.groups if with_groups else ()
        codes = {name: self._read(data, name).cat.codes.to_numpy(np.int64) for name in groups}
        return Rows((matrix - self.centre) / self.scale, codes)

    def _read(self, data: pd.DataFrame, name: str) -> pd.Series:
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


def freeze_design(
    part: str, formula: str, data: pd.DataFrame, weights: np.ndarray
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
    _check_size(_least_columns(parsed, data, levels), len(data), part)
    matrix, spec = _materialise(ModelSpec(formula=parsed.fixed), data, part)
    _check_size(matrix.shape[1], len(data), part)
    names = list(spec.column_names[1:])
    if "Intercept" in names:
        raise DataError("Rename the column 'Intercept': the model's own intercept has that name.")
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
    _check_rank(matrix, names, part)
    design = Design(
        part,
        formula,
        names,
        {str(t): [i - 1 for i in at] for t, at in spec.term_indices.items() if str(t) != "1"},
        centre.tolist(),
        scale.tolist(),
        two_valued.tolist(),
        levels,
        {
            factor: [columns.label(level) for level in state["categories"]]
            for factor, (kind, state) in spec.encoder_state.items()
            if kind is Factor.Kind.CATEGORICAL
        },
        _store(spec.transform_state),
    )
    groups = {name: data[name].cat.codes.to_numpy(np.int64) for name in parsed.groups}
    return design, Rows(matrix, groups)


def _materialise(spec: ModelSpec, frame: pd.DataFrame, part: str) -> tuple[np.ndarray, ModelSpec]:
    spec = spec.update(na_action="ignore", output="numpy")
    try:
        # Non-finite results are refused below, with their rows.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(frame.reset_index(drop=True), context=_CONTEXT)
            matrix = np.array(result, dtype=float)[:, 1:]
    except DataMismatchWarning as error:
        unseen = str(error).split(". ")[0]
        raise DataError(f"The {part} formula meets an unseen category. {unseen}.") from None
    except (FormulaicError, ValueError, TypeError, KeyError) as error:
        raise ModelError(f"Cannot evaluate the {part} formula: {error}") from None
    bad = ~np.isfinite(matrix)
    if bad.any():
        first = int(bad.any(axis=0).argmax())
        raise DataError(
            f"The {part} term {result.model_spec.column_names[first + 1]!r} is not finite in "
            f"{name_rows(frame.index[bad[:, first]])}. Check for the log of zero or the like."
        )
    return matrix, result.model_spec


def _least_columns(parsed: Parsed, data: pd.DataFrame, levels: dict[str, list[Any]]) -> int:
    """Count the columns that categories bring, before any memory is spent on them."""

    def width(factor: str) -> int:
        used = parsed.factors.get(factor, ())
        if len(used) == 1 and used[0] in levels and (factor in levels or factor.startswith("C(")):
            return len(levels[used[0]]) - 1
        return 1

    return sum(math.prod(width(f.expr) for f in term.factors) for term in parsed.fixed) - 1


def _check_size(width: int, rows: int, part: str) -> None:
    if width > MOST_COLUMNS or width * rows > MOST_CELLS:
        raise ModelError(
            f"The {part} formula gives {width:,} columns for {rows:,} rows; the limits are "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:,} cells. Merge categories, drop "
            "interactions, or pool a many-level column with (1 | column)."
        )


def _check_rank(matrix: np.ndarray, names: list[str], part: str) -> None:
    if not names:
        return
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    if values[0] <= 1e-13 * values[-1]:
        involved = [n for n, load in zip(names, vectors[:, 0], strict=True) if abs(load) > 1e-4]
        spline = any(name.startswith(("cr(", "cc(")) for name in involved)
        raise DataError(
            f"The {part} terms {listing(involved)} are collinear: one is a combination of the "
            "others and the intercept. "
            + ("Add constraints='center' to the spline." if spline else "Remove one of them.")
        )


def _store(value: Any) -> Any:
    """formulaic's transform state as JSON, marking its arrays and its number-keyed dicts."""
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: _store(item) for key, item in value.items()}
        return {"$pairs": [[key, _store(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"$array": value.tolist()}
    if isinstance(value, list | tuple):
        return [_store(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _restore(value: Any) -> Any:
    if not isinstance(value, dict):
        return copy.copy(value)
    if "$array" in value:
        return np.array(value["$array"])
    pairs = value.get("$pairs", value.items())
    return {key: _restore(item) for key, item in pairs}
