"""Computing an estimand for some subjects over a batch, and laying it out as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.composite import Path
from bayescure.core.curves import Curves
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.core.problem import Problem
from bayescure.data import columns as data_columns
from bayescure.data import life_table
from bayescure.errors import IdentifiabilityWarning, ModelError, emit
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import Columns, Interval, Scale
from bayescure.results.description import net_of_causes, outside_events
from bayescure.results.estimands import subjects as limits
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.subjects import (
    Subjects,
    check_size,
    read_path,
    read_subjects,
    read_time,
)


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
    path: Any = None


@dataclass(frozen=True)
class Mortality:
    """What turns net curves into an all-cause estimand: a weight for each subject and node."""

    weights: Callable[[Problem, np.ndarray], np.ndarray]
    """From some subjects' places in the life table."""
    sums: np.ndarray | None = None
    """Of shape (nodes, results). Without it, each node is a result."""
    offset: Any = 0.0

    def apply(self, net: np.ndarray, which: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Subject i has the curves ``net[:, which[i]]``."""
        if self.sums is None:
            return self.offset + net[:, which] * weights
        patterns = np.unique(which)
        if len(which) < 4 * len(patterns):
            return self.offset + (net[:, which] * weights) @ self.sums
        found = np.empty((len(net), len(which), self.sums.shape[1]))
        for pattern in patterns:
            own = which == pattern
            found[:, own] = np.tensordot(net[:, pattern], weights[own, :, None] * self.sums, (1, 1))
        return self.offset + found


@dataclass(frozen=True)
class Estimand:
    name: str
    axis: str | None
    values: np.ndarray
    """The times, or the shares of a quantile."""
    compute: Callable[[Any, np.ndarray], np.ndarray]
    scale: Scale
    extra_cells: int = 0
    """Working values for each draw and subject, beyond the results."""
    causes: tuple[str, ...] = ()
    """An innermost axis of the results."""
    mortality: Mortality | None = None

    @property
    def size(self) -> int:
        return len(self.values) * max(len(self.causes), 1)


def working_cells(batch: Batch, estimand: Estimand) -> int:
    """For each draw and subject."""
    problems = batch.problems
    tilts = max(0 if problem.is_proportional else problem.basis.size for problem in problems)
    return estimand.size + estimand.extra_cells + tilts


def _checked_start(batch: Batch, request: Request) -> float | None:
    given, basis = read_time(request.given, "given"), batch.problem.basis
    if request.susceptible and (given or 0) >= basis.horizon:
        raise ModelError(f"Nobody susceptible is left at given={given:g}, the horizon or later.")
    if request.susceptible and (given or 0) >= basis.end:
        message = (
            f"Nobody susceptible is left at given={given:g}, past the last event, so there "
            f"is nothing to describe. Give a time before {basis.end:g}."
        )
        emit(IdentifiabilityWarning(message))
    if request.new_group and not batch.has_draws:
        raise ModelError("A new group's intercept is a random draw, so it needs fit().")
    return given


def _curves(
    batch: Batch, subjects: Subjects, step: int, request: Request, starts: np.ndarray | None
) -> Iterator[tuple[int, list[Any]]]:
    """The distinct subjects a few at a time: the first one's place, and each component's curves."""
    options: dict[str, Any] = {
        "given": _checked_start(batch, request),
        "susceptible": request.susceptible,
    }
    components = [
        [
            (
                cause.problem,
                cause.problem.terms.in_new_group(cause.parameters, k)
                if request.new_group
                else cause.parameters,
            )
            for k, cause in enumerate(component.causes, 100 * w)
        ]
        for w, component in enumerate(batch.components)
    ]
    for first in range(0, subjects.distinct, step):
        arrays, count = subjects.slice(slice(first, first + step))
        found, remaining = [], iter(arrays)
        for component, causes in zip(batch.components, components, strict=True):
            each: list[Any] = [
                Curves(p, draws, next(remaining), count, **options) for p, draws in causes
            ]
            if starts is not None:
                each = [Path(curves, starts, subjects.which) for curves in each]
            found.append(component.combine(each))
        yield first, found


def _lives(problem: Problem, newdata: Any) -> np.ndarray:
    assert problem.life_table is not None and problem.cohort.lives is not None
    if newdata is None:
        return problem.cohort.lives
    return life_table.match(problem.life_table, data_columns.as_frame(newdata, "newdata"))


def _values(
    batch: Batch, estimand: Estimand, subjects: Subjects, chunks: Any, newdata: Any
) -> Iterator[tuple[Any, np.ndarray]]:
    """Some results at a time, with their places: among the distinct rows or, if all-cause, all."""
    mortality, components = estimand.mortality, batch.components
    lives = [_lives(component.problem, newdata) for component in components] if mortality else []
    order = np.argsort(subjects.which, kind="stable")
    ordered = subjects.which[order]
    for first, curves in chunks:
        net = [estimand.compute(each, estimand.values) for each in curves]
        if mortality is None:
            yield np.arange(net[0].shape[1]) + first, np.vstack(net)
            continue
        own = order[slice(*ordered.searchsorted([first, first + net[0].shape[1]]))]
        step = int(np.clip(CHUNK_CELLS // (batch.size * estimand.size), 1, 500))
        for rows in np.split(own, np.arange(step, len(own), step)):
            each = [
                mortality.apply(
                    values,
                    subjects.which[rows] - first,
                    mortality.weights(component.problem, places[rows]),
                )
                for values, component, places in zip(net, components, lives, strict=True)
            ]
            yield rows, np.vstack(each)


def _asked(batch: Batch, request: Request) -> tuple[Subjects, np.ndarray | None]:
    if request.path is None:
        return read_subjects(batch.problems, request.newdata, new_group=request.new_group), None
    if request.newdata is not None or request.susceptible:
        raise ModelError("path takes the place of newdata, and cannot go with susceptible=True.")
    rows, starts = read_path(batch.problem, request.path)
    return read_subjects(batch.problems, rows, new_group=request.new_group), starts


def predict(batch: Batch, estimand: Estimand, request: Request, expected: Any = None) -> Any:
    level, (subjects, starts) = Interval(request.prob, request.interval), _asked(batch, request)
    frame, which, newdata = subjects.frame, subjects.which, request.newdata
    if newdata is not None or starts is not None:
        judge_covariates(batch.problems, frame, subjects=True)
    name = estimand.name + " of the susceptible" * request.susceptible
    name += " in a new group" * request.new_group
    cells, fewer = (
        working_cells(batch, estimand) * batch.size,
        "Ask for fewer subjects or times at once.",
    )
    step = max(CHUNK_CELLS // cells, 1)
    if starts is not None:
        changes = ", ".join(f"{time:g}" for time in starts[1:]) or "no time"
        name += (
            f"; along a path that starts with its first row's covariates and changes at {changes}"
        )
        frame, which, step = pd.DataFrame(index=[0]), np.zeros(1, int), subjects.distinct
        newdata = read_path(batch.problem, request.path)[0].iloc[:1]
        subjects_seen = Subjects(frame, [], 1, which)
    else:
        subjects_seen = subjects
    shape = len(frame), estimand.size
    factor = _expected_survival(batch, expected, shape)
    check_size("Subjects x times", shape[0] * shape[1], limits.MOST_TABLE_ROWS, fewer)
    check_size("Draws x subjects x times", cells * subjects.distinct, limits.MOST_COMPUTED, fewer)
    check_size("Draws x times", cells, limits.MOST_STORED // 5, fewer)
    if (request.draws or request.diagnostics) and not batch.has_draws:
        raise ModelError("An estimate has no draws to return or diagnose. Use fit().")
    chunks = _curves(batch, subjects, step, request, starts)
    which = np.arange(len(frame)) if estimand.mortality else which
    if request.draws:
        way_out = f"{fewer} Without draws=True they are summarised in chunks."
        check_size(
            "Draws x subjects x times",
            batch.size * shape[0] * shape[1],
            limits.MOST_STORED,
            way_out,
        )
        places, pieces = zip(*_values(batch, estimand, subjects_seen, chunks, newdata), strict=True)
        values = np.hstack(pieces)[:, np.argsort(np.concatenate(places))[which]] * factor
        coords = {"subject": frame.index.to_flat_index().to_numpy()} | _axes(estimand)
        return batch.as_draws(values.reshape(len(values), *map(len, coords.values())), coords, name)
    found: list[tuple[Any, Columns]] = []
    if estimand.axis == "q" and not batch.has_draws:
        for first, curves in chunks:
            piece = batch.summarise_quantiles(curves, estimand.values, level)
            found.append((first + np.arange(len(piece["estimate"])), piece))
    for place, values in _values(batch, estimand, subjects_seen, chunks, newdata):
        piece = batch.summarise(values, estimand.scale, level)
        if request.diagnostics:
            checked = batch.diagnostics(values.reshape(len(values), -1))
            piece |= {key: v.reshape(values.shape[1:]) for key, v in checked.items()}
        found.append((place, piece))
    which = np.argsort(np.concatenate([place for place, _ in found]))[which]
    columns = {key: np.vstack([piece[key] for _, piece in found])[which] for key in found[0][1]}
    for key in ("estimate", "se", "lower", "upper"):
        columns[key] = columns[key] * factor
    all_cause = expected is not None or estimand.mortality is not None
    if estimand.mortality and newdata is not None and starts is None:
        given = data_columns.as_frame(newdata)
        shown = life_table.needed(batch.problem.life_table)  # type: ignore[arg-type]
        frame = frame.assign(
            **{n: data_columns.find(given, n).array for n in shown if n not in frame}
        )
    late = outside_events(batch.problems, estimand.values) if estimand.axis == "time" else ""
    what = f"{name}.{late}{net_of_causes(batch)}"
    result = batch.table(_tidy(frame, estimand, columns), what, level, request.given, all_cause)
    if batch.problem.specification.background_hazard is not None:
        result["measure"] = "all-cause" if all_cause else "net"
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


def _axes(estimand: Estimand) -> dict[str, Any]:
    axes: dict[str, Any] = {} if estimand.axis is None else {estimand.axis: estimand.values}
    return axes | ({"cause": list(estimand.causes)} if estimand.causes else {})


def _tidy(frame: pd.DataFrame, estimand: Estimand, columns: Columns) -> pd.DataFrame:
    repeated, axes = frame.iloc[np.repeat(np.arange(len(frame)), estimand.size)], _axes(estimand)
    grids = zip(axes, np.meshgrid(*axes.values(), indexing="ij") if axes else (), strict=True)
    own = {name: np.tile(grid.ravel(), len(frame)) for name, grid in grids}
    own |= {key: values.ravel() for key, values in columns.items()}
    taken = {"subject", "measure", *own}
    covariates = {
        f"{name} (covariate)" if name in taken else name: column.array
        for name, column in repeated.items()
    }
    return pd.DataFrame({"subject": repeated.index.to_flat_index(), **covariates, **own})
