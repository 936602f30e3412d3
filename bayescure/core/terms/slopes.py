"""A slope for each column of a part's design matrix, and the intercept that goes with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.axes import Axes
from bayescure.core.priors.prior import Prior, rescaled
from bayescure.core.priors.variable import Variable
from bayescure.core.terms.base import Arrays, Term
from bayescure.core.terms.horseshoe import Horseshoe
from bayescure.data.design import Rows
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel, term_labels, terms_in_words

_ACROSS_TWO_VALUES, _PER_SD = 2.5, 1.25
"""A slope's prior SD: a ratio of up to 130 either way, between two groups or across two SDs."""
_SHAPE_SHARE = 0.2
"""Of that SD, for a slope on a log shape, where a ratio of 2.7 already changes the whole curve."""


@dataclass(frozen=True)
class Slopes(Term):
    """Without an intercept, for which the baseline stands. They are of the scaled columns."""

    axes: Axes
    added_centre: float = field(default=0.0, kw_only=True)
    """The sum of the `AddedTerm.centre`s of its part."""

    @property
    def names(self) -> list[str]:
        """Of its coefficients."""
        return self.design.names

    @property
    def _variable(self) -> str:
        return f"{self.part}_scaled"

    def arrays(self, rows: Rows) -> Arrays:
        return {self.part: np.ascontiguousarray(rows.matrix.T)} if self.design.names else {}

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        return xp.dot(arrays[self.part], parameters[self.part]) if self.part in arrays else None

    def sizes(self) -> dict[str, int]:
        return {self.part: len(self.design.names)}

    def parameter_names(self) -> dict[str, list[str]]:
        return {self.part: self.design.names}

    def effects(self) -> list[str]:
        return self.design.names

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        return term_labels(self.design, data, labels)

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        return terms_in_words(self.design, data, labels)

    def mean_predictor(self, rows: Rows, shares: np.ndarray, parameters: Parameters) -> np.ndarray:
        mean = Rows(shares[None] @ rows.matrix, {})
        return super().mean_predictor(mean, np.ones(1), parameters)

    def tested_as(self) -> dict[str, list[str]]:
        names = self.design.names
        terms = {term: [names[i] for i in at] for term, at in self.design.terms.items()}
        return super().tested_as() | terms

    def _prior_sds(self, unit: float) -> dict[str, float]:
        each = zip(self.effect_priors(), self.axes.units, self.axes.discrete, strict=True)
        return {
            key: unit * (_ACROSS_TWO_VALUES if discrete else _PER_SD) / scale
            for key, scale, discrete in each
        }

    def default_priors(self, unit: float) -> dict[str, Prior]:
        return {key: Prior("Normal", sigma=sd) for key, sd in self._prior_sds(unit).items()}

    def sceptical_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        """A ratio between a half and two, across the two values or two SDs."""
        each = zip(self.effect_priors(), self.axes.units, self.axes.discrete, strict=True)
        return {
            key: rescaled(Prior.ratio_between(0.5, 2), 1 / (unit if discrete else 2 * unit))
            for key, unit, discrete in each
        }

    def prior_groups(self) -> dict[str, list[str]]:
        keys, terms = self.effect_priors(), self.design.terms.items()
        return {f"{self.part}:{term}": [keys[i] for i in at] for term, at in terms}

    def loadings(self, chosen: frozenset[str]) -> np.ndarray:
        """The matrix that takes the slopes' variables to the slopes of the scaled columns."""
        return self.axes.loadings(self.design, [key in chosen for key in self.effect_priors()])

    @property
    def horseshoe(self) -> Horseshoe:
        """The one that it has if any of its columns `is_shrunk`."""
        return Horseshoe(self.part)

    def is_shrunk(self, priors: Mapping[str, Prior]) -> np.ndarray:
        """Of each column, whether a horseshoe has taken the place of its own prior."""
        has_horseshoe = self.horseshoe.keys[0] in priors
        return np.array([has_horseshoe and key not in priors for key in self.effect_priors()], bool)

    def constants(
        self, priors: Mapping[str, Prior], chosen: frozenset[str]
    ) -> dict[str, np.ndarray]:
        found, is_shrunk = {}, self.is_shrunk(priors)
        if self.axes.projections:
            # A shrunk slope is per SD of its column, and not of what an axis leaves of that.
            per_sd = np.where(is_shrunk, np.divide(self.axes.units, self.design.scale), 1.0)
            found[f"{self.part}_loadings"] = self.loadings(chosen) * per_sd
        if is_shrunk.any():
            shrunk_last = np.append(np.flatnonzero(~is_shrunk), np.flatnonzero(is_shrunk))
            found[f"{self.part}_order"] = np.argsort(shrunk_last)  # Back to the columns' order.
        return found

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        is_shrunk, keys, found = self.is_shrunk(priors), self.effect_priors(), []
        if len(own := np.flatnonzero(~is_shrunk)):
            slopes = Variable(
                self._variable,
                tuple(priors.get(keys[i]) for i in own),
                tuple(keys[i] for i in own),
                dimension=f"{self.part}_slope",
                labels=tuple(self.design.names[i] for i in own),
                factors=tuple(self.axes.units[i] for i in own),
            )
            found.append(slopes)
        if shrunk := [self.design.names[i] for i in np.flatnonzero(is_shrunk)]:
            found += self.horseshoe.variables(priors, shrunk)
        return found

    def intercept_variable(
        self, name: str, at_means: str, priors: Mapping[str, Prior], chosen: frozenset[str]
    ) -> Variable:
        """The predictor at the covariates' means. The user's prior may be on that at 0 instead."""
        if (at_zero := f"{self.part}:Intercept") not in priors:
            return Variable(name, (priors.get(at_means),), (at_means,))
        factors = np.divide(self.design.centre, self.design.scale) @ self.loadings(chosen)
        shift = {self._variable: factors} if self.design.names else {}
        return Variable(
            name, (priors[at_zero],), (at_zero,), shifted_by=shift, constant_shift=self.added_centre
        )

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        if not self.design.names:
            return {}
        slopes = values.get(self._variable)
        if self.horseshoe.is_among(values):
            both = xp.join([slopes, self.horseshoe.slopes(xp, values)])
            slopes = xp.take(both, fixed[f"{self.part}_order"])
        if self.axes.projections:
            slopes = slopes @ fixed[f"{self.part}_loadings"].T
        return {self.part: slopes}

    def vector(self, xp: Backend, parameters: Parameters) -> Value:
        """The coefficients of `names`: per unit of each covariate, and at covariates 0."""
        return parameters[self.part] / np.array(self.design.scale)

    def with_vector(self, xp: Backend, values: Value, parameters: Parameters) -> Parameters:
        """The parameters that must change for `vector` to give these values."""
        return {self.part: values * np.array(self.design.scale)} if self.design.names else {}

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        if not self.names:
            return {}
        values = self.vector(xp, parameters)
        return {name: values[..., i] for i, name in enumerate(self.names)}

    def log_ratios(self) -> list[str]:
        return self.names


