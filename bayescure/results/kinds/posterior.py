"""`Posterior`: what `fit` returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from bayescure import _compat
from bayescure.core.fits import Sample
from bayescure.results import loo
from bayescure.results.batches.drawn import Sampled, drawn_of
from bayescure.results.estimands.subjects import MOST_STORED, check_size
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.draws import Draws, draws_from_prior
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Result, Saved


class Posterior(Result, Predictions, Contrasts, Lifetimes, Draws, Saved):
    """Draws from the posterior of a cure model. Made by ``model.fit()`` or `bayescure.load`.

    See `summary` for the coefficients, `contrast` for standardised risks, and
    `cure_probability`, `survival`, `hazard`, `cumulative_hazard`, `rmst` and `quantile` for
    single subjects.
    """

    _batch: Sampled

    def __init__(self, sample: Sample) -> None:
        self._sample, self._batch = sample, Sampled(sample)

    @property
    def settings(self) -> dict[str, Any]:
        """How it was drawn: the method, sizes, seed, library versions and, for Laplace, k_hat."""
        return dict(self._sample.settings)

    @property
    def divergences(self) -> int:
        """The number of divergent draws."""
        return int(self._sample.statistics["diverging"].sum())

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ takes it: a `DataTree`, or `InferenceData` before ArviZ 1.

        ``posterior`` has each part's coefficients in the data's units, and the variables of
        ``to_pymc()``. ``log_prior`` has the top-level priors. ``log_likelihood`` has one term a
        subject, so that a row with a count of 3 has three; it is left out if draws x subjects is
        over 250 million.
        """
        return self.to_arviz()

    def to_arviz(self, *, prior: bool = False, predictive: bool = False, seed: int = 0) -> Any:
        """`idata`, with the groups that ArviZ's prior and predictive plots ask for.

        ``prior`` adds 1,000 draws from the prior. ``predictive`` adds each subject's exit time,
        entered and censored as in the data, under the posterior and any prior.
        """
        from bayescure.results import inference_data

        groups = inference_data.posterior_groups(self._batch, self._sample)
        rng = np.random.default_rng(seed)
        if predictive:
            groups["posterior_predictive"] = inference_data.predictive_group(self._batch, rng)
        if prior:
            before = drawn_of(draws_from_prior(self._problem, 1000, seed))
            groups["prior"] = inference_data.variable_group(before)
            if predictive:
                groups["prior_predictive"] = inference_data.predictive_group(before, rng)
        return _compat.inference_data(groups)

    def loo(self, *, refit: bool = True) -> Any:
        """ArviZ's Pareto-smoothed leave-one-out cross-validation, with its pointwise terms.

        If up to ten subjects have a Pareto k above 0.7, the model is refitted without each, and
        their terms are exact. Their k is then given as 0. ``refit=False`` only warns of them.
        """
        size = len(self._batch.parameters["baseline"]) * len(self._problem.cohort)
        way_out = "Refit with fewer draws, or compare the models on a random subset of the rows."
        check_size("Draws x subjects", size, MOST_STORED, way_out)
        from bayescure.results.inference_data import variable_group

        return loo.leave_one_out(
            self._sample, self._batch.parameters, variable_group(self._batch), refit
        ).result()
