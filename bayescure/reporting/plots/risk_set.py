"""The numbers at risk, as a figure gives them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescure.data.cohort import Cohort
from bayescure.data.observations import Observations
from bayescure.data.outcome import Outcome


@dataclass(frozen=True)
class RiskSet:
    rows: Observations
    counts: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, outcome: Outcome, chosen: Any = slice(None)) -> RiskSet:
        rows = cohort.observations.take(chosen)
        if rows.resolution and outcome.rounding == "up":
            # Like those censored in it, whoever has the event in a unit is at risk at its end.
            rows = replace(rows, lower=np.where(rows.event, rows.upper, rows.lower))
        return cls(rows, cohort.counts[chosen])

    def at(self, times: np.ndarray) -> np.ndarray:
        """Those who had entered and were still followed. At the origin, its entrants."""
        origin = self.rows.origin
        after = np.maximum(times * (1 - 1e-12), np.nextafter(origin, np.inf))
        return self.rows.at_risk(after, self.counts) * (times >= origin * (1 - 1e-12))
