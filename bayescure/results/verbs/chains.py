"""What needs a sampler's chains: ArviZ's view of a fit, and leave-one-out prediction."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from bayescure import _compat
from bayescure._public import public
from bayescure.core.fits import Group, Optimum, Sample, single_fits
from bayescure.errors import UnavailableError
from bayescure.results import loo
from bayescure.results.batches.batch import HasBatch

NO_CHAINS = "An estimate is one point with standard errors, and has no chains. Use fit()."
NO_LOO = (
    "Leave-one-out prediction reweights posterior draws, and an estimate has none. Use fit(), or "
    "compare(), which ranks estimates by AIC."
)


def divergences_of(record: Sample | Optimum | Group) -> int:
    samples = (fit for fit in single_fits(record) if isinstance(fit, Sample))
    return sum(int(sample.statistics["diverging"].sum()) for sample in samples)


@public
class Chains(HasBatch):
    def _sampled(self) -> Any:
        if not self._batch.has_draws:
            raise UnavailableError(NO_CHAINS)
        return self._batch.record

    @property
    def divergences(self) -> int:
        """The number of divergent draws."""
        return divergences_of(self._sampled())

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ takes it: a `DataTree`, or `InferenceData` before ArviZ 1.

        ``posterior`` has each part's coefficients in the data's units, and the variables of
        ``to_pymc()``. ``log_prior`` has the top-level priors. ``log_likelihood`` has one term a
        subject, so that a row with a count of 3 has three; it is left out if draws x subjects is
        over 250 million. A competing cause's variables are named as in ``loss::incidence``. A pool
        has every imputation's chains side by side, and no ``log_likelihood``.
        """
        return self.to_arviz()

    def to_arviz(self, *, prior: bool = False, predictive: bool = False, seed: int = 0) -> Any:
        """`idata`, with the groups that ArviZ's prior and predictive plots ask for.

        Parameters
        ----------
        prior
            Add 1,000 draws from the prior.
        predictive
            Add each subject's exit time, entered and censored as in the data, under the posterior
            and any prior.
        seed
            Of those draws.
        """
        from bayescure.results.inference_data import groups_of

        return _compat.inference_data(groups_of(self._sampled(), prior, predictive, seed))

    def loo(self, *, refit: bool = True) -> Any:
        """Pareto-smoothed leave-one-out cross-validation, as ArviZ's result with its terms.

        Under competing risks a subject's term is the sum of the causes', and its k their largest.

        Parameters
        ----------
        refit
            If up to ten subjects have a Pareto k above 0.7, refit the model without each, so that
            their terms are exact. Their k is then given as 0. Otherwise, only warn of them.
        """
        if not self._batch.has_draws:
            raise UnavailableError(NO_LOO)
        return loo.leave_one_out(self._batch.record, refit)
