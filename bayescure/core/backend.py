"""The few operations that the model's formulas are written in.

The families, baselines and likelihood are written once against `Backend`. NumPy evaluates them
over posterior draws, PyTensor turns them into the PyMC model, and jets carry derivatives through
them for the Newton solver and for the sampler's compiled kernel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import special

from bayescure.core.gamma_tail import make_gamma_tail

Value: TypeAlias = Any
"""An array, a PyTensor variable or a jet, according to the back end."""
Parameters: TypeAlias = dict[str, Value]
"""Named parameter vectors, on the centred and scaled covariates. NumPy's may have a leading
axis of draws."""

AS_GOOD_AS_INFINITE = 1e6
"""A cumulative hazard that nobody survives, and whose derivatives stay finite."""

INTERPOLATION_NODES = 24
"""For the selection probability, over the span of log hazard ratios that `core.verdicts` allows."""
_ANGLES = (np.arange(INTERPOLATION_NODES) + 0.5) * np.pi / INTERPOLATION_NODES
CHEBYSHEV_NODES = np.cos(_ANGLES)
TO_CHEBYSHEV = np.linalg.inv(chebvander(CHEBYSHEV_NODES, INTERPOLATION_NODES - 1))
"""Takes values at the nodes to the coefficients of the series through them."""
SPAN_MARGIN = 0.1
"""Added on each side of that span, so that it is not empty when the ratios are all alike."""
_BARYCENTRIC = np.sin(_ANGLES) * (-1.0) ** np.arange(INTERPOLATION_NODES)


def walk_matrix(terms: int) -> np.ndarray:
    """Takes a random walk's steps to its positions, which sum to zero."""
    positions = np.triu(np.ones((terms - 1, terms)), 1)
    return positions - positions.mean(axis=1, keepdims=True)


def _incomplete(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    a, x = np.broadcast_arrays(a, x)
    upper, result = x > a, np.empty(x.shape)
    result[upper] = special.gammaincc(a[upper], x[upper])
    result[~upper] = special.gammainc(a[~upper], x[~upper])
    return result


_gamma_tail = make_gamma_tail(np, np.where, special.gammaln, _incomplete, special.log_ndtr)


class Backend:
    """NumPy's version of the operations; the other back ends override them."""

    lib: Any = np

    def exp(self, x: Value) -> Value:
        return self.lib.exp(x)

    def log(self, x: Value) -> Value:
        return self.lib.log(x)

    def expm1(self, x: Value) -> Value:
        return self.lib.expm1(x)

    def cap(self, x: Value, most: float) -> Value:
        return self.lib.minimum(x, most)

    def softplus(self, x: Value) -> Value:
        """log(1 + exp(x))."""
        return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))

    def sigmoid(self, x: Value) -> Value:
        return special.expit(x)

    def is_below(self, x: Value, most: float) -> Value:
        return 1.0 * (x < most)

    def log_failure(self, x: Value) -> Value:
        """log(1 - exp(-x)): the log probability of an event under a cumulative hazard x."""
        return self.log(-self.expm1(-x))

    def log_normal_cdf(self, x: Value) -> Value:
        return special.log_ndtr(x)

    def exprel(self, x: Value) -> Value:
        """(exp(x) - 1) / x, with its derivatives right at 0."""
        small = self.is_below(x * x, 4e-4)
        near, far, series = x * small, x + small, 1.0
        for k in range(7, 1, -1):
            series = 1.0 + near * series / k
        return series * small + self.expm1(far) / far * (1.0 - small)

    def gamma_tail(self, w: Value, skew: Value) -> tuple[Value, Value]:
        return _gamma_tail(w, skew)

    def term_ratios(self, matrix: Value, steps: Value, positions: np.ndarray) -> Value:
        """Each subject's hazard ratio for each baseline term, of shape (..., terms, subjects).

        Each row of ``matrix`` has a random walk, and each coefficient a position along it.
        """
        count = int(positions[-1])
        walks = steps.reshape((*steps.shape[:-1], -1, count)) @ walk_matrix(count + 1)
        logs = self.lib.swapaxes(walks, -1, -2) @ matrix
        return self.exp(logs)[..., positions, :]

    def dot_with_ratios(
        self, span: Value, vector: Value, matrix: Value, steps: Value, positions: np.ndarray
    ) -> Value:
        """`dot`, with the vector multiplied by each subject's `term_ratios`."""
        return (self.term_ratios(matrix, steps, positions) * span * vector[..., None]).sum(axis=-2)

    def dot(self, matrix: Value, vector: Value) -> Value:
        """One value a subject, from a matrix with one *column* a subject."""
        return vector @ matrix

    def item(self, vector: Value, position: int) -> Value:
        """One parameter, shaped to broadcast against subjects."""
        return vector[..., position, None]

    def take(self, vector: Value, positions: Value) -> Value:
        return vector[..., positions]

    def sum_between(self, jumps: Value, start: Value, stop: Value) -> Value:
        """``jumps[start:stop].sum()`` for each subject."""
        total = self.lib.cumsum(jumps, axis=-1)
        total = self.lib.concatenate([self.lib.zeros_like(total[..., :1]), total], axis=-1)
        return total[..., stop] - total[..., start]

    def join(self, vectors: Sequence[Value]) -> Value:
        """The vectors end to end, leaving out any that is None."""
        present = [vector for vector in vectors if vector is not None]
        return self.lib.concatenate(present, axis=-1) if len(present) > 1 else present[0]

    def constant(self, x: Value) -> Value:
        """``x``, taken to have no derivative."""
        return x

    def largest(self, values: Value) -> Value:
        """The maximum along the last axis, for a shift that cancels."""
        return self.constant(values.max(axis=-1, keepdims=True))

    def selection(
        self, log_weights: Value, cumulative: Value, log_ratios: Sequence[Value]
    ) -> tuple[Callable[[Value], Value], Value]:
        """Average the survival of the susceptible over a modelled entry time.

        Given a quadrature of the entry law, returns the function that takes a log hazard ratio
        to -log E[exp(-ratio * cumulative hazard at entry)], and the log of the law's total
        weight. The function is smooth, so it is computed at a few Chebyshev nodes that span
        ``log_ratios`` and interpolated: the cost is rows + quadrature, not their product.
        """
        lib = self.lib
        weights = lib.exp(log_weights)
        total = weights.sum(axis=-1, keepdims=True)

        def exactly(ratios: Value) -> Value:
            survival = lib.exp(-ratios[..., None] * cumulative[..., None, :])
            return -lib.log((survival * (weights / total)[..., None, :]).sum(axis=-1))

        if not log_ratios:
            return lambda _: exactly(lib.ones(1)), lib.log(total)
        middle, half = self.span(lib.concatenate(list(log_ratios), axis=-1))
        at_nodes = exactly(lib.exp(middle + half * CHEBYSHEV_NODES))

        def interpolate(log_ratio: Value) -> Value:
            pull = _BARYCENTRIC / (((log_ratio - middle) / half)[..., None] - CHEBYSHEV_NODES)
            return (pull * at_nodes[..., None, :]).sum(axis=-1) / pull.sum(axis=-1)

        return interpolate, lib.log(total)

    def span(self, values: Value) -> tuple[Value, Value]:
        """The middle and half-width of an interval that holds ``values`` and is never empty."""
        low, high = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        return self.constant((low + high) / 2), self.constant((high - low) / 2 + SPAN_MARGIN)


NUMPY = Backend()
