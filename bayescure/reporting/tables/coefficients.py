"""Table 2: each variable's ratios, with the parts, causes and fits side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescure._public import public
from bayescure.checks.comparison import named_fits
from bayescure.core.backend import NUMPY
from bayescure.core.problem import Problem
from bayescure.data.design_columns import (
    Coding,
    Factor,
    columns_read,
    curves_involved,
    interacting,
)
from bayescure.data.labels import group_label, value_label
from bayescure.errors import ModelError, collecting
from bayescure.reporting import numbers
from bayescure.reporting.tables.paper_table import PaperTable, paper_table
from bayescure.results import description, ratios, shrunk
from bayescure.results.batches.batch import batch_of, by_cause
from bayescure.results.batches.combined import UNLIKE_COEFFICIENTS
from bayescure.results.estimands.effects import places_of
from bayescure.results.kinds.average import Average
from bayescure.results.terms_by_name import Coefficient, coefficient_rows
from bayescure.results.verbs.effects import Effects, typical_values

_REFERENCE, _VARIES = "Reference", "varies with time"
_SHOWN_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)
"""The percentiles at which a curve is tabulated."""

Row = tuple[str, str]
_EVERYONE: Row = ("Overall", "")


@dataclass
class _Model:
    """The columns of one fit, or of one of its competing causes."""

    fit: Any
    prob: float
    curves: dict[str, tuple[float, np.ndarray]]
    """The reference and the values of each curved column. The fits of a table share them."""
    is_a_cause: bool
    parts: dict[str, dict[Row, str]] = field(default_factory=dict)
    counts: dict[Row, str] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return batch_of(self.fit).problem

    def fill(self) -> None:
        with collecting():  # That probit coefficients stay as they are; the heading says it.
            summary = self.fit.summary(self.prob, exponentiate=True)
        batch, terms = batch_of(self.fit), self.problem.terms
        indirect = {
            (term.part, name)
            for term in terms
            if not term.has_direct_coefficients
            for name in term.coefficients(NUMPY, batch.components[0].central())
        }
        for row in shrunk.without_minor(batch, coefficient_rows(batch)):
            if row.key in self.problem.term_labels and row.key not in indirect:
                cells = self.parts.setdefault(row.part, {})
                cells.update(self._cells(row, summary.loc[row.part, row.term]))
                self.counts.update(self._counts(row))

    def _cells(self, row: Coefficient, estimate: Any) -> Iterator[tuple[Row, str]]:
        label, text = row.label, numbers.with_interval(estimate)
        curved = self._curves_involved(row)
        if ratios.is_mean_over_terms(self.problem, row.part, row.term):
            text = _VARIES
        elif curved:
            text = f"depends on {self.problem.specification.labels.column(curved[0])}"
        if own_curves := self._own_curves(row):
            yield from self._curve(own_curves[0], row.part)
            return
        if label.reference:
            yield (label.variable, label.reference), _REFERENCE
        yield label[:2], text

    def _counts(self, row: Coefficient) -> dict[Row, str]:
        """The events and subjects at a row's level, and at its reference."""
        label = row.label
        if not label.reference or self._own_curves(row):
            return {}
        level, reference = self._rows_of(self._factors(row)[0])
        return {
            (label.variable, label.reference): self._count(reference),
            label[:2]: self._count(level),
        }

    def _factors(self, row: Coefficient) -> tuple[Factor, ...]:
        return self.problem.designs[row.part].factors.get(row.term, ())

    def _curves_involved(self, row: Coefficient) -> list[str]:
        design = self.problem.designs[row.part]
        return curves_involved(design, row.term) if design.curved_columns else []

    def _own_curves(self, row: Coefficient) -> list[str]:
        """The curved columns that the row itself reads."""
        read = columns_read(self._factors(row))
        return [name for name in self._curves_involved(row) if name in read]

    def _curve(self, column: str, part: str) -> Iterator[tuple[Row, str]]:
        labels, batch = self.problem.specification.labels, batch_of(self.fit)
        if part not in (place.part for place in places_of(batch, column)):
            yield (labels.column(column), ""), _VARIES
            return
        usual = (
            typical_values(batch, column, [0.5])[0],
            typical_values(batch, column, _SHOWN_SHARES),
        )
        reference, values = self.curves.setdefault(column, usual)
        found = self.fit.effect(
            column, np.unique(values), reference=reference, part=part, prob=self.prob
        )
        for _, each in found.iterrows():
            text = _REFERENCE if each["value"] == reference else numbers.with_interval(each)
            yield (labels.column(column), f"at {value_label(labels, column, each['value'])}"), text

    def _rows_of(self, factor: Factor) -> tuple[np.ndarray | None, ...]:
        """Of a level, and of its reference."""
        if factor.function not in ("", "C", "center"):
            return None, None
        values = self.problem.cohort.covariates[factor.reads[0]]
        if factor.coding is Coding.LEVEL:
            pair = factor.level, factor.reference
        else:
            pair = max(values), min(values)
        return tuple(np.flatnonzero(values == value) for value in pair)

    def _count(self, rows: np.ndarray | None) -> str:
        if rows is None:
            return ""
        cohort = self.problem.cohort
        events = cohort.counts[rows] @ cohort.observations.event[rows]
        return f"{events:,.0f}/{cohort.counts[cohort.first_rows(rows)].sum():,.0f}"

    def overall(self) -> str:
        return self._count(np.arange(len(self.problem.cohort)))

    def heading(self, part: str) -> str:
        interval = "CrI" if batch_of(self.fit).has_draws else "CI"
        ratio = ratios.constant_ratio(self.problem, part).name()
        is_only_part = len(self.problem.designs) == 1 and part != "incidence"
        return f"{ratio if is_only_part else f'{part} {ratio}'} ({100 * self.prob:g}% {interval})"

    def notes(self) -> Iterator[str]:
        problem = self.problem
        if "incidence" in self.parts:
            yield "Incidence is the chance of ever having the event, and so of not being cured."
        if "latency" in self.parts and problem.specification.family != "none":
            later = "later" if ratios.constant_ratio(problem, "latency").of_times else "earlier"
            yield f"Latency is its timing among the uncured: a ratio above 1 means {later} events."
        for part in self.parts:
            yield from _of_a_design(problem, part)
        if problem.terms.time_varying_columns:
            yield "An effect that varies with time has no one ratio: see plot.hazard_ratio."
        data, labels = problem.cohort.covariates, problem.specification.labels
        for term in problem.terms.added:
            if not term.sizes():  # Without parameters it has no row.
                yield f"The {term.part} also has {', '.join(term.in_words(data, labels))}."
        yield from ratios.caveats(problem)
        yield from shrunk.shrinkage_in_words(batch_of(self.fit))
        yield shrunk.minor_in_words(batch_of(self.fit))
        if self.is_a_cause or description.competing_codes([problem]):
            yield "The ratios are cause-specific: competing events count as censoring."
        if not problem.cohort.counted:
            yield f"The ratios, not the counts, are weighted by {problem.specification.weights}."
        if problem.cohort.subjects is not None:
            yield "A subject is counted at every level that it spent time in."
        if len(batch_of(self.fit).components) > 1:
            yield "The counts are of the first imputed data set."
        yield description.conditioning(problem)


