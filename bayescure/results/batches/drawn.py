"""A batch of random draws, from a posterior or from the prior."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.core.convergence import diagnose, parameter_draws
from bayescure.core.fits import Sample
from bayescure.core.problem import Problem
from bayescure.core.variables import (
    constrain,
    variables,
)
from bayescure.errors import CureWarning
from bayescure.results.batches.batch import Batch, HasBatch, batch_of
from bayescure.results.batches.intervals import Columns, Interval, Scale, from_draws

if TYPE_CHECKING:
    import xarray as xr

_KINDS = {"eti": "equal-tailed", "hdi": "highest-density"}


def labelled_draws(values: np.ndarray, coords: dict[str, Any], name: str) -> xr.DataArray:
    import xarray as xr

    coords = {"chain": np.arange(len(values)), "draw": np.arange(values.shape[1]), **coords}
    return xr.DataArray(values, coords, list(coords), "value", {"long_name": name})


class Drawn(Batch):
    has_draws, method = True, "prior"

    def __init__(
        self,
        problem: Problem,
        points: np.ndarray,
        law: str,
        title: str,
        notes: tuple[CureWarning, ...] = (),
    ) -> None:
        self.problem, self.points, self.law = problem, points, law
        self.title, self.notes, self.chains = title, notes, len(points)

    def thinned(self, chains: int, draws: int) -> Drawn:
        points = self.points[:chains] if chains else self.points.reshape(1, self.size, -1)
        thin = copy.copy(self)
        if (chains, draws) != self.points.shape[:2]:
            vars(thin).pop("parameters", None)
            thin.points, thin.chains = (
                points[:, np.arange(draws) * points.shape[1] // draws],
                len(points),
            )
        return thin

    def central(self) -> Parameters:
        return {name: v.mean(axis=0, keepdims=True) for name, v in self.parameters.items()}

    def plausible(self, count: int, rng: np.random.Generator) -> Parameters:
        chosen = np.resize(rng.permutation(self.size), count)
        return {name: values[chosen] for name, values in self.parameters.items()}

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return parameter_draws(self.problem, self.points)

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        return from_draws(values, interval)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*self.points.shape[:2], *values.shape[1:])

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> xr.DataArray:
        return labelled_draws(self.by_chain(values), coords, name)

    def variable_draws(self) -> dict[str, np.ndarray]:
        return constrain(variables(self.problem), self.points.reshape(-1, self.points.shape[-1]))

    def interval_words(self, interval: Interval) -> str:
        kind = _KINDS[interval.kind]
        return f"{self.law} medians with {interval.level} credible intervals ({kind})."


class Sampled(Drawn):
    """A posterior's chains."""

    def __init__(self, sample: Sample) -> None:
        settings, divergent = sample.settings, sample.statistics["diverging"].sum()
        how = {"nuts": "NUTS", "external": "another sampler"}.get(settings["method"])
        how = how or f"Laplace (k-hat {settings['k_hat']:.2f})"
        seed = "" if settings["seed"] is None else f", seed {settings['seed']}"
        title = (
            f"posterior by {how}, {settings['chains']} x {settings['draws']:,} draws, "
            f"{divergent} divergent{seed}"
        )
        self.record, self.method = sample, settings["method"]
        super().__init__(sample.problem, sample.points, "Posterior", title, sample.notes)

    def interval_words(self, interval: Interval) -> str:
        words = super().interval_words(interval)
        cohort = self.problem.cohort
        if not cohort.counted and np.allclose(cohort.weights, cohort.effective_weights):
            words += " The sampling weights are scaled to their effective size."
        elif self.problem.specification.weights is not None:
            words += " Each subject counts as often as its weight."
        return words

    def diagnostics(self, values: np.ndarray) -> Columns:
        return diagnose(self.by_chain(values))


class Simulated(Batch):
    """Draws from an estimate's normal approximation."""

    has_draws, notes, title = True, (), "draws from the normal approximation"

    def __init__(self, problem: Problem, parameters: Parameters, method: str) -> None:
        self.problem, self._parameters, self.method = problem, parameters, method

    @property
    def parameters(self) -> Parameters:
        return self._parameters

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> xr.DataArray:
        return labelled_draws(values[None], coords, name)


def drawn_of(result: HasBatch) -> Drawn:
    batch = batch_of(result)
    assert isinstance(batch, Drawn)
    return batch
