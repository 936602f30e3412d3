"""From row-wise jets to the gradient, the information and each subject's score."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from bayescure.core.backend import (
    CHEBYSHEV_NODES,
    INTERPOLATION_NODES,
    NUMPY,
    TO_CHEBYSHEV,
    Value,
    walk_matrix,
)
from bayescure.core.jets import Jet, JetBackend
from bayescure.frequentist.curvature import Curvature, to_jumps

_DIFFERENTIATE = np.vstack(
    [chebyshev.chebder(np.eye(INTERPOLATION_NODES)), np.zeros(INTERPOLATION_NODES)]
)


@dataclass(frozen=True)
class _Dense:
    """An input that is ``parameters[place] @ matrix``; one parameter if there is no matrix."""

    place: slice
    matrix: np.ndarray | None = None

    def times(self, values: np.ndarray) -> np.ndarray:
        return values[None] if self.matrix is None else self.matrix * values

    def contract(self, values: np.ndarray) -> np.ndarray:
        return values.sum(-1, keepdims=True) if self.matrix is None else values @ self.matrix.T


@dataclass(frozen=True)
class _Between:
    """An input that is a difference of two of a step baseline's cumulative values."""

    start: np.ndarray
    stop: np.ndarray

    @cached_property
    def ends(self) -> list[tuple[np.ndarray, float]]:
        return [(self.stop, 1.0), *([(self.start, -1.0)] if self.start.any() else [])]

    def scatter(self, values: np.ndarray, size: int) -> np.ndarray:
        return np.sum([sign * np.bincount(at, values, size) for at, sign in self.ends], axis=0)


