"""`Estimate`: what `npmle`, `mle` and `map` return."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from bayescure.core.fits import Optimum
from bayescure.results.batches.batch import NO_DRAWS
from bayescure.results.batches.delta_method import DeltaMethod
from bayescure.results.kinds.fit import Fit
from bayescure.results.verbs.chains import NO_CHAINS, NO_LOO
from bayescure.results.verbs.covariances import Covariances
from bayescure.results.verbs.effects import Effects
from bayescure.results.verbs.summaries import Result


class Estimate(Fit, Result, Covariances, Effects):
    """A maximum of the likelihood or of the posterior, with normal-theory intervals.

    It has the same summary and estimands as a `Posterior`. Their intervals come from the delta
    method, on a scale that keeps them within range: log(-log) for survival, logit for risks.
    """

    _UNAVAILABLE: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("coefficient_draws", "probability"), NO_DRAWS),
        **dict.fromkeys(("idata", "to_arviz", "divergences"), NO_CHAINS),
        "loo": NO_LOO,
    }

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, self._batch = optimum, DeltaMethod(optimum)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate; for a step baseline, with jumps in place of rates."""
        return self._optimum.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether a finite and unique maximum was reached. If not, `warnings` says why."""
        return self._optimum.converged

    @property
    def history(self) -> np.ndarray:
        """The log-likelihood at the start and after each step of Newton's method or of EM."""
        return self._optimum.history.copy()
