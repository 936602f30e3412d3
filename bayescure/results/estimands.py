"""Computing an estimand for some subjects over a batch, and laying it out as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.curves import Curves, integration_rule, with_new_groups
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.errors import IdentifiabilityWarning, ModelError, emit
from bayescure.results import subjects as limits
from bayescure.results.batch import Batch
from bayescure.results.description import past_horizon
from bayescure.results.intervals import Columns, Interval, Scale, between
from bayescure.results.subjects import Subjects, check_size, read_subjects, read_time


@dataclass(frozen=True)
class Request:
    """The options that every estimand takes."""

    newdata: Any
    given: float | None
    susceptible: bool
    new_group: bool
    prob: float
    interval: str
    draws: bool
    diagnostics: bool


@dataclass(frozen=True)
class Estimand:
    name: str
    axis: str | None
    values: np.ndarray
    """The times, or the shares of a quantile."""
    compute: Callable[[Curves, np.ndarray], np.ndarray]
    scale: Scale
    extra_cells: int = 0
    """Working values for each draw and subject, beyond the results."""


def restricted_mean(batch: Batch, times: np.ndarray, given: float | None) -> Estimand:
    start = max(batch.problem.basis.origin, given or 0)
    nodes = len(integration_rule(batch.problem.basis, start, times)[0])
    name = "Restricted mean (from time 0) survival time"
    return Estimand(name, "time", times, Curves.restricted_mean, between(start, times), nodes)


def _curves(batch: Batch, subjects: Subjects, cells: int, request: Request) -> Iterator[Curves]:
    """The distinct subjects a few at a time, so that memory stays small."""
    problem, draws = batch.problem, batch.parameters
    cells *= len(draws["baseline"])
    way_out = "Ask for fewer subjects or times at once."
    check_size("Draws x subjects x times", cells * subjects.distinct, limits.MOST_COMPUTED, way_out)
    check_size("Draws x times", cells, limits.MOST_STORED // 5, way_out)
    given = read_time(request.given, "given")
    if request.susceptible and (given or 0) >= problem.basis.horizon:
        raise ModelError(f"Nobody susceptible is left at given={given:g}, the horizon or later.")
    if request.susceptible and (given or 0) >= problem.basis.end:
        message = (
            f"Nobody susceptible is left at given={given:g}, past the last event, so there "
            f"is nothing to describe. Give a time before {problem.basis.end:g}."
        )
        emit(IdentifiabilityWarning(message))
    if request.new_group:
        if not batch.has_draws:
            raise ModelError("A new group's intercept is a random draw, so it needs fit().")
        draws = with_new_groups(problem, draws)
    step = max(CHUNK_CELLS // cells, 1)
    for start in range(0, subjects.distinct, step):
        rows = slice(start, start + step)
        arrays, count = subjects.slice(rows)
        yield Curves(problem, draws, arrays, count, given=given, susceptible=request.susceptible)


def predict(batch: Batch, estimand: Estimand, request: Request, expected: Any = None) -> Any:
    level = Interval(request.prob, request.interval)
    subjects = read_subjects(batch.problem, request.newdata, new_group=request.new_group)
    shape = len(subjects.frame), len(estimand.values)
    factor = _expected_survival(batch, expected, shape)
    name = estimand.name + " of the susceptible" * request.susceptible
    name += " in a new group" * request.new_group
    size, fewer = shape[0] * shape[1], "Ask for fewer subjects or times at once."
    check_size("Subjects x times", size, limits.MOST_TABLE_ROWS, fewer)
    chunks = _curves(batch, subjects, shape[1] + estimand.extra_cells, request)
    if (request.draws or request.diagnostics) and not batch.has_draws:
        raise ModelError("An estimate has no draws to return or diagnose. Use fit().")
    if request.draws:
        size *= len(batch.parameters["baseline"])
        way_out = f"{fewer} Without draws=True they are summarised in chunks."
        check_size("Draws x subjects x times", size, limits.MOST_STORED, way_out)
        values = np.hstack([estimand.compute(curves, estimand.values) for curves in chunks])
        values = values[:, subjects.which] * factor
        coords = {"subject": subjects.frame.index.to_flat_index().to_numpy()}
        if estimand.axis is None:
            return batch.as_draws(values[..., 0], coords, name)
        return batch.as_draws(values, coords | {estimand.axis: estimand.values}, name)
    pieces = []
    for curves in chunks:
        pieces.append(
            batch.summarise_quantiles(curves, estimand.values, level)
            if estimand.axis == "q"
            else batch.summarise(estimand.compute(curves, estimand.values), estimand.scale, level)
        )
        if request.diagnostics:
            values = estimand.compute(curves, estimand.values)
            found = batch.diagnostics(values.reshape(len(values), -1))
            pieces[-1] |= {key: v.reshape(values.shape[1:]) for key, v in found.items()}
    columns = {key: np.vstack([p[key] for p in pieces])[subjects.which] for key in pieces[0]}
    for key in ("estimate", "se", "lower", "upper"):
        columns[key] = columns[key] * factor
    late = past_horizon(batch.problem, estimand.values) if estimand.axis == "time" else ""
    result = batch.table(_tidy(subjects, estimand, columns), f"{name}.{late}", level, request.given)
    if batch.problem.specification.background_hazard is not None:
        result["measure"] = "net" if expected is None else "all-cause"
        if expected is not None:
            caption = result.attrs["caption"].split("Net:")[0]
            result.attrs["caption"] = f"{caption}All-cause: net times expected survival."
    return result


def _expected_survival(batch: Batch, expected: Any, shape: tuple[int, int]) -> Any:
    if expected is None:
        return 1.0
    if batch.problem.specification.background_hazard is None:
        raise ModelError(
            "expected_survival needs a model with background_hazard; without it, survival "
            "counts every event already."
        )
    try:
        factor = np.broadcast_to(np.asarray(expected, dtype=float), shape)
    except (TypeError, ValueError):
        factor = np.array(np.nan)
    if not ((factor >= 0) & (factor <= 1)).all():
        raise ModelError(
            f"expected_survival must be probabilities, of shape ({shape[1]},) or {shape}."
        )
    return factor


def _tidy(subjects: Subjects, estimand: Estimand, columns: Columns) -> pd.DataFrame:
    count, rows = len(estimand.values), len(subjects.frame)
    repeated = subjects.frame.iloc[np.repeat(np.arange(rows), count)]
    own = {key: values.ravel() for key, values in columns.items()}
    if estimand.axis is not None:
        own = {estimand.axis: np.tile(estimand.values, rows)} | own
    taken = {"subject", "measure", *own}
    covariates = {
        f"{name} (covariate)" if name in taken else name: column.array
        for name, column in repeated.items()
    }
    return pd.DataFrame({"subject": repeated.index.to_flat_index(), **covariates, **own})