class Derivatives(JetBackend):
    """Evaluates formulas at one packed point, then sums their jets over the rows.

    Parameters are passed to the formulas as slices of the point. The last ``jumps`` entries of
    the point are a step baseline. With a modelled entry time, the selection integrals at the
    interpolation nodes are extra parameters until `curvature` chains them to the real ones.
    """

    def __init__(self, point: np.ndarray, jumps: int = 0) -> None:
        self.point, self.jumps, self.ordinary = point, jumps, len(point) - jumps
        self.inputs: list[_Dense | _Between] = []
        self._items: dict[int, Jet] = {}
        self._term_ratios: dict[tuple[int, int], Jet] = {}
        self._selection: tuple[Jet, Jet, np.ndarray, np.ndarray] | None = None

    def _input(self, source: _Dense | _Between, value: Value) -> Jet:
        self.inputs.append(source)
        return Jet(value, {len(self.inputs) - 1: 1.0}, {})

    def dot(self, matrix: Value, vector: Value) -> Value:
        return self._input(_Dense(vector, matrix), self.point[vector] @ matrix)

    def item(self, vector: Value, position: int) -> Value:
        at = vector.start + position
        if at not in self._items:
            self._items[at] = self._input(_Dense(slice(at, at + 1)), self.point[at])
        return self._items[at]

    def dot_with_ratios(
        self, span: Value, vector: Value, matrix: Value, steps: Value, positions: np.ndarray
    ) -> Value:
        total = 0.0
        for j, position in enumerate(positions):
            key = id(matrix), position
            if key not in self._term_ratios:
                columns = np.kron(matrix, walk_matrix(positions[-1] + 1)[:, position, None])
                self._term_ratios[key] = self.exp(self.dot(columns, steps))
            total = self._term_ratios[key] * (self.item(vector, j) * span[j]) + total
        return total

    def take(self, vector: Value, positions: Value) -> Value:
        return self._input(_Between(positions, positions + 1), self.point[vector][positions])

    def sum_between(self, jumps: Value, start: Value, stop: Value) -> Value:
        return self._input(_Between(start, stop), NUMPY.sum_between(self.point[jumps], start, stop))

    def selection(
        self, log_weights: Value, cumulative: Value, log_ratios: Sequence[Value]
    ) -> tuple[Callable[[Value], Value], Value]:
        if not isinstance(log_weights, Jet):
            log_weights = Jet(log_weights, {}, {})
        middle, half = 0.0, 0.0  # Without covariates every node is at a ratio of 1.
        if log_ratios:
            middle, half = NUMPY.span(np.concatenate([ratio.value for ratio in log_ratios]))
        ratios = np.append(np.exp(middle + half * CHEBYSHEV_NODES), 0.0)
        shares = np.exp(log_weights.value - ratios[:, None] * cumulative.value)
        sums = shares.sum(axis=1)
        self._selection = log_weights, cumulative, ratios, shares / sums[:, None]
        last = self.ordinary + INTERPOLATION_NODES
        place, at_nodes = slice(self.ordinary, last), -np.log(sums[:-1])
        log_total = -self._input(_Dense(slice(last, last + 1)), -np.log(sums[-1]))

        def entry_hazard(log_ratio: Value) -> Value:
            if log_ratio is None:
                return (
                    self._input(_Dense(slice(place.start, place.start + 1)), at_nodes[0])
                    + log_total
                )
            table = chebyshev.chebvander((log_ratio.value - middle) / half, INTERPOLATION_NODES - 1)
            slope = _DIFFERENTIATE @ TO_CHEBYSHEV / half
            value, gradient = (table @ TO_CHEBYSHEV).T, (table @ slope).T
            bend = table @ (_DIFFERENTIATE @ slope @ at_nodes) / half
            # To second order: the interpolant at the present ratio, and its change with the ratio.
            moved = log_ratio - log_ratio.value
            return (
                self._input(_Dense(place, value), at_nodes @ value)
                + moved
                * (self._input(_Dense(place, gradient), at_nodes @ gradient) + moved * (bend / 2))
                + log_total
            )

        return entry_hazard, log_total

    @property
    def _width(self) -> int:
        return self.ordinary + (0 if self._selection is None else INTERPOLATION_NODES + 1)

    def pull_back(self, jet: Jet, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of ``seeds @ jet``, in the ordinary parameters and cumulative values."""
        dense, steps = np.zeros((len(seeds), self._width)), np.zeros((len(seeds), self.jumps + 1))
        for k, partial in jet.first.items():
            source, values = self.inputs[k], seeds * partial
            if isinstance(source, _Dense):
                dense[:, source.place] += source.contract(values)
            else:
                for row, line in zip(steps, values, strict=True):
                    row += source.scatter(line, self.jumps + 1)
        return dense, steps

    def grouped_gradients(
        self, jet: Jet, groups: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `pull_back`, for the sum of the jet's rows within each group."""
        size = self.jumps + 1
        dense, steps = np.zeros((count, self._width)), np.zeros(count * size)
        for k, partial in jet.first.items():
            source = self.inputs[k]
            if isinstance(source, _Dense):
                for column, line in enumerate(source.times(partial), source.place.start):
                    dense[:, column] += np.bincount(groups, line, count)
            else:
                for at, sign in source.ends:
                    steps += sign * np.bincount(groups * size + at, partial, len(steps))
        return dense, steps.reshape(count, size)

    def _add(self, total: Curvature, steps: np.ndarray, jet: Jet, weights: np.ndarray) -> None:
        dense, stepped = self.pull_back(jet, weights[None])
        total.gradient += dense[0]
        steps += stepped[0]
        for (i, j), partial in (jet.second or {}).items():
            a, b = sorted((self.inputs[i], self.inputs[j]), key=lambda s: isinstance(s, _Between))
            values, share = -weights * partial, 0.5 if i == j else 1.0
            if isinstance(a, _Dense) and isinstance(b, _Dense):
                block = share * b.contract(a.times(values))
                total.corner[a.place, b.place] += block
                total.corner[b.place, a.place] += block.T
            elif isinstance(a, _Dense) and isinstance(b, _Between):
                for column, line in enumerate(a.times(values), a.place.start):
                    total.border[:, column] += b.scatter(line, self.jumps + 1)
            elif isinstance(a, _Between) and isinstance(b, _Between):
                for m, (first, sign) in enumerate(a.ends):
                    for second, other in b.ends[m:] if i == j else b.ends:
                        if i == j and first is second:
                            total.diagonal += np.bincount(first, values, self.jumps + 1)
                        else:
                            total.links.append((first, second, sign * other * values))

    def curvature(self, terms: Sequence[tuple[Jet, np.ndarray]]) -> Curvature:
        """The derivatives of the sum of these row-wise terms, each with its rows' weights."""
        width, size = self._width, self.jumps + 1
        total = Curvature(
            np.zeros(width), np.zeros((width, width)), np.zeros((size, width)), np.zeros(size)
        )
        steps = np.zeros(size)
        for jet, weights in terms:
            self._add(total, steps, jet, weights)
        if self._selection is not None:
            self._chain_selection(total, steps)
        total.gradient = np.append(total.gradient[: self.ordinary], to_jumps(steps))
        return total

    @cached_property
    def _selection_jacobian(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._selection is not None
        log_weights, cumulative, ratios, shares = self._selection
        weight = self.pull_back(log_weights, -shares)
        hazard = self.pull_back(cumulative, shares * ratios[:, None])
        return (weight[0] + hazard[0])[:, : self.ordinary], weight[1] + hazard[1]

    def _chain_selection(self, total: Curvature, steps: np.ndarray) -> None:
        assert self._selection is not None
        log_weights, cumulative, ratios, shares = self._selection
        real, extra = slice(self.ordinary), slice(self.ordinary, None)
        seeds = total.gradient[extra].copy()
        # Each extra parameter is -log of a sum over the quadrature. Its second derivative is
        # that of the summands, which jets give, plus the square of its gradient.
        s0, s1, s2 = ((seeds * ratios**power) @ shares for power in range(3))
        w, c = log_weights - log_weights.value, cumulative - cumulative.value
        summands = c * (s1 + w * s1 - c * (s2 / 2)) - w * (s0 + w * (s0 / 2))
        self._add(total, steps, summands, np.ones(shares.shape[1]))
        dense, stepped = self._selection_jacobian
        middle = total.corner[extra, extra] - np.diag(seeds)
        crossed = total.corner[extra, real]
        carried = middle @ dense + crossed
        total.corner = total.corner[real, real] + dense.T @ carried + crossed.T @ dense
        total.border = total.border[:, real] + stepped.T @ carried
        total.low_rank = (stepped.T, middle) if self.jumps else None

    def scores(self, jet: Jet, directions: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """Some rows' derivatives along each column of ``directions``, which are packed points."""
        dense = directions[: self.ordinary]
        steps = np.zeros((self.jumps + 1, directions.shape[1]))
        np.cumsum(directions[self.ordinary :], axis=0, out=steps[1:])
        if self._selection is not None:
            on_dense, on_steps = self._selection_jacobian
            dense = np.vstack([dense, on_dense @ dense + on_steps @ steps])
        result = np.zeros((len(jet.value[rows]), directions.shape[1]))
        for k, partial in jet.first.items():
            source = self.inputs[k]
            if isinstance(source, _Between):
                moved = steps[source.stop[rows]] - steps[source.start[rows]]
            elif source.matrix is None:
                moved = dense[source.place]
            else:
                moved = source.matrix[:, rows].T @ dense[source.place]
            result += np.broadcast_to(partial, jet.value.shape)[rows, None] * moved
        return result
