"""``(0 + arm | site)``: each group's departure from a slope, pooled by their standard deviation.

They multiply the slope's own centred columns, so the model does not depend on where a covariate's
zero is, although they are independent of any random intercepts.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable
from bayescure.core.terms.base import AddedTerm, Arrays, GroupEffect, Labelled
from bayescure.core.terms.scaled_normals import ScaledNormals, stem_of
from bayescure.data.design import Rows
from bayescure.data.design_columns import Coding
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel, term_labels
from bayescure.errors import ModelError

_ACROSS_TWO_VALUES, _PER_SD = 1.0, 0.5
"""The scale of the prior on their SD: that of random intercepts, between two groups or two SDs."""


class _Column(NamedTuple):
    """One column of the design whose slope varies."""

    position: int
    name: str
    scale: float
    row: str
    """Its standard deviation's, in the summary."""
    slopes: ScaledNormals
    """The groups' departures, for the scaled column."""


class RandomSlopes(AddedTerm):
    title = "random slopes"
    needs_prior: ClassVar[bool] = True

    @property
    def _groups(self) -> list[Any]:
        return self.design.levels[self.written.group]

    @cached_property
    def _columns(self) -> list[_Column]:
        design, written = self.design, self.written
        own = {
            name: factors[0]
            for name, factors in design.factors.items()
            if len(factors) == 1 and factors[0].reads == (written.slope,)
        }
        is_one_term = len({factor.text for factor in own.values()}) == 1
        if not is_one_term or any(factor.coding is Coding.BASIS for factor in own.values()):
            raise ModelError(
                f"A random slope varies about an overall one, so the {self.part} formula needs "
                f"{written.slope!r} as one plain term too, as in "
                f"'{written.slope} + (1 + {written.slope} | {written.group})'."
            )
        found = []
        for name in own:
            at, row = design.names.index(name), f"sd({name} | {written.group})"
            stem, scale = stem_of(self.part, written.group, "slope_of", name), design.scale[at]
            slopes = ScaledNormals(stem, self._groups, f"{self.part}:{row}", 1 / scale)
            found.append(_Column(at, name, scale, row, slopes))
        return found

    @property
    def without_prior(self) -> str:
        return f"{self.written.slope} * C({self.written.group})"

    def effects(self) -> list[str]:
        return []

    def arrays(self, rows: Rows) -> Arrays:
        found = {}
        for column in self._columns:
            found[column.slopes.name] = np.ascontiguousarray(rows.matrix[:, column.position])
            found[f"{column.slopes.name}_group"] = rows.columns[self.written.group]
        return found

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        stems = (column.slopes.name for column in self._columns)
        each = [xp.take(parameters[s], arrays[f"{s}_group"]) * arrays[s] for s in stems]
        return sum(each[1:], each[0])

    def sizes(self) -> dict[str, int]:
        return {name: size for c in self._columns for name, size in c.slopes.sizes().items()}

    def refitted_priors(self) -> list[str]:
        return [column.slopes.prior_key for column in self._columns]

    def default_priors(self, unit: float) -> dict[str, Prior]:
        found = {}
        for column in self._columns:
            size = _ACROSS_TWO_VALUES if self.design.two_valued[column.position] else _PER_SD
            found[column.slopes.prior_key] = Prior("HalfNormal", sigma=unit * size / column.scale)
        return found

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        return [variable for c in self._columns for variable in c.slopes.variables(priors)]

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        return {k: v for c in self._columns for k, v in c.slopes.parameters(values).items()}

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        return {c.row: c.slopes.spread(parameters)[..., 0] / c.scale for c in self._columns}

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        slopes, group = term_labels(self.design, data, labels), labels.column(self.written.group)
        return {
            column.row: TermLabel(group, f"SD of the random slopes of {slopes[column.name]}")
            for column in self._columns
        }

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        slope, group = labels.column(self.written.slope), labels.column(self.written.group)
        return [f"a random slope of {slope} for {group}"]

    def group_effects(self, parameters: Parameters) -> dict[GroupEffect, Value]:
        return {
            GroupEffect(self.written.group, group, c.name): parameters[c.slopes.name][..., k]
            / c.scale
            for c in self._columns
            for k, group in enumerate(self._groups)
        }

    def for_arviz(self, parameters: Parameters) -> Labelled:
        groups = [*map(str, self._groups)]
        return {
            f"{c.slopes.name}_effect": (
                parameters[c.slopes.name] / c.scale,
                {c.slopes.dimension: groups},
            )
            for c in self._columns
        }

    def in_new_group(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        spreads = {c.slopes.name: c.slopes.spread(parameters) for c in self._columns}
        return {stem: sd * rng.standard_normal(sd.shape) for stem, sd in spreads.items()}
