"""What an estimand is: how it is computed from curves, and on which scale it is summarised."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescure.core.problem import Problem
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import Scale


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
    own_terms = max(0 if problem.is_proportional else problem.basis.size for problem in problems)
    return estimand.size + estimand.extra_cells + own_terms
