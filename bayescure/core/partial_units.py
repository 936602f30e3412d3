"""Rows that are at risk for only part of a rounded unit, as arrays for the likelihood.

Such a row meets a share of the unit's hazard. Under a step baseline, which has one jump a unit,
that is the share of the unit's length; so the hazard is constant within the unit. Under any
baseline it is also multiplied by the exposure of `core.entry_units`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescure.core.backend import AS_GOOD_AS_INFINITE
from bayescure.core.baselines.base import Basis
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind, Observations


@dataclass(frozen=True)
class PartialUnits:
    """For each row. Where a row has no partial unit, that unit ends where it starts."""

    entry_end: np.ndarray
    """The end of the unit in which it enters."""
    entry_share: np.ndarray
    """The share of the hazard until then that it meets, at the exposure's centre."""
    entry_doubt: np.ndarray
    """The slope of its log in each exposure parameter, of shape (doubtful units, rows)."""
    exit_end: np.ndarray
    """The end of the unit in which it is censored."""
    exit_share: np.ndarray

    def arrays(
        self, basis: Basis, kind: Kind, every_row: Observations, chosen: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What the block of these ``chosen`` rows needs."""
        block: dict[str, np.ndarray] = {}
        if (self.entry_share != 1).any() or len(self.entry_doubt):
            rows, end = every_row.take(chosen), self.entry_end[chosen]
            block |= _stretch("entry_unit", basis, rows.entry, np.minimum(end, rows.lower))
            block["entry_share"] = self.entry_share[chosen]
            if len(self.entry_doubt):
                block["entry_doubt"] = np.ascontiguousarray(self.entry_doubt[:, chosen])
            if kind == Kind.WINDOW:
                block["in_entry_unit"] = 1.0 * ((rows.lower == rows.entry) & (end > rows.entry))
        if kind == Kind.CENSORED and self.exit_share.any():
            block |= _stretch("exit_unit", basis, every_row.lower[chosen], self.exit_end[chosen])
            block["exit_share"] = self.exit_share[chosen]
        return block


def _stretch(name: str, basis: Basis, start: np.ndarray, stop: np.ndarray) -> dict[str, np.ndarray]:
    exhausted = AS_GOOD_AS_INFINITE * (basis.exhausted(stop) & (stop > start))
    return {name: basis.span(start, stop), f"{name}_exhausted": exhausted}


def partial_units(problem: Problem) -> PartialUnits:
    rows, units, basis = problem.observations, problem.entry_units, problem.basis
    members = units.members(rows.entry)
    members[:, len(rows) - problem.cohort.external_rows :] = False  # Their starts are exact.
    entry_end = np.maximum(units.ends @ members, rows.entry)
    entry_share, doubt = np.exp(units.centres @ members), np.array(units.spreads)[:, None] * members
    exit_end, exit_share = rows.lower, np.zeros(len(rows))
    if isinstance(basis, StepBasis) and (grid := basis.unit_grid) is not None:

        def share_of_unit(start: np.ndarray, stop: np.ndarray, end: np.ndarray) -> np.ndarray:
            return (stop - start) / (end - np.maximum(end - grid.width, basis.origin))

        within = ~grid.is_edge(rows.entry) & (rows.entry > basis.origin)
        end = grid.end_after(rows.entry)
        entry_end = np.where(within | members.any(axis=0), grid.just_past(end), rows.entry)
        entry_share[within] *= share_of_unit(rows.entry, end, end)[within]

        within = ~grid.is_edge(rows.lower) & ~rows.event
        end = grid.end_after(rows.lower)
        exit_end = np.where(within, grid.just_past(end), rows.lower)
        since = np.maximum(end - grid.width, rows.entry)
        exit_share[within] = share_of_unit(since, rows.lower, end)[within]
    return PartialUnits(entry_end, entry_share, doubt, exit_end, exit_share)
