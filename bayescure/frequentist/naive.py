"""The separate logistic and Cox fits that the papers compare their models with."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bayescure._manual import Section
from bayescure.core import remedies
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, SeparationWarning, emit
from bayescure.frequentist.regressions import Cox, Exposure, Local, binary, climb

Coefficients = dict[tuple[str, str], tuple[float, float]]
"""An estimate and its standard error for each (part, term)."""
_DROP = "Drop the term that has a group with no events, or with nothing else."


def _fit(
    function: Callable[[np.ndarray], Local], to_units: np.ndarray, what: str, remedy: str
) -> np.ndarray:
    point = climb(function, np.zeros(len(to_units)))
    information = function(point)[2]
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-6:
        emit(
            SeparationWarning(
                f"The naive {what} fit has no finite estimate, and so no standard errors. {remedy}",
                see=Section.SEPARATION,
            )
        )
        return np.column_stack([to_units @ point, np.full(len(point), np.nan)])
    covariance = to_units @ np.linalg.inv(information) @ to_units.T
    return np.column_stack([to_units @ point, np.sqrt(np.diag(covariance))])


def naive_fits(problem: Problem, *, events_only: bool) -> Coefficients:
    problem = problem.expanded()
    rows = problem.observations
    found: Coefficients = {}
    calls = remedies.smooth_calls(problem.specification, problem.cohort)
    if added := problem.terms.added:
        raise ModelError(f"The naive fits take no {added[0].title}. Use {calls}.")
    if rows.has(Kind.WINDOW) or not problem.cohort.counted:
        raise ModelError(f"naive() takes no interval censoring or sampling weights. Use {calls}.")
    if design := problem.designs.get("incidence"):
        if problem.cohort.subjects is not None:
            raise ModelError(f"The naive logistic fit takes one row a subject. Use {calls}.")
        cured = rows.past_last_event if rows.threshold is None else rows.kind == Kind.CURED
        matrix = np.vstack([np.ones(len(rows)), problem.rows["incidence"].matrix.T])
        to_units = np.diag(1 / np.array([1, *design.scale]))
        to_units[0, 1:] = -np.divide(design.centre, design.scale)
        known = (rows.event | cured).astype(float)
        function = partial(binary, problem.specification.link, matrix, rows.event * 1.0, known)
        keys = [("incidence", name) for name in ("Intercept", *design.names)]
        remedy = _DROP if cured.any() else "Set a threshold that many subjects reach."
        fitted = _fit(function, to_units, "logistic", remedy)
        found |= dict(zip(keys, map(tuple, fitted), strict=True))
    design = problem.designs[problem.family.hazard_part]
    if design.names:
        times, counts = np.unique(rows.lower[rows.event], return_counts=True)
        entered, left = np.searchsorted(times, [rows.entry, rows.lower], side="right")
        exposure = Exposure(len(times), [(entered, left, 1.0 * (rows.event | (not events_only)))])
        cox = Cox(problem.rows[design.part].matrix.T, rows.event * 1.0, counts, exposure)
        fitted = _fit(cox, np.diag(1 / np.array(design.scale)), "Cox", _DROP)
        found |= {(design.part, n): tuple(row) for n, row in zip(design.names, fitted, strict=True)}
    return found
