"""`Average`: posteriors of several models, stacked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from bayescure.core.fits import Group
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.combined import Stacked
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.results.verbs.contrasts import Contrasts
from bayescure.results.verbs.draws import Draws
from bayescure.results.verbs.lifetimes import Lifetimes
from bayescure.results.verbs.predictions import Predictions
from bayescure.results.verbs.summaries import Printed, Saved


class Average(Printed, Predictions, Contrasts, Lifetimes, Draws, Saved):
    """What `bayescure.average` gives: a posterior's estimands, drawn from each model by weight."""

    def __init__(self, fits: Mapping[str, Posterior], weights: Sequence[float]) -> None:
        self._fits, self._weights = dict(fits), [*map(float, weights)]
        batches = {name: batch_of(fit) for name, fit in fits.items()}
        records = {name: each.record for name, each in batches.items()}
        self._batch = Stacked(batches, weights, Group("average", records, self._weights))

    @property
    def fits(self) -> dict[str, Posterior]:
        """Each model's posterior, by name."""
        return dict(self._fits)

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the draws."""
        return pd.Series(self._weights, pd.Index(list(self._fits), name="model"), name="weight")

    def summary(self, prob: float = 0.95) -> Table:
        """Each model's weight and cure fraction. Their coefficients cannot be averaged."""
        cures = pd.concat([fit.standardised(prob=prob) for fit in self._fits.values()])
        frame = pd.DataFrame(cures).set_axis(self.weights.index)
        frame.insert(0, "weight", self.weights)
        caption = (
            "Each model's weight, and its own standardised cure probability: posterior "
            f"medians with {100 * prob:g}% equal-tailed intervals."
        )
        return table(frame, caption, prob=prob)