class ShapeSlopes(Slopes):
    """A regression on a parametric distribution's log shape."""

    def default_priors(self, unit: float) -> dict[str, Prior]:
        sds = self._prior_sds(unit).items()
        return {key: Prior("Normal", sigma=_SHAPE_SHARE * sd) for key, sd in sds}

    def sceptical_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        return Term.sceptical_priors(self, priors)  # A sceptic doubts that hazards cross.


class _WithIntercept(Slopes):
    @property
    def names(self) -> list[str]:
        return ["Intercept", *self.design.names]

    def _joined(self, xp: Backend, at_means: Value, scaled: Value) -> Value:
        at_means = at_means - self.added_centre
        if not self.design.names:
            return at_means
        slopes = scaled / np.array(self.design.scale)
        intercept = at_means - (slopes * np.array(self.design.centre)).sum(axis=-1, keepdims=True)
        return xp.lib.concatenate([intercept, slopes], axis=-1)

    def _apart(self, values: Value) -> tuple[Value, list[Value]]:
        """The inverse of `_joined`. The list is empty if there are no slopes."""
        intercept = values[:1] + self.added_centre
        if not self.design.names:
            return intercept, []
        slopes, design = values[1:], self.design
        return intercept + slopes @ np.array(design.centre), [slopes * np.array(design.scale)]


class IncidenceSlopes(_WithIntercept):
    """Its parameter vector starts with the predictor at the covariates' means."""

    def arrays(self, rows: Rows) -> Arrays:
        matrix = np.vstack([np.ones(len(rows.matrix)), rows.matrix.T])
        return {self.part: np.ascontiguousarray(matrix)}

    def sizes(self) -> dict[str, int]:
        return {self.part: len(self.names)}

    def parameter_names(self) -> dict[str, list[str]]:
        return {self.part: self.names}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        names = "incidence_at_means", "incidence:Intercept_at_means"
        return [*super().variables(priors, chosen), self.intercept_variable(*names, priors, chosen)]

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        slopes = super().parameters(xp, values, fixed).values()
        return {self.part: xp.join([values["incidence_at_means"], *slopes])}

    def vector(self, xp: Backend, parameters: Parameters) -> Value:
        return self._joined(xp, parameters[self.part][..., :1], parameters[self.part][..., 1:])

    def with_vector(self, xp: Backend, values: Value, parameters: Parameters) -> Parameters:
        at_means, slopes = self._apart(values)
        return {self.part: xp.lib.concatenate([at_means, *slopes])}


class RiskSlopes(_WithIntercept):
    """The promotion-time model's. Its intercept is the log of the baseline's total hazard."""

    def vector(self, xp: Backend, parameters: Parameters) -> Value:
        at_means = xp.log(parameters["baseline"].sum(axis=-1, keepdims=True))
        return self._joined(xp, at_means, parameters.get(self.part))

    def with_vector(self, xp: Backend, values: Value, parameters: Parameters) -> Parameters:
        at_means, slopes = self._apart(values)
        shares = parameters["baseline"] / parameters["baseline"].sum()
        changed = {"baseline": shares * xp.exp(at_means)}
        return changed | {self.part: slopes[0]} if slopes else changed
