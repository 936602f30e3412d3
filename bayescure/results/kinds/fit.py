"""What every kind of fit has. Each kind lists what it lacks, with the statistical reason."""

from __future__ import annotations

from typing import Any

from bayescure.core.fits import single_fits
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Printed, Saved

NOT_A_MAXIMUM = dict.fromkeys(
    ("log_likelihood", "history", "converged"),
    "A posterior is a distribution, not a maximum. Its warnings and its summary's r_hat judge "
    "convergence, and loo() the fit.",
)


class Fit(Printed, Predictions, Contrasts, Lifetimes, Saved):
    @property
    def settings(self) -> dict[str, Any]:
        """How it was fitted: the method, its sizes or variance, any seed, and library versions.

        For a result that is made of several fits, they are the first one's.
        """
        return dict(single_fits(self._batch.record)[0].settings)
