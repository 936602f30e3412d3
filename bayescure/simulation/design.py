"""`Design`: a way to simulate a cohort, the model to fit to it, and the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.errors import ModelError, listing


@public
@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """A simulation design. `hou`, `piao`, `liu` and `wu` are the papers'; write your own to plan.

    Parameters
    ----------
    name
        What the design is called in a study's table.
    generate
        Takes a `numpy.random.Generator` and returns one cohort.
    model
        Takes a cohort and returns the model to fit. The papers' also take the model's keyword
        arguments, as in ``design.model(cohort, entry_model=None)``.
    truth
        The true values, under coefficients' names such as ``"incidence:exposed"`` or the names
        in ``estimands``.
    estimands
        Further quantities. Each takes a fit and ``prob``, and returns a table of one row, as
        ``lambda fit, prob: fit.cure_probability({"exposed": 1}, prob=prob)`` does.
    """

    name: str
    generate: Callable[[np.random.Generator], pd.DataFrame]
    model: Callable[..., Any]
    truth: Mapping[str, float]
    estimands: Mapping[str, Callable[[Any, float], pd.DataFrame]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (callable(self.generate) and callable(self.model)):
            raise ModelError("A Design's generate and model must be functions.")
        if not self.truth:
            raise ModelError("A Design needs the true value of at least one quantity.")
        if unknown := self.estimands.keys() - self.truth.keys():
            raise ModelError(f"Add the true value of {listing(sorted(unknown))} to truth.")

    def simulate(self, seed: int | np.random.SeedSequence = 0) -> pd.DataFrame:
        """One simulated cohort, with the true values in ``attrs["truth"]``."""
        cohort = pd.DataFrame(self.generate(np.random.default_rng(seed)))
        cohort.attrs = {"simulated": True, "truth": dict(self.truth)}
        return cohort

    def __repr__(self) -> str:
        truth = ", ".join(f"{name} = {value:.4g}" for name, value in self.truth.items())
        return f"Simulation design {self.name}. The truth: {truth}."
