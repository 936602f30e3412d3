"""Restating a problem so that its maximum is easy to find, and means what it should."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescure.core.layout import axis_loadings
from bayescure.core.partial_units import Stretches, partial_units
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind


def on_axes(problem: Problem) -> Problem:
    """With each column freed of its marginal terms, which a power of a year is all but equal to."""
    rows = {
        part: replace(problem.rows[part], matrix=problem.rows[part].matrix @ loadings)
        for part, loadings in axis_loadings(problem).items()
    }
    return replace(problem, rows=problem.rows | rows)


def on_whole_units(problem: Problem) -> Problem:
    """The same likelihood from rows that leave only at the ends of units, as the ECM needs.

    Whoever is censored within a unit is shared between its two ends, and an event in an interval
    that nobody survives says only that its start was reached.
    """
    rows, weights = problem.observations, problem.cohort.weights
    exits = partial_units(problem).exit or Stretches(rows.lower, np.zeros(len(rows)))
    shared = np.flatnonzero(exits.share)
    order = np.append(np.arange(len(rows)), shared)
    shares = np.append(1 - exits.share, exits.share[shared])
    problem = problem.taken(order, weights[order] * shares)
    certain = problem.basis.exhausted(problem.observations.upper)
    rows = replace(
        problem.observations,
        lower=np.append(rows.lower, exits.end[shared]),
        upper=np.where(certain, np.inf, problem.observations.upper),
        kind=np.where(certain, Kind.CENSORED, problem.observations.kind),
    )
    basis = replace(problem.basis, units=None, ends_all=False)  # type: ignore[call-arg]
    return replace(problem, cohort=replace(problem.cohort, observations=rows), basis=basis)
