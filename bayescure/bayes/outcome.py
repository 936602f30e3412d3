"""The observed variable of `to_pymc()`: the cohort's exit times, given its raw columns.

Splines of time, formulas and life tables are functions of the data alone. They run in Python, in
one graph operation that remembers its last result. So the model answers to `pm.do`, `pm.observe`
and `set_data` with the same code that prepares every other fit, and sampling hardly pays for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_funcify

from bayescure.bayes.graph import flattened, weighted_terms
from bayescure.bayes.symbolic import Definition
from bayescure.bayes.tensors import TENSORS
from bayescure.core.backend import Value
from bayescure.core.drawing import exit_times
from bayescure.core.layout import layout_of, unpack
from bayescure.core.likelihood import Likelihood, build_likelihood
from bayescure.core.problem import Problem
from bayescure.data import life_table
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind
from bayescure.errors import DataError

ENTRY, CENSORED_AT, WINDOW = "outcome_entry", "outcome_censored_at", "outcome_window"
WEIGHT, BACKGROUND, LIVES = "outcome_weight", "outcome_background", "outcome_life_table"
RIVALLED = "outcome_other_cause"
Columns = dict[str, np.ndarray]


class _InPython(Op):
    def __init__(self, function: Callable[..., Sequence[np.ndarray]], like: Sequence[Any]) -> None:
        self.function, self.last = function, None  # type: Any, Any
        self.types = [pt.TensorType(str(each.dtype), (None,) * each.ndim) for each in like]

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [*map(pt.as_tensor, inputs)], [kind() for kind in self.types])

    def call(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        key, last = [(array.shape, array.tobytes()) for array in inputs], self.last
        if last is None or last[0] != key:
            last = self.last = key, self.function(*inputs)
        # Copies, because later operations may work in place.
        return tuple(
            np.array(a, t.dtype, order="C") for a, t in zip(last[1], self.types, strict=True)
        )

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for cell, value in zip(output_storage, self.call(inputs), strict=True):
            cell[0] = value


@numba_funcify.register(_InPython)
def _from_numba(op: _InPython, node: Apply, **_: Any) -> Any:
    single = len(op.types) == 1
    kinds = [get_numba_type(kind) for kind in op.types]
    returned = kinds[0] if single else numba.types.Tuple(kinds)

    def call(inputs: Any) -> Any:
        return op.call(inputs)[0] if single else op.call(inputs)

    @numba.njit
    def in_python(*inputs: Any) -> Any:
        with numba.objmode(result=returned):
            result = call(inputs)
        return result

    return in_python


def own_columns(problem: Problem, follow_up: np.ndarray, ended: np.ndarray | None) -> Columns:
    """What the model knows of each row, beside its covariates and its exit time.

    ``ended`` marks the events of any of several causes.
    """
    cohort, rows = problem.cohort, problem.observations
    later = np.maximum(follow_up, np.nextafter(rows.exit, np.inf))
    found = {ENTRY: rows.entry, CENSORED_AT: np.where(rows.event, later, rows.lower)}
    if ended is not None:
        found[CENSORED_AT] = np.where(ended, later, rows.lower)
        found[RIVALLED] = 1.0 * (ended & ~rows.event)
    if rows.has(Kind.WINDOW):
        found[WINDOW] = np.where(rows.kind == Kind.WINDOW, rows.upper - rows.lower, 0.0)
    if problem.specification.weights is not None:
        found[WEIGHT] = cohort.weights
    if cohort.lives is not None:
        found[LIVES] = cohort.lives
    elif cohort.background is not None:
        found[BACKGROUND] = cohort.background
    return found


class Outcome(Definition):
    """Its arguments are the packed parameters, the `own_columns` and the covariates."""

    name = "CureOutcome"

    def __init__(self, problem: Problem, names: Sequence[str], covariates: Sequence[str]) -> None:
        self.problem = replace(problem, specification=replace(problem.specification, external=None))
        self.names, self.covariates = list(names), list(covariates)
        self.uniforms = 1 + (problem.cohort.background is not None)
        rows = problem.observations
        self.kinds = [Kind.EXACT, Kind.CENSORED]
        if WINDOW in names:
            self.kinds.append(Kind.WINDOW)
        if not problem.family.bounded and problem.basis.end < np.inf:
            self.kinds.append(Kind.CURED)
        self.edges = np.unique([*rows.lower, *rows.upper[rows.event]])

    def core_dimensions(self, count: int) -> Sequence[int]:
        return [1, *(int(name == LIVES) for name in self.names)]

    def _snapped(self, times: np.ndarray) -> np.ndarray:
        """A window's ends come from its middle, and must not miss a knot by round-off."""
        at = np.minimum(self.edges.searchsorted(times * (1 - 1e-12)), len(self.edges) - 1)
        return np.where(
            np.abs(self.edges[at] - times) <= 1e-12 * times + 1e-300, self.edges[at], times
        )

    def _restated(self, value: np.ndarray | None, arrays: Sequence[np.ndarray]) -> Problem:
        problem, given = self.problem, dict(zip(self.names, arrays, strict=True))
        lengths = {name: len(array) for name, array in given.items()}
        if len(set(lengths.values())) > 1 or (value is not None and len(value) != lengths[ENTRY]):
            raise DataError(
                f"The model's data differ in length: {lengths}. For new subjects set them all, "
                "with pm.set_data(**model.pymc_data(newdata))."
            )
        frame = problem.cohort.covariates.iloc[:0]
        values = {}
        for name, column in zip(
            self.covariates, arrays[len(arrays) - len(self.covariates) :], strict=True
        ):
            values[name] = column
            if isinstance(kind := frame[name].dtype, pd.CategoricalDtype):
                if not np.isin(column, np.arange(len(kind.categories))).all():
                    raise DataError(f"{name!r} holds positions among {list(kind.categories)}.")
                values[name] = pd.Categorical.from_codes(column.astype(int), dtype=kind)
        frame = pd.DataFrame(values, range(lengths[ENTRY]))
        entry = np.maximum(given[ENTRY], problem.basis.origin)
        time = np.clip(given[CENSORED_AT] if value is None else value, entry, None)
        threshold, half = problem.observations.threshold or np.inf, given.get(WINDOW, 0.0) / 2
        event = (time < given[CENSORED_AT]) & (time < threshold)
        event &= given.get(RIVALLED, 0) == 0
        lower = np.where(
            event, np.maximum(self._snapped(time - half), entry), np.minimum(time, threshold)
        )
        upper = np.where(event, self._snapped(time + half), np.inf)
        kind = np.select([lower == upper, event], [Kind.EXACT, Kind.WINDOW], Kind.CENSORED)
        rows = replace(problem.observations, entry=entry, lower=lower, upper=upper, kind=kind)
        rates, lives = given.get(BACKGROUND), given.get(LIVES)
        if problem.life_table is not None and lives is not None:
            rates = life_table.row_rates(problem.life_table, lives, np.minimum(lower, 1e100), upper)
        cohort = Cohort(rows, frame, given.get(WEIGHT, np.ones(len(frame))), rates, lives=lives)
        encoded = {part: design.encode(frame) for part, design in problem.designs.items()}
        return replace(problem, cohort=cohort, rows=encoded)

    def _likelihood(self, problem: Problem) -> Likelihood:
        return build_likelihood(problem, always=self.kinds)

    def _prepare(self, value: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        likelihood = self._likelihood(self._restated(value, arrays))
        return [likelihood.positions, *flattened(likelihood).values()]

    def _simulate(self, uniform: np.ndarray, packed: np.ndarray, *arrays: Any) -> list[np.ndarray]:
        key = [array.tobytes() for array in arrays]
        if getattr(self, "_subjects", [None])[0] != key:
            self._subjects = key, self._restated(None, arrays)
        problem = self._subjects[1]
        parameters = unpack(layout_of(problem), packed[None])
        hazards = -np.log1p(-uniform[:, None])
        return [exit_times(problem, parameters, problem.observations.lower, hazards)[0]]

    def draw(self, uniform: Value, *arguments: Value) -> Value:
        return _InPython(self._simulate, [np.zeros(1)])(uniform, *arguments)

    def start(self, *arguments: Value) -> Value:
        return arguments[1 + self.names.index(CENSORED_AT)]

    def log_density(self, value: Value, *arguments: Value) -> Value:
        packed, *columns = arguments
        likelihood = self._likelihood(self.problem)
        like = flattened(likelihood)
        prepare: Any = _InPython(self._prepare, [likelihood.positions, *like.values()])
        positions, *arrays = prepare(value, *columns)
        parameters = unpack(layout_of(self.problem), packed)
        terms = weighted_terms(
            TENSORS, likelihood, dict(zip(like, arrays, strict=True)), parameters
        )
        found = pt.concatenate([*terms.values(), pt.zeros(1)])[positions]
        return pt.where(value >= columns[self.names.index(ENTRY)], found, -np.inf)
