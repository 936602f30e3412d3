"""Whether outside evidence and the cohort can share one model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayescure._manual import Section
from bayescure.core.problem import Problem
from bayescure.data.external import read_counts
from bayescure.errors import AuditWarning, CureWarning
from bayescure.frequentist.newton import maximise
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.preparation import on_axes
from bayescure.frequentist.search import highest_maximum

_AUDIT_LEVEL = 0.01
"""Stricter than a check, since every fit with external data is tested unasked."""
CONFLICT = (
    "The external data conflict with the cohort, or the baseline cannot follow both. Check "
    "that it is of the same population, time zero and unit, and report the fit without it too."
)


def conflict(problem: Problem) -> tuple[float, float]:
    """The likelihood ratio against each count having a probability of its own, and its p-value.

    Where the cohort says nothing, as past its follow-up, the model is free to follow the counts,
    so the test is conservative. It needs the two maxima, but not that they be unique.
    """
    assert problem.specification.external is not None
    start, stop, at_risk, alive = read_counts(problem.specification.external)
    problem = problem.tempered().without_unseen()
    both = highest_maximum(Objective(on_axes(problem.joined())))
    alone = replace(problem, specification=replace(problem.specification, external=None))
    own = maximise(Objective(on_axes(alone)), both.point, most=60).history[-1]
    dead = at_risk - alive
    free = (special.xlogy(alive, alive / at_risk) + special.xlogy(dead, dead / at_risk)).sum()
    if (rates := problem.outside.cohort.background) is not None:
        free += alive @ (rates[: len(start)] * (stop - start))  # The likelihood leaves this out.
    statistic = max(2 * float(own + free - both.history[-1]), 0.0)
    return statistic, float(stats.chi2.sf(statistic, len(start))) if np.isfinite(statistic) else 0.0


def conflict_notes(problem: Problem) -> list[CureWarning]:
    if problem.specification.external is None or (p_value := conflict(problem)[1]) >= _AUDIT_LEVEL:
        return []
    return [
        AuditWarning(f"{CONFLICT} (p = {p_value:.2g}; see checks.external.)", see=Section.AUDIT)
    ]
