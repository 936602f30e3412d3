"""``(1 | site)``: a normal intercept for each group, pooled by their standard deviation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable, positive_variable, vector_variable
from bayescure.core.terms.base import AddedTerm, Arrays, GroupEffect, Labelled
from bayescure.data.design import Rows
from bayescure.data.labels import Labels
from bayescure.data.term_labels import TermLabel


class RandomIntercepts(AddedTerm):
    title = "random intercepts"
    needs_prior: ClassVar[bool] = True

    @property
    def _groups(self) -> list[Any]:
        return self.design.levels[self.written.group]

    @property
    def _effects(self) -> str:
        return f"{self.part}|{self.written.group}"

    @property
    def _spread(self) -> str:
        """The parameter that holds their standard deviation, which only predictions use."""
        return f"sd {self._effects}"

    @property
    def _stem(self) -> str:
        """Of its variables' names; netCDF reserves the slash."""
        return f"{self.part}_{self.written.group.replace('/', '_')}"

    @property
    def _prior(self) -> str:
        return f"{self.part}:sd({self.written.group})"

    def effects(self) -> list[str]:
        return []

    def arrays(self, rows: Rows) -> Arrays:
        return {self._effects: rows.columns[self.written.group]}

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        return xp.take(parameters[self._effects], arrays[self._effects])

    def sizes(self) -> dict[str, int]:
        return {self._effects: len(self._groups), self._spread: 1}

    def default_priors(self, unit: float) -> dict[str, Prior]:
        return {self._prior: Prior("HalfNormal", sigma=unit)}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        stem = self._stem
        return [
            positive_variable(f"{stem}_sd", self._prior, priors),
            vector_variable(f"{stem}_standard", f"{stem}_level", self._groups, f"{stem}_sd"),
        ]

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        spread, standard = values[f"{self._stem}_sd"], values[f"{self._stem}_standard"]
        return {self._effects: spread * standard, self._spread: spread}

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        return {f"sd({self.written.group})": parameters[self._spread][..., 0]}

    def labels(self, data: pd.DataFrame, labels: Labels) -> dict[str, TermLabel]:
        group = self.written.group
        return {f"sd({group})": TermLabel(labels.column(group), "SD of the random intercepts")}

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        return [f"a random intercept for {labels.column(self.written.group)}"]

    def group_effects(self, parameters: Parameters) -> dict[GroupEffect, Value]:
        effects, column = parameters[self._effects], self.written.group
        return {GroupEffect(column, group): effects[..., k] for k, group in enumerate(self._groups)}

    def for_arviz(self, parameters: Parameters) -> Labelled:
        levels = {f"{self._stem}_level": [*map(str, self._groups)]}
        return {f"{self._stem}_effect": (parameters[self._effects], levels)}

    def in_new_group(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        spread = parameters[self._spread]
        return {self._effects: spread * rng.standard_normal(spread.shape)}
