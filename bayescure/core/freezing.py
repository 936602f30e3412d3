"""From a specification and the user's data to a `Problem`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bayescure.core import remedies
from bayescure.core.problem import Problem, assemble
from bayescure.core.specification import Specification
from bayescure.data.cohort import read_cohort
from bayescure.data.columns import as_frame
from bayescure.data.concerns import model_concerns
from bayescure.data.formulas.formula import Parsed, parse
from bayescure.data.formulas.shorthands import lists_columns, with_columns_listed
from bayescure.data.labels import check_labels
from bayescure.data.observations import Kind
from bayescure.data.outcome import Outcome
from bayescure.errors import DataError, ModelError, name_rows


def _with_columns_listed(specification: Specification, data: object) -> Specification:
    formulas = dict(specification.formulas)
    for part, formula in formulas.items():
        if lists_columns(formula):
            formulas[part] = with_columns_listed(formula, part, [*map(str, as_frame(data))])
    return replace(specification, formulas=formulas)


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
    specification = _with_columns_listed(specification, data)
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
            f"({name_rows(labels[rows.kind == Kind.WINDOW])}): an interval needs expected "
            "survival across it, and one rate at exit is not enough. Give a LifeTable instead."
        )
    if specification.entry_model not in (None, "uniform") and (rows.entry == 0).any():
        raise DataError(
            f"Column {specification.outcome.entry!r} is 0 in {name_rows(labels[rows.entry == 0])}, "
            f"where the {specification.entry_model} distribution has no finite density. If entry "
            "is rounded down, add half a unit; otherwise use entry_model=None."
        )
    cure = needs_plateau and specification.family != "none" and specification.external is None
    concerns = model_concerns(cohort, remedies.analysis_of(specification, cohort), plateau=cure)
    return assemble(specification, cohort, (*notes, *concerns))
