"""Stretches of time in which too few are at risk to show the hazard.

A smooth hazard would take its value there from its neighbours, or be zero before its start, with
a confidence that no data support. So a posterior adds a constant hazard on each such stretch,
whose prior runs from next to nothing to several times the hazard that follows the stretch.
"""

from __future__ import annotations

import numpy as np

from bayescure.data.cohort import Cohort
from bayescure.data.risk_sets import RiskSets

HIGHEST_RATIO = 5.0
"""About the upper limit of the prior. A stretch that could hide nothing even then is left alone."""


def unseen_stretches(cohort: Cohort, end: float) -> np.ndarray | None:
    """The start and stop of each, laid end to end; or None if there is none."""
    if not cohort.observations.delayed:
        return None
    sets = RiskSets(cohort.observations, cohort.counts)
    edges = [
        (stretch.start, stretch.stop)
        for stretch in sets.thin()
        if stretch.stop < end and sets.could_hide(stretch, HIGHEST_RATIO)
    ]
    return np.ravel(edges) if edges else None
