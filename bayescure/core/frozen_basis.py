"""Placing a baseline's knots, and the units of rounded entry, by the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescure.core import remedies
from bayescure.core.baselines.base import Basis, Setting
from bayescure.core.entry_units import EntryUnits, find_entry_units
from bayescure.core.families import FAMILIES
from bayescure.core.specification import Specification
from bayescure.data import external
from bayescure.data.cohort import Cohort
from bayescure.data.remedies import either
from bayescure.errors import ModelError


def external_cohort(specification: Specification, cohort: Cohort) -> Cohort:
    assert specification.external is not None
    return external.outside_cohort(specification.external, cohort, specification.background_hazard)


def knot_evidence(specification: Specification, cohort: Cohort) -> Cohort:
    """The rows that a baseline must reach. A large registry does not take all of its knots."""
    if specification.external is None:
        return cohort
    outside = external_cohort(specification, cohort)
    outside = outside.take(np.flatnonzero(outside.weights))
    events = [each.effective_weights[each.observations.event].sum() for each in (cohort, outside)]
    share = min(1.0, 0.5 * events[0] / max(events[1], 1))
    cohort = replace(cohort, weights=cohort.effective_weights)
    return external.joined(cohort, replace(outside, weights=outside.weights * share))


def entry_units_of(specification: Specification, cohort: Cohort) -> EntryUnits:
    return EntryUnits() if specification.entry_model else find_entry_units(cohort)


def freeze_basis(specification: Specification, cohort: Cohort, *, has_priors: bool = True) -> Basis:
    grid, units = cohort.observations.grid, entry_units_of(specification, cohort)
    resolution = cohort.observations.resolution
    cohort = knot_evidence(specification, cohort)
    rows, given = cohort.observations, specification.outcome.origin is not None
    earliest = rows.entry.min()
    parametric = specification.baseline.extrapolates or specification.entry_model
    if rows.origin < earliest and given and not parametric:
        calls = remedies.smooth_calls(specification)
        ways = [
            "remove origin=, to start at the earliest entry",
            f"extrapolate knowingly, with baseline=Weibull() and {calls}",
        ]
        if remedies.takes_entry_model(specification):
            ways.append(f"describe the entry times, with an entry_model and {calls}")
        raise ModelError(
            f"The origin ({rows.origin:g}) is before the earliest entry ({earliest:g}), and the "
            f"data say nothing about that time. {either(ways, '; or ')}"
        )
    bounded = FAMILIES[specification.family].bounded
    if not has_priors:  # External counts are not rounded, but cannot split a rounded unit.
        cohort = replace(cohort, observations=replace(cohort.observations, resolution=resolution))
    basis = specification.baseline.freeze(cohort, Setting(bounded, given, has_priors))
    if specification.entry_model is not None:  # The entry times themselves then show the hazard.
        basis = basis.without_unseen()
    if grid is None or specification.baseline.extrapolates:
        return basis
    if has_priors and units.entries[:1] == [0]:
        basis = basis.with_unseen_first_unit(units.ends[0])
    return replace(basis, units=[grid.edge, grid.width])
