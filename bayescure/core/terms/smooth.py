"""``s(age)``: a penalised cubic spline, in Wood's form of a line and independent normal terms.

The line is an ordinary slope, which the formula parser leaves in the design. This term is the
curve's departure from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.interpolate import CubicSpline

from bayescure._manual import Section
from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable, positive_variable, vector_variable
from bayescure.core.terms.base import AddedTerm, Arrays
from bayescure.data.design import Rows
from bayescure.data.formulas.formula import Added
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel
from bayescure.errors import DataError, DataWarning, emit

_KNOTS, _FEWEST_VALUES = 10, 3
"""The penalty sets the smoothness, so more knots than a curve needs cost only time."""
_MEAN_DEPARTURE = 0.3
"""The prior mean of the curve's root mean square distance from its line, as a log ratio."""


def _natural_splines(knots: np.ndarray, heights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A column for each column of ``heights`` at the knots. Past the ends they are straight."""
    splines = CubicSpline(knots, heights, bc_type="natural")
    within = x.clip(knots[0], knots[-1])
    return splines(within) + (x - within)[:, None] * splines(within, 1)


def _roughness(knots: np.ndarray) -> np.ndarray:
    """The integral of the squared second derivative, as a quadratic form in the heights."""
    second = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 2)
    left, right, widths = second[:-1], second[1:], np.diff(knots)[:, None]
    # The second derivative is straight between two knots.
    return (left.T @ (widths * (2 * left + right)) + right.T @ (widths * (left + 2 * right))) / 6


def _departures(knots: np.ndarray, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The heights at the knots of curves that are equally rough and have no part of a line.

    Over the fitted rows they are uncorrelated, and their variances sum to 1.
    """
    sizes, axes = linalg.eigh(_roughness(knots))
    heights = axes[:, 2:] / np.sqrt(sizes[2:])  # The first two are the lines, which are not rough.
    root = np.sqrt(shares)[:, None]
    line = linalg.lstsq(root * np.vander(x, 2), root * _natural_splines(knots, heights, x))[0]
    heights = heights - np.vander(knots, 2) @ line
    _, spreads, turn = linalg.svd(root * _natural_splines(knots, heights, x), full_matrices=False)
    return heights @ turn.T / linalg.norm(spreads)


class Smooth(AddedTerm):
    title = "penalised splines"
    needs_prior: ClassVar[bool] = True
    has_direct_coefficients: ClassVar[bool] = False

    @classmethod
    def learn(cls, written: Added, part: str, data: pd.DataFrame, weights: np.ndarray) -> Any:
        x = data[written.number].to_numpy(float)
        if len(values := np.unique(x)) < _FEWEST_VALUES:
            raise DataError(
                f"Column {written.number!r} has only {len(values)} values, too few for the curve "
                f"{written.text}. In the {part} formula, write C({written.number}) instead."
            )
        knots = np.quantile(values, np.linspace(0, 1, min(_KNOTS, len(values))))
        low, span = knots[0], np.ptp(knots)
        heights = _departures((knots - low) / span, (x - low) / span, weights / weights.sum())
        return {"knots": knots.tolist(), "heights": heights.tolist()}

    @property
    def _stem(self) -> str:
        """Of its parameters' and variables' names; netCDF reserves the slash."""
        return f"{self.part}_s_{self.written.number.replace('/', '_')}"

    @property
    def _spread(self) -> str:
        return f"sd({self.written.text})"

    @property
    def _size(self) -> int:
        return len(self.learnt["knots"]) - 2

    @property
    def without_prior(self) -> str:
        return f"cr({self.written.number}, df=3, constraints='center')"

    def effects(self) -> list[str]:
        return []

    def arrays(self, rows: Rows) -> Arrays:
        knots, x = np.array(self.learnt["knots"]), rows.columns[self.written.number]
        if ((x < knots[0]) | (x > knots[-1])).any():
            message = (
                f"Column {self.written.number!r} is outside {knots[0]:g} to {knots[-1]:g}, its "
                f"range in the data. The {self.part} term {self.written.text} goes on there as a "
                "straight line, and its interval does not allow for any other shape. Predict only "
                "within that range."
            )
            emit(DataWarning(message, see=Section.EXTRAPOLATION))
        columns = _natural_splines(knots, np.array(self.learnt["heights"]), x)
        return {self._stem: np.ascontiguousarray(columns.T)}

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        return xp.dot(arrays[self._stem], parameters[self._stem])

    def sizes(self) -> dict[str, int]:
        return {self._stem: self._size, f"{self._stem}_sd": 1}

    def refitted_priors(self) -> list[str]:
        return [f"{self.part}:{self._spread}"]

    def default_priors(self, unit: float) -> dict[str, Prior]:
        """It is highest at 0, so that the curve stays straight unless the data bend it."""
        prior = Prior("Exponential", lam=1 / (unit * _MEAN_DEPARTURE))
        return {f"{self.part}:{self._spread}": prior}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        stem = self._stem
        return [
            positive_variable(f"{stem}_sd", f"{self.part}:{self._spread}", priors),
            vector_variable(f"{stem}_standard", f"{stem}_term", range(self._size), f"{stem}_sd"),
        ]

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        spread = values[f"{self._stem}_sd"]
        return {self._stem: spread * values[f"{self._stem}_standard"], f"{self._stem}_sd": spread}

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        return {self._spread: parameters[f"{self._stem}_sd"][..., 0]}

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        name = labels.column(self.written.number)
        return {self._spread: TermLabel(name, "SD of the curve about its line")}

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        name = labels.column(self.written.number)
        return [f"a penalised cubic spline in {name} with {self._size + 2} knots"]

    def caveats(self) -> list[str]:
        return [
            f"The {self.part} row of {self.written.number} is only the slope of the line nearest "
            "to its curve: use effect()."
        ]
