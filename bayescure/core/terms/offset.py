"""``offset(log_dose)``: a column that is added to the predictor, with a coefficient of 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable
from bayescure.core.terms.base import AddedTerm, Arrays
from bayescure.data.design import Rows
from bayescure.data.formulas.formula import Added
from bayescure.data.labels import Labels


class Offset(AddedTerm):
    """It is centred, like the slopes' columns, so the default priors do not depend on its zero."""

    title = "offsets"

    @classmethod
    def learn(cls, written: Added, part: str, data: pd.DataFrame, weights: np.ndarray) -> Any:
        return float(np.average(data[written.number].to_numpy(float), weights=weights))

    @property
    def centre(self) -> float:
        return self.learnt

    @property
    def _name(self) -> str:
        return f"{self.part}_offset_{self.written.number}"

    def arrays(self, rows: Rows) -> Arrays:
        return {self._name: rows.columns[self.written.number] - self.centre}

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        return arrays[self._name]

    def in_words(self, data: pd.DataFrame, labels: Labels) -> list[str]:
        return [f"{labels.column(self.written.number)} as an offset"]

    def caveats(self) -> list[str]:
        return [f"The {self.part} also has {self.written.number} as an offset."]

    def effects(self) -> list[str]:
        return []

    def sizes(self) -> dict[str, int]:
        return {}

    def default_priors(self, unit: float) -> dict[str, Prior]:
        return {}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        return []

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        return {}

    def coefficients(self, xp: Backend, parameters: Parameters) -> dict[str, Value]:
        return {}
