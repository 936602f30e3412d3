"""Computing an estimand for some subjects over a batch, and laying it out as a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.core.backend import Parameters
from bayescure.core.composite import Path
from bayescure.core.curves import Curves
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.core.problem import Problem
from bayescure.data import columns as data_columns
from bayescure.data import life_table
from bayescure.errors import IdentifiabilityWarning, ModelError, emit
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import Columns, Interval
from bayescure.results.description import net_of_causes, outside_events
from bayescure.results.estimands import subjects as limits
from bayescure.results.estimands.estimand import Estimand, working_cells
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.subjects import (
    Subjects,
    check_size,
    read_path,
    read_subjects,
    read_time,
)
from bayescure.results.shrunk import unlisted_columns
from bayescure.results.table import Table

_FEWER = "Ask for fewer subjects or times at once."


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


def _checked_start(batch: Batch, request: Request) -> float | None:
    given, basis = read_time(request.given, "given"), batch.problem.basis
    if request.susceptible and batch.cause_names:
        raise ModelError(
            "Each cause has its own uncured subjects, and the data cannot tell how they "
            "overlap. Ask one cause's fit, as in fit[cause].survival(susceptible=True)."
        )
    if request.susceptible and (given or 0) >= basis.horizon:
        raise ModelError(f"Nobody uncured is left at given={given:g}, the horizon or later.")
    if request.susceptible and (given or 0) >= basis.end:
        message = (
            f"Nobody uncured is left at given={given:g}, past the last event, so there "
            f"is nothing to describe. Give a time before {basis.end:g}."
        )
        emit(IdentifiabilityWarning(message, see=Section.EXTRAPOLATION))
    if request.new_group and not batch.has_draws:
        raise ModelError("A new group's effect is a random draw, so it needs fit().")
    return batch.start(given)


def _parameters(component: Batch, number: int, new_group: bool) -> list[tuple[Problem, Parameters]]:
    """Of each cause."""
    found = []
    for place, cause in enumerate(component.causes):
        parameters = cause.parameters
        if new_group:
            parameters = cause.problem.terms.in_new_group(parameters, number, place)
        found.append((cause.problem, parameters))
    return found


def _curves(
    batch: Batch, subjects: Subjects, step: int, request: Request, starts: np.ndarray | None
) -> Iterator[tuple[int, list[Any]]]:
    """The distinct subjects a few at a time: the first one's place, and each component's curves."""
    options: dict[str, Any] = {
        "given": _checked_start(batch, request),
        "susceptible": request.susceptible,
    }
    components = [
        _parameters(component, number, request.new_group)
        for number, component in enumerate(batch.components)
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


@dataclass(frozen=True)
class _Asked:
    """Whom an estimand is for: some subjects, or one whose covariates follow a path."""

    encoded: Subjects
    """For a path, its pieces."""
    shown: Subjects
    """Those who have rows in the table."""
    newdata: Any
    starts: np.ndarray | None
    """When each piece of a path starts."""

    @classmethod
    def of(cls, batch: Batch, request: Request) -> _Asked:
        if request.path is None:
            subjects = read_subjects(batch.problems, request.newdata, new_group=request.new_group)
            return cls(subjects, subjects, request.newdata, None)
        if request.newdata is not None or request.susceptible:
            raise ModelError(
                "path takes the place of newdata, and cannot go with susceptible=True."
            )
        rows, starts = read_path(batch.problem, request.path)
        pieces = read_subjects(batch.problems, rows, new_group=request.new_group)
        one = Subjects(pd.DataFrame(index=[0]), [], 1, np.zeros(1, int))
        return cls(pieces, one, rows.iloc[:1], starts)


def _title(batch: Batch, estimand: Estimand, request: Request, starts: np.ndarray | None) -> str:
    name = estimand.name
    if batch.cause_names and not estimand.causes:
        name += "; the event is that of any cause"
    if request.susceptible:
        name += " of the uncured"
    if request.new_group:
        name += "; in a new group"
    if starts is not None:
        changes = ", ".join(f"{time:g}" for time in starts[1:]) or "no time"
        name += (
            f"; along a path that starts with its first row's covariates and changes at {changes}"
        )
    return name


class _Prediction:
    """An estimand for the subjects of a request, computed a few of them at a time."""

    def __init__(self, batch: Batch, estimand: Estimand, request: Request) -> None:
        self.batch, self.estimand, self.request = batch, estimand, request
        self.asked = asked = _Asked.of(batch, request)
        if asked.newdata is not None:
            judge_covariates(batch.problems, asked.encoded.frame, subjects=True)
        self.title, self.frame = _title(batch, estimand, request, asked.starts), asked.shown.frame
        cells, distinct = working_cells(batch, estimand) * batch.size, asked.encoded.distinct
        self.step = max(CHUNK_CELLS // cells, 1) if asked.starts is None else distinct
        check_size(
            "Subjects x times", len(self.frame) * estimand.size, limits.MOST_TABLE_ROWS, _FEWER
        )
        check_size("Draws x subjects x times", cells * distinct, limits.MOST_COMPUTED, _FEWER)
        check_size("Draws x times", cells, limits.MOST_STORED // 5, _FEWER)
        if (request.draws or request.diagnostics) and not batch.has_draws:
            raise ModelError("An estimate has no draws to return or diagnose. Use fit().")

    def _curves(self) -> Iterator[tuple[int, list[Any]]]:
        return _curves(self.batch, self.asked.encoded, self.step, self.request, self.asked.starts)

    def _values(self) -> Iterator[tuple[Any, np.ndarray]]:
        asked = self.asked
        return _values(self.batch, self.estimand, asked.shown, self._curves(), asked.newdata)

    def _in_order(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Where each subject's result is among results that came with these places."""
        order = np.argsort(np.concatenate(places))
        return order if self.estimand.mortality else order[self.asked.shown.which]

    def draws(self, factor: Any) -> Any:
        size = self.batch.size * len(self.frame) * self.estimand.size
        way_out = f"{_FEWER} Without draws=True they are summarised in chunks."
        check_size("Draws x subjects x times", size, limits.MOST_STORED, way_out)
        places, pieces = zip(*self._values(), strict=True)
        values = np.hstack(pieces)[:, self._in_order(places)] * factor
        coords = {"subject": self.frame.index.to_flat_index().to_numpy()} | _axes(self.estimand)
        values = values.reshape(len(values), *map(len, coords.values()))
        return self.batch.as_draws(values, coords, self.title)

    def _summaries(self, level: Interval) -> Iterator[tuple[np.ndarray, Columns]]:
        batch, estimand = self.batch, self.estimand
        if estimand.axis == "q" and not batch.has_draws:
            for first, curves in self._curves():
                piece = batch.summarise_quantiles(curves, estimand.values, level)
                yield first + np.arange(len(piece["estimate"])), piece
            return
        for place, values in self._values():
            piece = batch.summarise(values, estimand.scale, level)
            if self.request.diagnostics:
                checked = batch.diagnostics(values.reshape(len(values), -1))
                piece |= {key: v.reshape(values.shape[1:]) for key, v in checked.items()}
            yield place, piece

    def _shown_covariates(self) -> pd.DataFrame:
        """With the life table's columns, if the estimand reads them from the user's rows."""
        table, newdata = self.batch.problem.life_table, self.request.newdata
        frame = self.frame.drop(
            columns=list(unlisted_columns(self.batch.problems)), errors="ignore"
        )
        if self.estimand.mortality is None or table is None or newdata is None:
            return frame
        given, names = data_columns.as_frame(newdata), life_table.needed(table)
        return frame.assign(
            **{n: data_columns.find(given, n).array for n in names if n not in frame}
        )

    def table(self, level: Interval, factor: Any, all_cause: bool) -> Table:
        batch, estimand = self.batch, self.estimand
        places, pieces = zip(*self._summaries(level), strict=True)
        order = self._in_order(places)
        columns = {key: np.vstack([piece[key] for piece in pieces])[order] for key in pieces[0]}
        for key in ("estimate", "se", "lower", "upper"):
            columns[key] = columns[key] * factor
        late = outside_events(batch.problems, estimand.values) if estimand.axis == "time" else ""
        what = f"{self.title}.{late}{net_of_causes(batch)}"
        frame = _tidy(self._shown_covariates(), estimand, columns)
        result = batch.table(frame, what, level, self.request.given, all_cause)
        if batch.problem.specification.background_hazard is not None:
            result["measure"] = "all-cause" if all_cause else "net"
        return result


def predict(batch: Batch, estimand: Estimand, request: Request, expected: Any = None) -> Any:
    """The table or, if the request is for them, the draws."""
    level = Interval(request.prob, request.interval)
    prediction = _Prediction(batch, estimand, request)
    factor = _expected_survival(batch, expected, (len(prediction.frame), estimand.size))
    if request.draws:
        return prediction.draws(factor)
    return prediction.table(level, factor, expected is not None or estimand.mortality is not None)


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
