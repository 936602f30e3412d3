"""The gradient and observed information, stored and solved so as to use their structure.

A step baseline's parameters are taken as the cumulative hazard at each jump. For exact and
right-censored rows the information in them is then tridiagonal, bordered by the few other
parameters, and a Newton step costs linear time. Callers see jumps only.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
Solver = Callable[[np.ndarray], np.ndarray]


class NotPositiveDefiniteError(ArithmeticError):
    """The information is singular, or the point is not near a maximum."""


def to_jumps(by_cumulative: np.ndarray) -> np.ndarray:
    """A derivative in the jumps from one in the cumulative values, whose first is fixed at 0."""
    return np.cumsum(by_cumulative[:0:-1], axis=0)[::-1]


@dataclass
class Curvature:
    gradient: np.ndarray
    corner: np.ndarray
    """The information among the ordinary parameters, which come first."""
    border: np.ndarray
    """Between the cumulative values (rows) and the ordinary parameters."""
    diagonal: np.ndarray
    links: list[Entries] = field(default_factory=list)
    """Further entries among the cumulative values; each also stands for its mirror image."""
    low_rank: tuple[np.ndarray, np.ndarray] | None = None
    """(U, S), adding U S U' among the cumulative values: the mark of a modelled entry time."""

    def solver(self, free: np.ndarray, point: np.ndarray, damping: float = 0.0) -> Solver:
        """A function that applies the inverse information of the ``free`` parameters to columns."""
        count = len(self.corner)
        ordinary, jumps = np.flatnonzero(free[:count]), count + np.flatnonzero(free[count:])
        corner = self.corner[np.ix_(ordinary, ordinary)]
        if not np.isfinite(corner).all():
            raise NotPositiveDefiniteError
        corner = corner + np.diag(damping * (np.abs(np.diag(corner)) + 1e-6))
        if len(jumps):
            # A jump held at its value ties the cumulative value there to the one before.
            border = np.add.reduceat(self.border, jumps - count + 1)[:, ordinary]
            # Damping is in proportion to a jump's size, but must not freeze one that is nearly 0.
            mean = point[jumps].mean()
            sizes = np.where(point[jumps] > 0, np.maximum(point[jumps], 1e-3 * mean), mean)
            core = self._core(free[count:], damping / sizes**2)
            carried = core(border)
            whole, corner = np.diag(corner), corner - border.T @ carried
            if (np.diag(corner) < 1e-11 * whole).any():  # All that is left of it is round-off.
                raise NotPositiveDefiniteError
        outer = cholesky(corner)

        def solve(columns: np.ndarray) -> np.ndarray:
            result, right = np.zeros(columns.shape), columns[ordinary]
            if not len(jumps):
                result[ordinary] = outer(right)
                return result
            inner = core(-np.diff(columns[jumps], axis=0, append=0.0))
            result[ordinary] = outer(right - border.T @ inner)
            result[jumps] = np.diff(inner - carried @ result[ordinary], axis=0, prepend=0.0)
            return result

        return solve

    def dense(self) -> np.ndarray:
        """The information as one matrix."""
        core = np.diag(self.diagonal / 2)
        for first, second, values in self.links:
            np.add.at(core, (first, second), values)
        if self.low_rank is not None:
            core += self.low_rank[0] @ self.low_rank[1] @ self.low_rank[0].T / 2
        border = to_jumps(self.border)
        return np.block([[self.corner, border.T], [border, to_jumps(to_jumps(core + core.T).T)]])

    def _core(self, free: np.ndarray, damping: np.ndarray) -> Solver:
        merged, size = np.append(0, np.cumsum(free)), int(free.sum())
        diagonal = np.bincount(merged, self.diagonal, size + 1)
        below, far = np.zeros(size + 1), []
        for first, second, values in self.links:
            a, b = merged[first], merged[second]
            low, gap = np.minimum(a, b), np.abs(a - b)
            diagonal += 2 * np.bincount(low, values * (gap == 0), size + 1)
            below += np.bincount(low, values * (gap == 1), size + 1)
            if (wide := (gap > 1) & (low > 0)).any():
                far.append((values[wide], a[wide] - 1, b[wide] - 1))
        diagonal, below = diagonal[1:] + damping, below[1:]
        diagonal[:-1] += damping[1:]
        below[:-1] -= damping[1:]
        solve = _general(diagonal, below, far) if far else _tridiagonal(diagonal, below)
        if self.low_rank is None:
            return solve
        basis = np.add.reduceat(self.low_rank[0], np.flatnonzero(free) + 1)
        return _woodbury(solve, basis, self.low_rank[1])


def cholesky(matrix: np.ndarray) -> Solver:
    if not len(matrix):
        return lambda right: right
    try:
        factor = linalg.cho_factor(matrix)
    except (linalg.LinAlgError, ValueError) as error:
        raise NotPositiveDefiniteError from error
    if (np.diag(factor[0]) ** 2 < 1e-14 * np.diag(matrix)).any():
        raise NotPositiveDefiniteError
    return lambda right: linalg.cho_solve(factor, right, check_finite=False)


def _tridiagonal(diagonal: np.ndarray, below: np.ndarray) -> Solver:
    if len(diagonal) == 1:
        return cholesky(diagonal[None])
    main, side, failed = linalg.lapack.dpttrf(diagonal, below[:-1])
    if failed or not np.isfinite(main).all():
        raise NotPositiveDefiniteError
    return lambda right: linalg.lapack.dpttrs(main, side, right)[0] if right.size else right


def _general(diagonal: np.ndarray, below: np.ndarray, far: list[Entries]) -> Solver:
    """Windows link cumulative values that are not neighbours."""
    at = np.arange(len(diagonal))
    entries = [*far, (diagonal / 2, at, at), (below[:-1], at[1:], at[:-1])]
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    half = sparse.coo_array((values, (rows, columns)), shape=(len(at), len(at)))
    if len(at) <= 2000:
        dense = half.toarray()
        return cholesky(dense + dense.T)
    try:
        factor = splu(
            (half + half.T).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise NotPositiveDefiniteError from error
    if not (factor.U.diagonal() > 0).all():
        raise NotPositiveDefiniteError
    return factor.solve


def _woodbury(solve: Solver, basis: np.ndarray, middle: np.ndarray) -> Solver:
    spread = solve(basis)
    capacitance = np.eye(len(middle)) + middle @ (basis.T @ spread)
    if not np.isfinite(capacitance).all() or np.linalg.eigvals(capacitance).real.min() <= 0:
        raise NotPositiveDefiniteError
    correction = np.linalg.solve(capacitance, middle)
    return lambda right: solve(right) - spread @ (correction @ (spread.T @ right))
