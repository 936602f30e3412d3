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
from bayescure.core.priors.variable import Variable
from bayescure.core.terms.base import AddedTerm, Arrays
from bayescure.core.terms.scaled_normals import ScaledNormals, stem_of
from bayescure.data.design import Rows
from bayescure.data.formulas.formula import Added
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel
from bayescure.errors import DataError, DataWarning, emit

_KNOTS = 10
"""The penalty sets the smoothness, so more knots than a curve needs cost only time."""
_FEWEST_VALUES = 3
"""Two lie on a line."""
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
    def _spread(self) -> str:
        return f"sd({self.written.text})"

    @property
    def _bends(self) -> ScaledNormals:
        """The coefficients of its `_departures`."""
        name, count = stem_of(self.part, "smooth", self.written.number), len(self.learnt["knots"])
        return ScaledNormals(name, [*range(count - 2)], f"{self.part}:{self._spread}")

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
        return {self._bends.name: np.ascontiguousarray(columns.T)}

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        return xp.dot(arrays[self._bends.name], parameters[self._bends.name])

    def sizes(self) -> dict[str, int]:
        return self._bends.sizes()

    def refitted_priors(self) -> list[str]:
        return [self._bends.prior_key]

    def default_priors(self, unit: float) -> dict[str, Prior]:
        """It is highest at 0, so that the curve stays straight unless the data bend it."""
        return {self._bends.prior_key: Prior("Exponential", lam=1 / (unit * _MEAN_DEPARTURE))}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        return [*self._bends.variables(priors)]

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        return self._bends.parameters(values)

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        return {self._spread: self._bends.spread(parameters)[..., 0]}

    def why_untestable(self, effect: str) -> str | None:
        if effect != self.written.number:
            return None
        return (
            f"The {self.part} curve of {effect!r} is shrunk towards a line, so a Wald test of it "
            "would hardly ever reject. Read the band of plot.effect, compare the fit with one "
            f"without it, or write {self.without_prior} in its place for the test."
        )

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        name = labels.column(self.written.number)
        return {self._spread: TermLabel(name, "SD of the curve about its line")}

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        name = labels.column(self.written.number)
        return [f"a penalised cubic spline in {name} with {len(self.learnt['knots'])} knots"]

    def caveats(self) -> list[str]:
        return [
            f"The {self.part} row of {self.written.number} is only the slope of the line nearest "
            "to its curve: use effect()."
        ]
