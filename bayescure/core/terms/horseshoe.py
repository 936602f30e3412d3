"""The regularised horseshoe on one part's slopes.

It is that of Piironen and Vehtari, "Sparsity information and regularization in the horseshoe and
other shrinkage priors". Among a problem's priors it takes the place of each shrunk slope's own, as
two ordinary ones: on the global scale, and on the slab's precision.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayescure.core.backend import Backend, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import STANDARD, Variable, positive_variable
from bayescure.errors import ModelError

_LOCAL = Prior("HalfCauchy", beta=1)
_SLAB_FREEDOM = 4
"""The paper's: a slope that escapes the shrinkage has a Student prior with these degrees."""


def widened(asked: Prior, columns: int, factor: float) -> Prior:
    """For ``factor`` times the odds that a column has an effect, and that times its variance."""
    expected, slab = asked.parameters["expected"], asked.parameters["slab"]
    odds = factor * expected / (columns - expected)
    return Prior.horseshoe(expected=columns * odds / (1 + odds), slab=slab * math.sqrt(factor))


@dataclass(frozen=True)
class Horseshoe:
    part: str

    @property
    def keys(self) -> tuple[str, str]:
        """Of the priors on its global scale and its slab."""
        return f"{self.part}:horseshoe_scale", f"{self.part}:horseshoe_slab_precision"

    def _name(self, role: str) -> str:
        return f"{self.part}_horseshoe_{role}"

    def priors(self, asked: Prior, columns: int, events: float) -> dict[str, Prior]:
        """For what the user asked. A standardised slope's variance is about 1 over the events."""
        expected, slab = asked.parameters["expected"], asked.parameters["slab"]
        if expected >= columns:
            raise ModelError(
                f"The horseshoe expects {expected:g} effects, but the {self.part} has only "
                f"{columns} columns without a prior of their own. Expect fewer, or leave it out."
            )
        scale = Prior("HalfCauchy", beta=expected / (columns - expected) / math.sqrt(events))
        precision = Prior("Gamma", alpha=_SLAB_FREEDOM / 2, beta=_SLAB_FREEDOM / 2 * slab**2)
        return dict(zip(self.keys, (scale, precision), strict=True))

    def variables(self, priors: Mapping[str, Prior], names: Sequence[str]) -> list[Variable]:
        along, labels = self._name("slope"), tuple(names)
        return [
            positive_variable(self._name("scale"), self.keys[0], priors),
            positive_variable(self._name("slab_precision"), self.keys[1], priors),
            Variable(
                self._name("local"),
                (_LOCAL,) * len(names),
                positive=True,
                dimension=along,
                labels=labels,
            ),
            Variable(
                self._name("standard"),
                (STANDARD,) * len(names),
                dimension=along,
                labels=labels,
                prior_variances=self._variances,
            ),
        ]

    def is_among(self, values: Mapping[str, Value]) -> bool:
        return self._name("standard") in values

    def _variances(self, values: Mapping[str, Value]) -> Value:
        scales = values[self._name("scale")] * values[self._name("local")]
        return 1 / (values[self._name("slab_precision")] + 1 / (scales * scales))

    def slopes(self, xp: Backend, values: Mapping[str, Value]) -> Value:
        return values[self._name("standard")] * xp.lib.sqrt(self._variances(values))
