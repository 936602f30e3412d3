"""Effects that share a standard deviation, sampled as that times standard normal variables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bayescure.core.backend import Parameters, Value
from bayescure.core.priors.prior import Prior
from bayescure.core.priors.variable import Variable, positive_variable, vector_variable


def stem_of(*words: str) -> str:
    """A name for variables. netCDF reserves the slash, and PyMC a pair of colons."""
    return re.sub("[/:]", "_", "_".join(words))


class ScaledNormals(NamedTuple):
    name: str
    """Of the parameter that holds the effects."""
    labels: list[Any]
    prior_key: str
    """Of the prior on their standard deviation."""
    unit: float = 1.0
    """The size of the parameters' unit in the user's units."""

    @property
    def dimension(self) -> str:
        return f"{self.name}_level"

    def sizes(self) -> dict[str, int]:
        return {self.name: len(self.labels), f"{self.name}_sd": 1}

    def variables(self, priors: Mapping[str, Prior]) -> Iterable[Variable]:
        spread = f"{self.name}_sd"
        yield positive_variable(spread, self.prior_key, priors, self.unit)
        yield vector_variable(f"{self.name}_standard", self.dimension, self.labels, spread)

    def parameters(self, values: dict[str, Value]) -> Parameters:
        spread = values[f"{self.name}_sd"]
        return {self.name: spread * values[f"{self.name}_standard"], f"{self.name}_sd": spread}

    def spread(self, parameters: Parameters) -> Value:
        """With a last axis of one, and in the parameters' unit."""
        return parameters[f"{self.name}_sd"]