def _where_it_is_zero(problem: Problem, part: str, column: str) -> str:
    """Where a column adds nothing to its interactions."""
    labels, design = problem.specification.labels, problem.designs[part]
    factor = next(f for each in design.factors.values() for f in each if column in f.reads)
    name = labels.column(column)
    if factor.coding is Coding.LEVEL and factor.function in ("", "C"):
        return group_label(labels, column, factor.reference)
    if factor.function in ("center", "scale"):
        return f"{name} is at its mean"
    return group_label(labels, column, 0) if factor.function == "" else f"{factor.text} is 0"


def _of_a_design(problem: Problem, part: str) -> Iterator[str]:
    design, labels = problem.designs[part], problem.specification.labels
    has_products = any(len(columns_read(factors)) > 1 for factors in design.factors.values())
    for column in design.parsed.variables if has_products else design.curved_columns:
        name, partners = labels.column(column), interacting(design, column)
        if column in design.curved_columns:
            mean = (
                f", averaged over {' and '.join(map(labels.column, partners))}" if partners else ""
            )
            yield f"The effect of {name} is a curve, shown at some values{mean}."
        elif set(partners) & set(design.curved_columns):
            yield f"The effect of {name} varies along a curve: use contrast(by=) to describe it."
        elif partners and {column} in map(columns_read, design.factors.values()):
            where = " and ".join(_where_it_is_zero(problem, part, each) for each in partners)
            yield f"The {part} rows of {name} alone hold where {where}."
    products = [
        factors
        for name, factors in design.factors.items()
        if len(factors) > 1 and not curves_involved(design, name)
    ]
    is_nested = {any(map(_has_every_level, factors)) for factors in products}
    if False in is_nested:
        verb = "multiplies" if ratios.constant_ratio(problem, part).is_ratio else "adds to"
        yield f"In the {part}, a row with × between comparisons {verb} the rows that it joins."
    if True in is_nested:
        yield f"In the {part}, a row with × and a single level is the effect within that level."


