"""A continuous covariate's effect on one part's linear predictor, whatever its terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY
from bayescure.core.problem import Problem
from bayescure.data.design_columns import interacting
from bayescure.errors import ModelError, listing, suggest
from bayescure.results.batches.batch import Batch
from bayescure.results.ratios import varies_with_time
from bayescure.results.terms_by_name import causes_of

_GRID = 200
"""Values at which a curve's columns are compared with a line; more than any spline has."""
_PARTNERS = 20
"""Subjects of each category, whose other covariates show every interaction of a curve."""
_NEGLIGIBLE = 1e-7
"""A singular value below this share of the largest is round-off."""


class Place(NamedTuple):
    """A part that has a covariate."""

    cause: str
    part: str
    problem: Problem


def continuous_column(batch: Batch, asked: str) -> str:
    """The column under its own name. It may be asked for by its label, or in another case."""
    data = {name: c for problem in batch.problems for name, c in problem.cohort.covariates.items()}
    labels, folded = batch.problem.specification.labels, str(asked).casefold()
    found = [name for name in data if folded in (name.casefold(), labels.column(name).casefold())]
    if asked not in data and len(found) != 1:
        raise ModelError(f"The formulas do not use {asked!r}. {suggest(asked, data)}")
    name = asked if asked in data else found[0]
    if data[name].dtype.kind != "f":
        raise ModelError(
            f"{name!r} is categorical, so it has no curve. Its ratios are in "
            "tables.coefficients(fit), and contrast() compares its levels."
        )
    return name


def shared_range(batch: Batch, column: str) -> tuple[float, float]:
    """The values that every imputed data set reaches, and so every spline."""
    frames = (problem.cohort.covariates for problem in batch.problems)
    each = [frame[column] for frame in frames if column in frame]
    return max(values.min() for values in each), min(values.max() for values in each)


def places_of(batch: Batch, column: str) -> list[Place]:
    """The parts with one ratio for all times. ``shape=`` is not a regression of that kind."""
    return [
        Place(cause, part, own.problem)
        for cause, own in causes_of(batch.components[0]).items()
        for part, design in own.problem.designs.items()
        if column in design.parsed.variables
        and part != "shape"
        and not varies_with_time(own.problem, part, column)
    ]


def log_ratios(batch: Batch, place: Place, column: str, values: np.ndarray) -> np.ndarray:
    """The predictor at each value less that at the first, of shape (draws, values - 1).

    Under an interaction it is the mean over the cohort's subjects.
    """

    def of(component: Batch) -> np.ndarray:
        own = causes_of(component)[place.cause]
        design, cohort = own.problem.designs[place.part], own.problem.cohort
        first = cohort.first_rows()
        partners = [*interacting(design, column), *design.groups]
        subjects, weights = _distinct(
            cohort.covariates.iloc[first], cohort.weights[first], partners
        )
        each = []
        for value in values:
            rows = design.encode(subjects.assign(**{column: value}))
            terms = own.problem.terms.of(place.part)
            each.append(sum(term.mean_predictor(rows, weights, own.parameters) for term in terms))
        # An offset alone is the same at every draw.
        means = np.broadcast_to(np.column_stack(each), (own.size, len(values)))
        return means[:, 1:] - means[:, :1]

    return batch.stack(of)


def _distinct(
    frame: pd.DataFrame, weights: np.ndarray, columns: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """A subject for each pattern of these columns, and the pattern's share."""
    if not columns:
        return frame.iloc[:1], np.ones(1)
    pattern = frame.groupby(columns, observed=True, sort=False).ngroup().to_numpy()
    first = np.unique(pattern, return_index=True)[1]
    return frame.iloc[first], np.bincount(pattern, weights) / weights.sum()


def _along_the_column(batch: Batch, place: Place, column: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows that take each of a few subjects through the column's range; and that grid."""
    design, data = place.problem.designs[place.part], place.problem.cohort.covariates
    low, high = shared_range(batch, column)
    seen = np.unique(data[column].clip(low, high))
    grid = seen[np.unique(np.linspace(0, len(seen) - 1, _GRID).astype(int))]
    partners = interacting(design, column)
    subjects = data.drop_duplicates(partners) if partners else data.iloc[:1]
    few_valued = [name for name in partners if name in design.levels or data[name].nunique() == 2]
    by_category = subjects.groupby(few_valued, observed=True) if few_valued else subjects
    subjects = by_category.head(_PARTNERS)
    repeated = subjects.iloc[np.repeat(np.arange(len(subjects)), len(grid))]
    return repeated.assign(**{column: np.tile(grid, len(subjects))}), grid


def _departures(matrix: np.ndarray, grid: np.ndarray, degree: int) -> np.ndarray:
    """What is left of each subject's columns after a polynomial in the grid is taken out."""
    line = np.linalg.qr(np.vander((grid - grid.mean()) / grid.std(), degree + 1))[0]
    each = matrix.reshape(-1, len(grid), matrix.shape[1])
    return (each - line @ (line.T @ each)).reshape(matrix.shape)


def curvature(batch: Batch, place: Place, column: str) -> np.ndarray:
    """Quantities that are all 0 if the effect is a straight line, of shape (draws, freedom).

    They are weighted sums of the curve's own values, so they mean the same in imputed data sets
    whose knots differ.
    """
    rows, grid = _along_the_column(batch, place, column)
    matrix = place.problem.designs[place.part].encode(rows).matrix
    whole = np.linalg.svd(_departures(matrix, grid, 0), compute_uv=False)
    weights, sizes, _ = np.linalg.svd(_departures(matrix, grid, 1), full_matrices=False)
    freedom, total = ((each > _NEGLIGIBLE * whole[0]).sum() for each in (sizes, whole))
    if freedom == total:
        factors = place.problem.designs[place.part].factors.values()
        terms = {factor.text: None for each in factors for factor in each if column in factor.reads}
        raise ModelError(
            f"In the {place.part}, no coefficients of {listing(terms)} give a straight line in "
            f"{column!r}, so there is none to test against. Add {column} to that formula."
        )

    def of(component: Batch) -> np.ndarray:
        own = causes_of(component)[place.cause]
        design, slopes = own.problem.designs[place.part], own.problem.terms.slopes[place.part]
        sums = weights[:, :freedom].T @ design.encode(rows).matrix * design.scale
        coefficients = slopes.coefficients(NUMPY, own.parameters)
        return np.column_stack([coefficients[name] for name in design.names]) @ sums.T

    return batch.stack(of)
