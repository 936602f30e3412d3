"""Stretches of time in which too few are at risk to show the hazard.

A smooth hazard would take its value there from its neighbours, or be zero before its start, with
a confidence that no data support. So a posterior adds a constant hazard on each such stretch,
whose prior runs from next to nothing to several times the hazard that follows the stretch.
"""

from __future__ import annotations

from dataclasses import replace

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
    # A stray early entrant or two do not make the time before the cohort part of the study.
    begins = sets.reaches(sets.tiny / 3)
    stretches = (replace(each, start=max(each.start, begins)) for each in sets.thin())
    edges = [
        (each.start, each.stop)
        for each in stretches
        if each.start < each.stop < end and sets.could_hide(each, HIGHEST_RATIO)
    ]
    return np.ravel(edges) if edges else None
