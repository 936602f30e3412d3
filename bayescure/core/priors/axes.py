"""The combinations of slopes on which the default priors are independent.

A prior on each coefficient of ``x * year`` would depend on where the year's zero is. So each
column is first freed of its projection on the terms that are marginal to it, and the defaults
are put on what is left. A prior that the user gives stays on the coefficient itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescure.data.design import Design


@dataclass(frozen=True)
class Axes:
    """One part's axes. Every field is a JSON value."""

    projections: list[tuple[int, int, float]]
    """(j, k, a): a times the scaled column j is taken from the scaled column k."""
    units: list[float]
    """The range or the SD of what is left of each column, in the data's units."""
    discrete: list[bool]
    """Whether that unit is a range."""

    @classmethod
    def of_columns(cls, design: Design) -> Axes:
        """The coefficients themselves."""
        return cls([], design.scale, design.two_valued)

    def combined(self) -> set[int]:
        """The columns whose axis also holds the coefficients of later terms."""
        return {j for j, _, _ in self.projections}

    def loadings(self, design: Design, own: Sequence[bool]) -> np.ndarray:
        """Takes the variables to the scaled columns' slopes; ``own`` marks the user's priors."""
        size = len(self.units)
        identity, taken = np.eye(size), np.zeros((size, size))
        for j, k, factor in self.projections:
            taken[j, k] = factor
        stretch = np.divide(design.scale, self.units)
        if not any(own):
            return (identity - taken) * stretch
        to_axes = np.where(np.array(own)[:, None], identity, np.linalg.inv(identity - taken))
        return np.linalg.inv(to_axes) * stretch


def find_axes(design: Design, matrix: np.ndarray, data: pd.DataFrame, weights: np.ndarray) -> Axes:
    """``matrix`` is the design's, centred and scaled."""
    reads = {
        str(term): {name for f in term.factors for name in design.parsed.factors.get(f.expr, ())}
        for term in design.parsed.fixed
    }
    shares, order = weights / weights.sum(), list(design.terms)
    root = np.sqrt(shares)[:, None]
    projections, units, discrete = [], list(design.scale), list(design.two_valued)
    for place, (term, columns) in enumerate(design.terms.items()):
        marginal = [
            j
            for at, other in enumerate(order)
            if reads[other] < reads[term] or (reads[other] == reads[term] and at < place)
            for j in design.terms[other]
        ]
        if not marginal and all(design.two_valued[k] for k in columns):
            continue
        categories = all(name in design.levels or data[name].nunique() == 2 for name in reads[term])
        for i, k in enumerate(columns):
            if not (others := marginal + ([] if categories else columns[:i])):
                continue
            factors = np.linalg.lstsq(root * matrix[:, others], root[:, 0] * matrix[:, k])[0]
            left = matrix[:, k] - matrix[:, others] @ factors
            projections += [(j, k, float(a)) for j, a in zip(others, factors, strict=True)]
            units[k] *= float(np.ptp(left) if categories else np.sqrt(shares @ left**2))
            discrete[k] = categories
    return Axes(projections, units, discrete)
