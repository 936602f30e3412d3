"""Rows that are at risk for only part of a rounded unit, as arrays for the likelihood.

Rounded times say nothing of how the hazard is spread within a unit. If a flexible baseline could
use that freedom, it would move its hazard to the part of the unit that the censored or the
entrants are taken to miss. So such a row meets a share of the whole unit's hazard: the share of
the unit's length. A parametric baseline has no such freedom, and takes the times as they are.

Under any baseline, an entrant's share is also multiplied by the exposure of `core.entry_units`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescure.core import entry_units
from bayescure.core.backend import AS_GOOD_AS_INFINITE, Parameters
from bayescure.core.baselines.base import Basis
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind, Observations
from bayescure.data.units import UnitGrid

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Stretches:
    """For each row, the end of its partial unit, and the share of the hazard until then that it
    meets. Where a row has no partial unit, the stretch ends where it starts."""

    end: np.ndarray
    share: np.ndarray


@dataclass(frozen=True)
class PartialUnits:
    rows: Observations
    """With each partial entry and censoring moved back to the start of its unit."""
    entry: Stretches | None
    exit: Stretches | None
    entry_doubt: np.ndarray
    """The slope of an entrant's log share in each exposure, of shape (doubtful units, rows)."""

    def entry_shares(self, chosen: slice, parameters: Parameters) -> np.ndarray:
        """Of these rows, at one set of parameters."""
        assert self.entry is not None
        exposures = parameters.get(entry_units.PARAMETER, np.empty((1, 0)))[0]
        return self.entry.share[chosen] * np.exp(exposures @ self.entry_doubt[:, chosen])

    def arrays(self, basis: Basis, kind: Kind, chosen: np.ndarray) -> Arrays:
        """What the block of these ``chosen`` rows needs."""
        block: Arrays = {}
        if self.entry is not None:
            rows, end = self.rows.take(chosen), self.entry.end[chosen]
            block |= _stretch("entry_unit", basis, rows.entry, np.minimum(end, rows.lower))
            block["entry_share"] = self.entry.share[chosen]
            if len(self.entry_doubt):
                block["entry_doubt"] = np.ascontiguousarray(self.entry_doubt[:, chosen])
            if kind in (Kind.WINDOW, Kind.CENSORED):
                block["in_entry_unit"] = 1.0 * ((rows.lower == rows.entry) & (end > rows.entry))
        if self.exit is not None and kind == Kind.CENSORED:
            block |= _stretch("exit_unit", basis, self.rows.lower[chosen], self.exit.end[chosen])
            block["exit_share"] = self.exit.share[chosen]
        return block


def _stretch(name: str, basis: Basis, start: np.ndarray, stop: np.ndarray) -> Arrays:
    exhausted = AS_GOOD_AS_INFINITE * (basis.exhausted(stop) & (stop > start))
    return {name: basis.span(start, stop), f"{name}_exhausted": exhausted}


def partial_units(problem: Problem, *, always: bool = False) -> PartialUnits:
    """With ``always``, the stretches are there if any other rows could need them."""
    rows, units, basis = problem.observations, problem.entry_units, problem.basis
    own = np.arange(len(rows)) < len(rows) - problem.cohort.external_rows  # Those are exact.
    members = units.members(rows.entry) & own
    doubt = np.array(units.spreads)[:, None] * members
    exposure = np.exp(units.centres @ members)
    if (grid := basis.unit_grid) is None:
        doubtful = Stretches(np.maximum(units.ends @ members, rows.entry), exposure)
        return PartialUnits(rows, doubtful if units else None, None, doubt)

    # A step baseline has no hazard within a unit, so even an exact entry needs its share.
    shares_entry = isinstance(basis, StepBasis) or rows.entry_is_rounded
    shares_entry &= problem.specification.entry_model is None
    moved_entry, entry = _entries(rows, grid, basis, own & shares_entry, members.any(axis=0))
    moved_lower, exit = _exits(rows, grid, basis, own, moved_entry)
    has_entry = units or (entry.end > rows.entry).any() or (always and shares_entry)
    has_exit = exit.share.any() or always
    return PartialUnits(
        replace(rows, entry=moved_entry, lower=moved_lower),
        replace(entry, share=entry.share * exposure) if has_entry else None,
        exit if has_exit else None,
        doubt,
    )


def _entries(
    rows: Observations, grid: UnitGrid, basis: Basis, shared: np.ndarray, doubtful: np.ndarray
) -> tuple[np.ndarray, Stretches]:
    """The entries of the ``shared`` rows moved back to their units' starts, and those units."""
    start, end, inside = _units_around(rows.entry, grid, basis)
    moved = inside & shared
    share = np.where(moved, (end - rows.entry) / (end - start), 1.0)
    stretches = Stretches(np.where(moved | doubtful, _past(end, basis), rows.entry), share)
    return np.where(moved, _past(start, basis), rows.entry), stretches


def _exits(
    rows: Observations, grid: UnitGrid, basis: Basis, shared: np.ndarray, moved_entry: np.ndarray
) -> tuple[np.ndarray, Stretches]:
    """The same for censoring times. An event in the unit of entry moves back with the entry."""
    start, end, inside = _units_around(rows.lower, grid, basis)
    moved = inside & shared & ~rows.event
    # In the unit of entry this is a share of the rest, which the entry's share then multiplies.
    since = np.maximum(start, rows.entry)
    share = np.where(moved, rows.lower - since, 0.0) / np.where(moved, end - since, 1.0)
    lower = np.where(rows.lower == rows.entry, moved_entry, rows.lower)
    lower = np.where(moved, np.maximum(_past(start, basis), moved_entry), lower)
    return lower, Stretches(np.where(moved, _past(end, basis), rows.lower), share)


def _units_around(
    times: np.ndarray, grid: UnitGrid, basis: Basis
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time's unit, cut to the origin and the hazard's end; and whether it lies inside."""
    end = grid.end_after(times)
    start = np.maximum(end - grid.width, basis.origin)
    inside = ~grid.is_edge(times) & (times > basis.origin) & (times < basis.end)
    return start, np.where(times < basis.end, np.minimum(end, basis.end), end), inside


def _past(ends: np.ndarray, basis: Basis) -> np.ndarray:
    """A step baseline's jump lies exactly on its unit's end, which must not be missed."""
    grid = basis.unit_grid
    if grid is None or not isinstance(basis, StepBasis):
        return ends
    return np.where(ends > basis.origin, grid.just_past(ends), ends)
