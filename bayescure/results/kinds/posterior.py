"""`Posterior`: what `fit` returns."""

from __future__ import annotations

from typing import ClassVar

from bayescure.core.fits import Sample
from bayescure.results.batches.drawn import Sampled
from bayescure.results.kinds.fit import NOT_A_MAXIMUM, Fit
from bayescure.results.verbs.chains import Chains
from bayescure.results.verbs.covariances import Covariances
from bayescure.results.verbs.draws import Draws
from bayescure.results.verbs.effects import Effects
from bayescure.results.verbs.summaries import Result


class Posterior(Fit, Result, Covariances, Effects, Draws, Chains):
    """Draws from the posterior of a cure model. Made by ``model.fit()`` or `bayescure.load`.

    See `summary` for the coefficients, `contrast` for standardised risks, and
    `cure_probability`, `survival`, `hazard`, `cumulative_hazard`, `rmst` and `quantile` for
    single subjects.
    """

    _UNAVAILABLE: ClassVar[dict[str, str]] = NOT_A_MAXIMUM

    def __init__(self, sample: Sample) -> None:
        self._batch = Sampled(sample)
