"""The frozen problem: a specification applied to a cohort. The engines take nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescure.core import remedies
from bayescure.core.baselines.base import Baseline, Basis, Setting
from bayescure.core.baselines.steps import Steps
from bayescure.core.entry_units import EntryUnits, find_entry_units
from bayescure.core.families import FAMILIES, Family
from bayescure.core.priors.axes import Axes, find_axes
from bayescure.core.priors.defaults import prior_targets, resolve_priors
from bayescure.core.priors.prior import Prior
from bayescure.core.specification import Priors, Specification
from bayescure.core.terms import Terms, with_learnt
from bayescure.core.terms.base import Arrays
from bayescure.data import external
from bayescure.data.cohort import Cohort, read_cohort
from bayescure.data.concerns import model_concerns
from bayescure.data.design import Design, Rows, freeze_design
from bayescure.data.formulas.formula import Parsed, parse
from bayescure.data.labels import check_labels
from bayescure.data.life_table import LifeTable
from bayescure.data.observations import Kind, Observations
from bayescure.data.outcome import Outcome
from bayescure.data.remedies import either
from bayescure.data.term_labels import TermLabel
from bayescure.errors import CureWarning, DataError, ModelError, check_count, name_rows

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
    def depends_on_origin(self) -> bool:
        """Whether it is a parametric cure model that would be another if it started at time 0."""
        specification = self.specification
        parametric = specification.baseline.extrapolates and specification.family != "none"
        # Under proportional hazards, a later start only rescales a promotion-time baseline.
        rescaled = self.family.bounded and self.is_proportional
        has_covariates = any(design.names for design in self.designs.values())
        return parametric and has_covariates and not rescaled and self.basis.origin > 0

    @cached_property
    def outside(self) -> Problem:
        """The external evidence alone: every count's survivors, and then every count's events."""
        cohort = _outside(self.specification, self.cohort)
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
        return frozenset(key for name in given for key in (name, *targets[name]))

    def with_priors(self, priors: Priors) -> Problem:
        specification = replace(self.specification, priors=priors)
        basis = self.basis.without_unseen() if priors == "flat" else self.basis
        if self.specification.priors == "flat" and priors != "flat" and basis.follows_events:
            basis = _freeze_basis(specification, self.cohort)  # With the terms that need a prior.
        resolved = resolve_priors(specification, Terms(self.designs, self.axes, basis), basis)
        return replace(self, specification=specification, basis=basis, priors=resolved)

    def with_priors_over(self, priors: Priors) -> Problem:
        """Keep the user's earlier priors, but for parameters that the new ones also cover."""
        present = self.specification.priors
        if not (isinstance(priors, Mapping) and isinstance(present, Mapping)):
            return self.with_priors(priors)
        targets = self.prior_targets
        covered = {target for name in priors for target in targets.get(name, ())}
        kept = {name: p for name, p in present.items() if not covered.issuperset(targets[name])}
        return self.with_same_defaults({**kept, **priors})

    def with_same_defaults(self, priors: Priors) -> Problem:
        """As `with_priors`, but a saved fit keeps the defaults that it was fitted under."""
        other = self.with_priors(priors)
        kept = (self.priors.keys() & other.priors.keys()) - self.chosen - other.chosen
        return replace(other, priors=other.priors | {key: self.priors[key] for key in kept})

    def with_baseline(self, baseline: Baseline, priors: Priors) -> Problem:
        specification = replace(self.specification, baseline=baseline, priors=priors)
        basis = _freeze_basis(specification, self.cohort)
        return _checked(replace(self, specification=specification, basis=basis)).with_priors(priors)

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
        return other.with_priors(kept)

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
        """With no more default knots than rounded times can determine by themselves."""
        if self.observations.resolution is None or not self.basis.follows_events:
            return self
        return replace(self, basis=_freeze_basis(self.specification, self.cohort, has_priors=False))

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
            return replace(sample, basis=_freeze_basis(self.specification, sample.cohort))
        return sample


def freeze(
    specification: Specification,
    data: object,
    competing_events: Sequence[Outcome] = (),
    also: Sequence[Parsed] = (),
    *,
    needs_plateau: bool = True,
) -> Problem:
    """Read the data and fix everything that depends on it.

    ``competing_events`` and ``also`` are the outcomes and formulas of competing causes.
    """
    modelled = specification.entry_model is not None
    cohort, notes = read_cohort(
        data,
        specification.outcome,
        [parse(formula, part) for part, formula in specification.formulas.items()] + [*also],
        missing=specification.missing,
        weights=specification.weights,
        weight_type=specification.weight_type,
        background=specification.background_hazard,
        entry_is_modelled=modelled,
        competing_events=competing_events,
    )
    rows, labels = cohort.observations, cohort.covariates.index
    check_labels(specification.labels, cohort.source.frame)  # type: ignore[union-attr]
    by_column = isinstance(specification.background_hazard, str)
    if by_column and rows.has(Kind.WINDOW) and rows.resolution is None:
        raise ModelError(
            f"background_hazard cannot be used with interval-censored rows "
            f"({name_rows(labels[rows.kind == Kind.WINDOW])}): a window needs expected survival "
            "across it, and one rate at exit is not enough. Give a LifeTable instead."
        )
    if specification.entry_model not in (None, "uniform") and (rows.entry == 0).any():
        raise DataError(
            f"Column {specification.outcome.entry!r} is 0 in {name_rows(labels[rows.entry == 0])}, "
            f"where the {specification.entry_model} entry law has no finite density. If entry is "
            "rounded down, add half a unit; otherwise use entry_model=None."
        )
    cure = needs_plateau and specification.family != "none" and specification.external is None
    concerns = model_concerns(cohort, remedies.analysis_of(specification, cohort), plateau=cure)
    return assemble(specification, cohort, (*notes, *concerns))


