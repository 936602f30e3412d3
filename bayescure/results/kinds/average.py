"""`Average`: posteriors of several models, stacked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import pandas as pd

from bayescure._public import public
from bayescure.core.fits import Group
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.combined import UNLIKE_COEFFICIENTS, Stacked
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.fit import NOT_A_MAXIMUM, Fit
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.results.verbs.chains import divergences_of
from bayescure.results.verbs.draws import Draws

NOT_OF_AN_AVERAGE = (
    "Its weights were chosen for the best leave-one-out score, so its own would be too "
    "optimistic. Use compare() on its .fits."
)


def _in_order(fit: Posterior | CompetingFit, causes: tuple[str, ...]) -> Posterior | CompetingFit:
    """With its causes in this order, since the models' draws are laid end to end by position."""
    if not isinstance(fit, CompetingFit) or fit.causes == causes:
        return fit
    return CompetingFit({cause: fit[cause] for cause in causes})


@public
class Average(Fit, Draws):
    """What `bayescure.average` gives: a posterior's estimands, drawn from each model by weight."""

    _UNAVAILABLE: ClassVar[dict[str, str]] = {
        **NOT_A_MAXIMUM,
        **dict.fromkeys(
            ("baseline_summary", "group_effects", "covariance", "full_covariance", "wald_test"),
            UNLIKE_COEFFICIENTS,
        ),
        "effect": UNLIKE_COEFFICIENTS,
        **dict.fromkeys(
            ("idata", "to_arviz"),
            "Each of its draws is of one model's parameters or another's. Use its .fits.",
        ),
        "loo": NOT_OF_AN_AVERAGE,
    }

    def __init__(
        self, fits: Mapping[str, Posterior | CompetingFit], weights: Sequence[float]
    ) -> None:
        self._fits, self._weights = dict(fits), [*map(float, weights)]
        causes = batch_of(next(iter(fits.values()))).cause_names
        batches = {name: batch_of(_in_order(fit, causes)) for name, fit in fits.items()}
        records = {name: each.record for name, each in batches.items()}
        self._batch = Stacked(batches, weights, Group("average", records, self._weights))

    @property
    def fits(self) -> dict[str, Posterior | CompetingFit]:
        """Each model's posterior, by name."""
        return dict(self._fits)

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the draws."""
        return pd.Series(self._weights, pd.Index(list(self._fits), name="model"), name="weight")

    @property
    def divergences(self) -> int:
        """The number of divergent draws, in all of the models."""
        return divergences_of(self._batch.record)

    def summary(self, prob: float = 0.95) -> Table:
        """Each model's weight and cure fraction. Their coefficients cannot be averaged."""
        cures = pd.concat([fit.standardised(risk=False, prob=prob) for fit in self._fits.values()])
        frame = pd.DataFrame(cures).set_axis(self.weights.index)
        frame.insert(0, "weight", self.weights)
        caption = (
            "Each model's weight, and its own standardised cure probability: posterior "
            f"medians with {100 * prob:g}% credible intervals."
        )
        return table(frame, caption, prob=prob)