def _has_every_level(factor: Factor) -> bool:
    return factor.coding is Coding.LEVEL and factor.reference is None


def _in_order(rows: Sequence[Row]) -> list[Row]:
    """Each variable's rows together, in the order in which they were first met."""
    variables = list(dict.fromkeys(variable for variable, _ in rows))
    return sorted(dict.fromkeys(rows), key=lambda row: variables.index(row[0]))


def _titled(owner: str, words: str) -> str:
    return f"{owner}: {words}" if owner else words[0].upper() + words[1:]


def _sharing_counts(models: dict[str, _Model]) -> list[tuple[dict[Row, str], list[str]]]:
    """Each column of counts, with the adjacent models whose events and subjects it holds."""
    groups: list[tuple[dict[Row, str], list[str]]] = []
    for owner, model in models.items():
        own = {_EVERYONE: model.overall()} | {row: n for row, n in model.counts.items() if n}
        if groups and all(groups[-1][0].get(row, n) == n for row, n in own.items()):
            counts, owners = groups[-1]
            counts.update(own)
            owners.append(owner)
        else:
            groups.append((own, [owner]))
    return groups


@public
def coefficients(*fits: Any, names: Sequence[str] | None = None, prob: float = 0.95) -> PaperTable:
    """Table 2: each variable's ratios, with reference rows and the events and subjects.

    There is a column for each part, such as incidence and latency, of each competing cause and of
    each fit. A spline or a polynomial is shown as its ratios at five percentiles.
    """
    named = named_fits(fits, names)
    if any(isinstance(fit, Average) for fit in named.values()):
        raise ModelError(UNLIKE_COEFFICIENTS)
    if not named or not all(isinstance(fit, Effects) for fit in named.values()):
        raise ModelError("tables.coefficients takes fits, from fit(), npmle() or mle().")
    curves: dict[str, tuple[float, np.ndarray]] = {}
    models, is_named = {}, len(named) > 1 or names is not None
    for name, fit in named.items():
        for cause, own in by_cause(fit).items():
            owner = ", ".join(filter(None, [name if is_named else "", cause]))
            models[owner] = _Model(own, prob, curves, is_a_cause=bool(cause))
            models[owner].fill()
    groups, columns = _sharing_counts(models), {}
    for counts, owners in groups:
        columns[_titled(" and ".join(owners) if len(groups) > 1 else "", "events/subjects")] = (
            counts
        )
        for owner in owners:
            model = models[owner]
            columns |= {_titled(owner, model.heading(part)): c for part, c in model.parts.items()}
    rows = [row for model in models.values() for cells in model.parts.values() for row in cells]
    if not rows:
        raise ModelError("There are no covariates to tabulate. For the cure, use standardised().")
    title = "Regression estimates"
    return paper_table(columns, [_EVERYONE, *_in_order(rows)], title, _caption(named, models))


def _caption(fits: dict[str, Any], models: dict[str, _Model]) -> str:
    words = ["Each ratio is adjusted for the other variables of its column."]
    if not all(getattr(fit, "converged", True) for fit in fits.values()):
        words.insert(0, "NOT CONVERGED: some of these are not estimates; see the fit's warnings.")
    kinds = {batch_of(fit).has_draws for fit in fits.values()}
    if True in kinds:
        words.append("CrI: posterior median with its credible interval (equal-tailed).")
    if False in kinds:
        words.append("CI: confidence interval.")
    if any(batch_of(fit).cause_names for fit in fits.values()):
        words.append("For effects on a cause's cumulative incidence, see its standardised risks.")
    notes = {owner: [*filter(None, model.notes())] for owner, model in models.items()}
    return " ".join(dict.fromkeys([*words, *(note for own in notes.values() for note in own)]))
