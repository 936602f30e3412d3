"""``shape=`` under a flexible baseline: each column's effect walks from one term to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescure import _syntax as syntax
from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable, positive_variable, vector_variable
from bayescure.core.terms.base import Arrays
from bayescure.core.terms.slopes import ShapeSlopes

_DRIFT_SHARE = 0.8
"""Of a slope's prior SD: an effect can change over the follow-up by nearly its own size."""


@dataclass(frozen=True)
class TimeVaryingEffects(ShapeSlopes):
    """Its parameters are the walks' steps, a column after another. A coefficient is their sum."""

    steps: int

    is_loose_without_prior: ClassVar[bool] = True
    has_direct_coefficients: ClassVar[bool] = False

    def predictor(self, xp: Backend, arrays: Arrays, parameters: Parameters) -> Value:
        """The design matrix itself, since the baseline gives each of its terms another effect."""
        return arrays[self.part]

    def sizes(self) -> dict[str, int]:
        return {self.part: len(self.names) * self.steps}

    def parameter_names(self) -> dict[str, list[str]]:
        return {self.part: [name for name in self.names for _ in range(self.steps)]}

    def if_infinite(self) -> tuple[str, str]:
        cause = "a group has no events under one of the baseline's terms"
        return cause, f"Take {syntax.baseline('Weibull', keyword=True)}, which has one shape"

    def time_varying_columns(self) -> list[str]:
        return self.names

    def tested_values(self, effect: str, parameters: Parameters) -> np.ndarray:
        """Every step, since an effect can rise and fall again."""
        first = self.names.index(effect) * self.steps
        return parameters[self.part][:, first : first + self.steps]

    def effect_priors(self) -> list[str]:
        return [f"shape:sd({name})" for name in self.names]

    def default_priors(self, unit: float) -> dict[str, Prior]:
        sds = self._prior_sds(unit).items()
        return {key: Prior("HalfNormal", sigma=_DRIFT_SHARE * sd) for key, sd in sds}

    def variables(self, priors: Mapping[str, Prior], chosen: frozenset[str]) -> list[Variable]:
        found, steps = [], range(1, self.steps + 1)
        for k, key in enumerate(self.effect_priors()):
            spread = f"shape_sd_{k}" if priors else ""  # Flat priors leave the steps free.
            if spread:
                found.append(positive_variable(spread, key, priors, 1 / self.design.scale[k]))
            found.append(vector_variable(f"shape_walk_{k}", "shape_step", steps, spread))
        return found

    def parameters(self, xp: Backend, values: dict[str, Value], fixed: Arrays) -> Parameters:
        walks = [
            values[f"shape_walk_{k}"] * values.get(f"shape_sd_{k}", 1.0)
            for k in range(len(self.names))
        ]
        # So that the spread is that of the whole drift, however many steps it takes.
        return {self.part: xp.join(walks) * self.steps**-0.5}

    def vector(self, xp: Backend, parameters: Parameters) -> Value:
        per_unit = np.diag(1 / np.array(self.design.scale))
        return parameters[self.part] @ np.repeat(per_unit, self.steps, axis=0)