def assemble(
    specification: Specification, cohort: Cohort, notes: tuple[CureWarning, ...]
) -> Problem:
    designs, rows, axes, data = {}, {}, {}, cohort.covariates
    for part, formula in specification.formulas.items():
        design, rows[part] = freeze_design(part, formula, data, cohort.weights)
        designs[part] = with_learnt(design, data, cohort.weights)
        axes[part] = find_axes(designs[part], rows[part].matrix, data, cohort.weights)
    if "shape" in designs:
        axes["shape"] = Axes.of_columns(designs["shape"])
    basis = _freeze_basis(specification, cohort, has_priors=specification.priors != "flat")
    priors = resolve_priors(specification, Terms(designs, axes, basis), basis)
    units = _entry_units(specification, cohort)
    problem = Problem(specification, cohort, designs, rows, basis, priors, notes, axes, units)
    return _checked(problem)


def _checked(problem: Problem) -> Problem:
    """Refuse the combinations that only the frozen designs and baseline reveal."""
    specification, designs, basis = problem.specification, problem.designs, problem.basis
    if (shape := designs.get("shape")) is not None:
        if shape.parsed.added or not shape.names:
            without = "".join(
                f", without {term.title}" for term in problem.terms.added if term.part == "shape"
            )
            raise ModelError(f"shape= takes a formula of covariates{without}.")
        if not basis.shape_terms:
            ways = ["use baseline=Weibull()"]
            if remedies.takes_spline(specification):
                ways.append("the default Spline()")
            raise ModelError(
                f"The baseline ({basis.words}) has no shape for shape= to change. {either(ways)}"
            )
        # Otherwise the hazards would be made to cross at a time that nobody chose.
        part = problem.family.hazard_part
        absent = set(shape.parsed.variables) - set(designs[part].parsed.variables)
        if absent and (
            basis.is_tilted or not (basis.bounded or specification.baseline.accelerated)
        ):
            raise ModelError(
                f"shape= lets the effect of {min(absent)!r} change with time, so it needs that "
                f"effect: add it to the {part} formula too."
            )
    if specification.entry_model is not None and not problem.is_proportional:
        raise ModelError(
            "entry_model needs covariates that only multiply the hazard. It cannot be combined "
            "with shape=, or with latency covariates inside a parametric law other than the "
            "mixture's Weibull. Use entry_model=None."
        )
    if specification.external is not None:
        if grouped := problem.terms.by_group:
            raise ModelError(
                f"external cannot be combined with {grouped.title}, since it belongs to no group. "
                f"Use {grouped.without_prior}, and give external that column."
            )
        problem.joined()  # So that its faults are found now.
    return problem


def _outside(specification: Specification, cohort: Cohort) -> Cohort:
    assert specification.external is not None
    return external.outside_cohort(specification.external, cohort, specification.background_hazard)


def knot_evidence(specification: Specification, cohort: Cohort) -> Cohort:
    """The rows that a baseline must reach. A large registry does not take all of its knots."""
    if specification.external is None:
        return cohort
    outside = _outside(specification, cohort)
    outside = outside.take(np.flatnonzero(outside.weights))
    events = [each.effective_weights[each.observations.event].sum() for each in (cohort, outside)]
    share = min(1.0, 0.5 * events[0] / max(events[1], 1))
    cohort = replace(cohort, weights=cohort.effective_weights)
    return external.joined(cohort, replace(outside, weights=outside.weights * share))


def _entry_units(specification: Specification, cohort: Cohort) -> EntryUnits:
    return EntryUnits() if specification.entry_model else find_entry_units(cohort)


def _freeze_basis(
    specification: Specification, cohort: Cohort, *, has_priors: bool = True
) -> Basis:
    grid, units = cohort.observations.grid, _entry_units(specification, cohort)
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
    basis = specification.baseline.freeze(cohort, Setting(bounded, given, has_priors))
    if specification.entry_model is not None:  # The entry times themselves then show the hazard.
        basis = basis.without_unseen()
    if grid is None or specification.baseline.extrapolates:
        return basis
    if has_priors and units.entries[:1] == [0]:
        basis = basis.with_unseen_first_unit(units.ends[0])
    return replace(basis, units=[grid.edge, grid.width])
