"""The frozen problem: a specification applied to a cohort. The engines take nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayescure.core.baselines import Baseline, Steps, Weibull, freeze_baseline
from bayescure.core.bases import Basis
from bayescure.core.default_priors import prior_targets, resolve_priors
from bayescure.core.families import FAMILIES, Family
from bayescure.core.priors import Prior
from bayescure.core.specification import Priors, Specification
from bayescure.data.cohort import Cohort, read_cohort
from bayescure.data.design import Design, Rows, freeze_design
from bayescure.data.formula import parse
from bayescure.data.observations import Kind, Observations, concerns
from bayescure.errors import CureWarning, DataError, ModelError, name_rows


@dataclass(frozen=True)
class Problem:
    specification: Specification
    cohort: Cohort
    designs: dict[str, Design]
    rows: dict[str, Rows]
    basis: Basis
    priors: dict[str, Prior]
    """One prior for each parameter, in the user's units. Empty when the priors are flat."""
    notes: tuple[CureWarning, ...]

    @property
    def family(self) -> Family:
        return FAMILIES[self.specification.family]

    @property
    def observations(self) -> Observations:
        return self.cohort.observations

    @property
    def groups(self) -> list[tuple[str, str]]:
        """Each set of group intercepts, as (part, column)."""
        return [(part, name) for part, design in self.designs.items() for name in design.groups]

    def with_priors(self, priors: Priors) -> Problem:
        specification = replace(self.specification, priors=priors)
        resolved = resolve_priors(specification, self.designs, self.basis)
        return replace(self, specification=specification, priors=resolved)

    def with_priors_over(self, priors: Priors) -> Problem:
        """Keep the user's earlier priors, but for parameters that the new ones also cover."""
        present = self.specification.priors
        if not (isinstance(priors, Mapping) and isinstance(present, Mapping)):
            return self.with_priors(priors)
        targets = prior_targets(self.specification, self.designs, self.basis)
        covered = {target for name in priors for target in targets.get(name, ())}
        kept = {name: p for name, p in present.items() if not covered.issuperset(targets[name])}
        return self.with_priors({**kept, **priors})

    def with_baseline(self, baseline: Baseline, priors: Priors) -> Problem:
        specification = replace(self.specification, baseline=baseline, priors=priors)
        basis = _freeze_basis(specification, self.observations)
        return replace(self, specification=specification, basis=basis).with_priors(priors)

    def with_formulas(self, formulas: dict[str, str], priors: Priors) -> Problem:
        """The same rows under formulas that read no new column."""
        specification = replace(self.specification, formulas=formulas, priors=priors)
        return assemble(specification, self.cohort, self.notes)

    def resampled(self, counts: np.ndarray) -> Problem:
        """Each row ``counts`` times. Only a step baseline is frozen anew."""
        keep = np.flatnonzero(counts)
        cohort = self.cohort.take(keep)
        cohort = replace(cohort, weights=cohort.weights * counts[keep])
        if not cohort.observations.event.any():
            raise DataError("The resampled rows hold no events.")
        basis = self.basis
        if isinstance(self.specification.baseline, Steps):
            basis = _freeze_basis(self.specification, cohort.observations)
        rows = {part: encoded.take(keep) for part, encoded in self.rows.items()}
        return replace(self, cohort=cohort, rows=rows, basis=basis)


def freeze(specification: Specification, data: object) -> Problem:
    """Read the data and fix everything that depends on it."""
    modelled = specification.entry_model is not None
    cohort, notes = read_cohort(
        data,
        specification.outcome,
        [parse(formula, part) for part, formula in specification.formulas.items()],
        missing=specification.missing,
        weights=specification.weights,
        background=specification.background_hazard,
        origin=0.0 if modelled else None,
    )
    rows, labels = cohort.observations, cohort.covariates.index
    if cohort.background is not None and rows.has(Kind.WINDOW):
        raise ModelError(
            f"background_hazard cannot be used with interval-censored rows "
            f"({name_rows(labels[rows.kind == Kind.WINDOW])}): a window needs expected survival "
            "across it, and one rate at exit is not enough. Supply exact times."
        )
    if specification.entry_model not in (None, "uniform") and (rows.entry == 0).any():
        raise DataError(
            f"Column {specification.outcome.entry!r} is 0 in {name_rows(labels[rows.entry == 0])}, "
            f"where the {specification.entry_model} entry law has no finite density. If entry is "
            "rounded down, add half a unit; otherwise use entry_model=None."
        )
    return assemble(specification, cohort, (*notes, *concerns(rows, entry_is_modelled=modelled)))


def assemble(
    specification: Specification, cohort: Cohort, notes: tuple[CureWarning, ...]
) -> Problem:
    designs, rows = {}, {}
    for part, formula in specification.formulas.items():
        designs[part], rows[part] = freeze_design(part, formula, cohort.covariates, cohort.weights)
    basis = _freeze_basis(specification, cohort.observations)
    priors = resolve_priors(specification, designs, basis)
    return Problem(specification, cohort, designs, rows, basis, priors, notes)


def _freeze_basis(specification: Specification, rows: Observations) -> Basis:
    earliest = rows.entry.min()
    parametric = isinstance(specification.baseline, Weibull) or specification.entry_model
    if rows.origin < earliest and specification.outcome.origin is not None and not parametric:
        raise ModelError(
            f"The origin ({rows.origin:g}) is before the earliest entry ({earliest:g}), and the "
            "data say nothing about that time. Set a later origin, or extrapolate knowingly with "
            "baseline=Weibull() or an entry_model."
        )
    bounded = FAMILIES[specification.family].bounded
    return freeze_baseline(specification.baseline, rows, bounded=bounded)
