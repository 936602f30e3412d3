"""One of the model's random variables, with the prior of each of its elements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescure.core.backend import Value
from bayescure.core.priors.laws import LAWS
from bayescure.core.priors.prior import Prior, is_plain

STANDARD = Prior("Normal", sigma=1)


@dataclass(frozen=True)
class Variable:
    name: str
    priors: tuple[Prior | None, ...]
    """One for each element, in the user's units; None is flat."""
    keys: tuple[str, ...] = ()
    """The user's names for those priors. Empty below the top level of the hierarchy."""
    positive: bool = False
    dimension: str | None = None
    """None for a scalar."""
    labels: tuple[str, ...] = ()
    shifted_by: dict[str, np.ndarray] = field(default_factory=dict)
    """A prior on the intercept at covariates 0 moves with the slopes: these are their factors."""
    constant_shift: float = 0.0
    """And by this, for an offset."""
    spread: str = ""
    """For standard normal variables, the variable that they are multiplied by."""
    prior_variances: Callable[[Mapping[str, Value]], Value] | None = None
    """For standard normal variables with a spread each: its square, from all the values."""
    factors: tuple[float, ...] = ()
    """Each element is its factor, by default 1, times what its prior is on, plus any shift."""

    @property
    def size(self) -> int:
        return len(self.priors)

    @property
    def stretch(self) -> np.ndarray:
        return np.array(self.factors or (1.0,) * self.size)

    def shift(self, values: dict[str, Value]) -> Value:
        moves = self.shifted_by.items()
        each = ((values[name] * factors).sum(axis=-1, keepdims=True) for name, factors in moves)
        return sum(each, self.constant_shift)

    def is_direct(self, position: int) -> bool:
        """Whether a prior can be put on the element itself, by rescaling its arguments."""
        prior = self.priors[position]
        return prior is None or (
            is_plain(prior) and LAWS[prior.distribution].positive == self.positive
        )

    def pieces(self) -> dict[str, list[int]]:
        """The PyMC model's free variables that make up this one, with the elements of each.

        Direct elements share one for each distribution. Any other has its own, in the user's
        units.
        """
        found: dict[str, list[int]] = {}
        for i, prior in enumerate(self.priors if self.keys else ()):
            family = f"{self.name}_{prior and prior.distribution}"
            own = f"prior_{self.keys[i]}".replace("/", "_")
            found.setdefault(family if self.is_direct(i) else own, []).append(i)
        whole = not found or (len(found) == 1 and self.is_direct(0))
        return {self.name: [*range(self.size)]} if whole else found


def positive_variable(
    name: str, key: str, priors: Mapping[str, Prior], unit: float = 1.0
) -> Variable:
    """A scalar whose prior is ``priors[key]``, or flat; the variable is measured in ``unit``."""
    return Variable(name, (priors.get(key),), (key,), positive=True, factors=(1 / unit,))


def vector_variable(name: str, dimension: str, labels: Iterable[Any], spread: str) -> Variable:
    """Standard normal elements that the variable ``spread`` multiplies; flat ones without it."""
    names, each = tuple(map(str, labels)), STANDARD if spread else None
    return Variable(name, (each,) * len(names), dimension=dimension, labels=names, spread=spread)
