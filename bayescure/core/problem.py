"""The frozen problem: a specification applied to a cohort. The engines take nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescure.core.baselines.base import Baseline, Basis
from bayescure.core.baselines.steps import Steps
from bayescure.core.combinations import check_combinations, still_shrunk
from bayescure.core.entry_units import EntryUnits
from bayescure.core.families import FAMILIES, Family
from bayescure.core.frozen_basis import entry_units_of, external_cohort, freeze_basis
from bayescure.core.priors.axes import Axes, find_axes
from bayescure.core.priors.defaults import prior_targets, resolve_priors
from bayescure.core.priors.prior import Prior, is_horseshoe
from bayescure.core.specification import Priors, Specification
from bayescure.core.terms import Terms, with_learnt
from bayescure.core.terms.base import Arrays
from bayescure.data import external
from bayescure.data.cohort import Cohort
from bayescure.data.design import Design, Rows, freeze_design
from bayescure.data.life_table import LifeTable
from bayescure.data.observations import Observations
from bayescure.data.term_labels import TermLabel
from bayescure.errors import CureWarning, DataError, ModelError, check_count

_MOST_EXPANDED = 10_000_000
"""Subjects behind counts. So many rows take some gigabytes once they are written out."""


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
    axes: dict[str, Axes]
    """For each part, what its slopes' default priors are on."""
    entry_units: EntryUnits = field(default_factory=EntryUnits)
    sums_exactly: bool = False
    """True of a fit saved before averages could be approximated, so that it keeps its digits."""

    @property
    def family(self) -> Family:
        return FAMILIES[self.specification.family]

    @property
    def observations(self) -> Observations:
        return self.cohort.observations

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.designs, self.axes, self.basis)

    @cached_property
    def term_labels(self) -> dict[tuple[str, str], TermLabel]:
        """Of the summary's rows that have a variable, by (part, term)."""
        data, labels = self.cohort.covariates, self.specification.labels
        return {
            (term.part, name): label
            for term in self.terms
            for name, label in term.labels(data, labels).items()
        }

    def arrays(self, chosen: np.ndarray | slice = slice(None)) -> Arrays:
        """What the linear predictors need of these rows; by default, of all."""
        return self.terms.arrays({part: rows.take(chosen) for part, rows in self.rows.items()})

    def encode(self, data: pd.DataFrame, new_group: bool = False) -> Arrays:
        """The same of other subjects."""
        rows = {part: each.encode(data, new_group=new_group) for part, each in self.designs.items()}
        return self.terms.arrays(rows)

    @property
    def prior_targets(self) -> dict[str, list[str]]:
        """The parameters that each name in ``priors=`` covers."""
        return prior_targets(self.specification, self.terms, self.basis)

    @property
    def life_table(self) -> LifeTable | None:
        background = self.specification.background_hazard
        return background if isinstance(background, LifeTable) else None

    @property
    def is_proportional(self) -> bool:
        """Whether covariates only multiply the baseline, as the NPMLE's and an entry law's do."""
        latency = self.designs.get("latency")
        inside = self.family.bounded or self.basis.takes_latency
        timed = inside and latency is not None and bool(latency.names or latency.parsed.added)
        return not timed and "shape" not in self.designs

    @property
    def assumes_proportional_hazards(self) -> bool:
        """Whether that is what its hazard regression says, of everyone or of the uncured."""
        return "shape" not in self.designs and not self.specification.baseline.accelerated

    @property
    def depends_on_origin(self) -> bool:
        """Whether it is a parametric cure model that would be another if it started at time 0."""
        specification = self.specification
        parametric = specification.baseline.extrapolates and specification.family != "none"
        # Under proportional hazards, a later start only rescales a promotion-time baseline.
        rescaled = self.family.bounded and self.is_proportional
        has_covariates = any(design.parsed.variables for design in self.designs.values())
        return parametric and has_covariates and not rescaled and self.basis.origin > 0

    @cached_property
    def outside(self) -> Problem:
        """The external evidence alone: every count's survivors, and then every count's events."""
        cohort = external_cohort(self.specification, self.cohort)
        try:
            rows = {part: design.encode(cohort.covariates) for part, design in self.designs.items()}
        except DataError as error:
            raise DataError(f"In external, which needs the formulas' columns: {error}") from None
        specification = replace(self.specification, external=None)
        cohort = replace(cohort, external_rows=len(cohort))
        return replace(
            self, specification=specification, cohort=cohort, rows=rows, entry_units=EntryUnits()
        )

    def joined(self) -> Problem:
        """With any external evidence as more rows, after the cohort's."""
        if self.specification.external is None:
            return self
        kept = np.flatnonzero(self.outside.cohort.weights)
        outside = self.outside.taken(kept, self.outside.cohort.weights[kept])
        rows = {part: own.followed_by(outside.rows[part]) for part, own in self.rows.items()}
        both = external.joined(self.cohort, outside.cohort)
        return replace(self, specification=outside.specification, cohort=both, rows=rows)

    @cached_property
    def chosen(self) -> frozenset[str]:
        """The parameters whose priors are the user's."""
        given = self.specification.priors
        if not isinstance(given, Mapping):
            return frozenset()
        targets = self.prior_targets
        # A horseshoe's own priors follow from the user's, so a refit must not keep them.
        slopes = (self.terms.slopes[part] for part in self.specification.shrunk_parts)
        of_horseshoes = {key for each in slopes for key in each.horseshoe.keys}
        return frozenset(key for name in given for key in (name, *targets[name])) | of_horseshoes

    @cached_property
    def shrunk(self) -> dict[str, list[str]]:
        """Of each part that has a horseshoe, the columns that are under it."""
        found = {
            part: [slopes.design.names[i] for i in np.flatnonzero(slopes.is_shrunk(self.priors))]
            for part, slopes in self.terms.slopes.items()
        }
        return {part: names for part, names in found.items() if names}

    @property
    def needs_prior(self) -> bool:
        """Whether it has no maximum-likelihood estimate that means what its posterior does."""
        return bool(self.terms.needing_prior or self.shrunk)

    def with_priors(self, priors: Priors) -> Problem:
        specification = replace(self.specification, priors=priors)
        basis = self.basis.without_unseen() if priors == "flat" else self.basis
        if self.specification.priors == "flat" and priors != "flat" and basis.follows_events:
            basis = freeze_basis(specification, self.cohort)  # With the terms that need a prior.
        terms = Terms(self.designs, self.axes, basis)
        resolved = resolve_priors(specification, terms, basis, _events(self.cohort))
        return replace(self, specification=specification, basis=basis, priors=resolved)

    def with_priors_over(self, priors: Priors) -> Problem:
        """Keep the user's earlier priors, but for parameters that the new ones also cover."""
        present = self.specification.priors
        if not (isinstance(priors, Mapping) and isinstance(present, Mapping)):
            return still_shrunk(self.with_priors(priors))
        targets = self.prior_targets
        # A horseshoe leaves alone the terms that have priors of their own.
        covering = {name for name, prior in priors.items() if not is_horseshoe(prior)}
        covered = {target for name in covering for target in targets.get(name, ())}
        kept = {name: p for name, p in present.items() if not covered.issuperset(targets[name])}
        return still_shrunk(self.with_same_defaults({**kept, **priors}))

    def with_same_defaults(self, priors: Priors) -> Problem:
        """As `with_priors`, but a saved fit keeps the defaults that it was fitted under."""
        other = self.with_priors(priors)
        kept = (self.priors.keys() & other.priors.keys()) - self.chosen - other.chosen
        return replace(other, priors=other.priors | {key: self.priors[key] for key in kept})

    def with_baseline(self, baseline: Baseline, priors: Priors) -> Problem:
        specification = replace(self.specification, baseline=baseline, priors=priors)
        basis = freeze_basis(specification, self.cohort)
        other = replace(self, specification=specification, basis=basis)
        check_combinations(other)
        return other.with_priors(priors)

    def under_baseline(self, baseline: Baseline) -> Problem:
        """With the user's priors too, where they mean the same under the other baseline."""
        other, own = self.with_baseline(baseline, None), self.specification.priors
        if not isinstance(own, Mapping):
            return other.with_priors(own)
        valid = other.prior_targets
        before, after = self.specification.baseline, baseline
        lost: tuple[str, ...] = () if before.accelerated == after.accelerated else ("latency",)
        if type(before) is not type(after) and (before.extrapolates or after.extrapolates):
            lost += ("shape", "baseline:shape")
        kept = {name: p for name, p in own.items() if name in valid and not name.startswith(lost)}
        return still_shrunk(other.with_priors(kept))

    def without_external(self) -> Problem:
        """As it would have been made from the cohort alone."""
        alone = replace(self, specification=replace(self.specification, external=None))
        return alone.under_baseline(self.specification.baseline)

    def some_subjects(self, most: int | None, rng: np.random.Generator) -> Problem:
        """A random subset of at most so many, with all of their rows."""
        first, _, which = self.cohort.histories
        check_count("subjects", 1 if most is None else most)
        if most is None or len(first) <= most:
            return self
        rows = np.flatnonzero((rng.permutation(len(first)) < most)[which])
        if not self.observations.event[rows].any():
            raise ModelError(f"None of a random {most:,} subjects had the event. Take more.")
        return self.taken(rows, self.cohort.weights[rows])

    def without_unseen(self) -> Problem:
        """For maximum likelihood, which cannot determine a hazard where nobody is at risk."""
        return replace(self, basis=self.basis.without_unseen())

    def without_priors(self) -> Problem:
        """With no more default knots than rounded times, or excess deaths, can determine."""
        is_plain = self.observations.resolution is None and self.cohort.background is None
        if is_plain or not self.basis.follows_events:
            return self
        return replace(self, basis=freeze_basis(self.specification, self.cohort, has_priors=False))

    def with_estimable_shape(self) -> Problem:
        """Without a prior, the default baseline's sparse terms must share their effects."""
        baseline = self.specification.baseline
        if "shape" not in self.designs or baseline != type(baseline)():
            return self
        return replace(self, basis=self.basis.with_shared_end_effects(self.cohort))

    def with_formulas(self, formulas: dict[str, str], priors: Priors) -> Problem:
        """The same rows under formulas that read no new column."""
        specification = replace(self.specification, formulas=formulas, priors=priors)
        return assemble(specification, self.cohort, self.notes)

    def taken(self, rows: np.ndarray, weights: np.ndarray) -> Problem:
        """These rows with these weights, and everything else as it was frozen."""
        cohort = replace(self.cohort.take(rows), weights=weights)
        encoded = {part: each.take(rows) for part, each in self.rows.items()}
        return replace(self, cohort=cohort, rows=encoded)

    def tempered(self) -> Problem:
        """As a prior must meet it: sampling weights are worth only their effective size."""
        return replace(self, cohort=replace(self.cohort, weights=self.cohort.effective_weights))

    def subject_rows(self) -> np.ndarray:
        """The row of each subject: a row that counts for several is repeated."""
        counts = self.cohort.counts
        if counts.sum() > _MOST_EXPANDED or (counts % 1 != 0).any():
            raise ModelError(
                f"This goes subject by subject, so the counts must be whole numbers that sum to at "
                f"most {_MOST_EXPANDED:,}. For sampling weights, pass weight_type='sampling'."
            )
        return np.repeat(np.arange(len(counts)), counts.astype(np.int64))

    def expanded(self) -> Problem:
        """With one row a subject. Only sampling weights remain."""
        if (self.cohort.counts == 1).all():
            return self
        rows = self.subject_rows()
        return self.taken(rows, np.ones(len(rows)))

    def resampled(self, rng: np.random.Generator) -> Problem:
        """A bootstrap sample of the subjects. Only a step baseline is frozen anew."""
        counts = self.cohort.counts
        if (counts == 1).all():
            first, _, which = self.cohort.histories
            size = len(first)
            drawn = np.bincount(rng.integers(size, size=size), minlength=size)[which]
        else:
            drawn = rng.multinomial(round(counts.sum()), counts / counts.sum())
        keep = np.flatnonzero(drawn)
        sample = self.taken(keep, (drawn * self.cohort.weights / counts)[keep])
        if not sample.observations.event.any():
            raise DataError("The resampled rows hold no events.")
        if isinstance(self.specification.baseline, Steps):
            return replace(sample, basis=freeze_basis(self.specification, sample.cohort))
        return sample


def _events(cohort: Cohort) -> float:
    return float(cohort.effective_weights @ cohort.observations.event)


def assemble(
    specification: Specification, cohort: Cohort, notes: tuple[CureWarning, ...]
) -> Problem:
    designs, rows, axes, data = {}, {}, {}, cohort.covariates
    for part, formula in specification.formulas.items():
        is_shrunk = part in specification.shrunk_parts
        design, rows[part] = freeze_design(part, formula, data, cohort.weights, is_shrunk=is_shrunk)
        designs[part] = with_learnt(design, data, cohort.weights)
        if part == "shape" or design.needs_shrinkage:
            axes[part] = Axes.of_columns(design)
        else:
            axes[part] = find_axes(designs[part], rows[part].matrix, data, cohort.weights)
    basis = freeze_basis(specification, cohort, has_priors=specification.priors != "flat")
    priors = resolve_priors(specification, Terms(designs, axes, basis), basis, _events(cohort))
    units = entry_units_of(specification, cohort)
    problem = Problem(specification, cohort, designs, rows, basis, priors, notes, axes, units)
    check_combinations(problem)
    return problem
