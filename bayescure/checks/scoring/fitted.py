"""A fit's predicted risks, set beside its own subjects or those of another cohort."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescure.checks.scoring import risks as predicted
from bayescure.checks.scoring.subjects import (
    Asked,
    Scored,
    Validation,
    outcomes_of,
    read,
    set_aside,
    start_of,
)
from bayescure.core.fits import Group
from bayescure.data import columns, life_table
from bayescure.data.cohort import Cohort
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    ModelError,
    check_choice,
)
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.extrapolation import judge_covariates

_NEARLY_ALL = 0.9
"""With few kinds of subject and coarse times, many rows of another cohort match by chance."""


def _cause(batch: Batch, asked: Asked) -> int:
    if len(asked.competing_events):
        raise ModelError(
            "competing_events is for risks of your own. A fit's risk allows for them only if it is "
            "of CompetingRisks."
        )
    if batch.cause_names and asked.cause is None:
        raise ModelError(f"Say which cause to score, as in cause={batch.cause_names[0]!r}.")
    check_choice("cause", asked.cause, batch.cause_names or (None,))
    return batch.cause_names.index(asked.cause) if asked.cause in batch.cause_names else 0


def _other_cohorts(batch: Batch, asked: Asked) -> list[Cohort]:
    problems, specification = batch.components[0].problems, batch.problem.specification
    outcomes = [problem.specification.outcome for problem in problems]
    if asked.outcome is not None:
        if not isinstance(asked.outcome, Outcome):
            raise ModelError("outcome must be a bayescure.Outcome.")
        codes = [{"event_value": own.event_value} if batch.cause_names else {} for own in outcomes]
        outcomes = [replace(asked.outcome, **code) for code in codes]
    weights, weight_type = asked.weights, asked.weight_type
    own = specification.weights
    if weights is None and own is not None and columns.has(columns.as_frame(asked.data), own):
        weights, weight_type = own, "counts" if batch.problem.cohort.counted else "sampling"
    formulas = [design.parsed for problem in batch.problems for design in problem.designs.values()]
    if asked.new_group:  # Their groups are not read, so the data need not name any.
        formulas = [each.without_groups() for each in formulas]
    cohorts = read(
        asked,
        outcomes,
        formulas=formulas,
        missing=specification.missing,
        weights=weights,
        weight_type=weight_type,
        background=batch.problem.life_table,
    )
    judge_covariates(batch.problems, cohorts[0].covariates, subjects=False)
    return cohorts


def _own_cohorts(batch: Batch, asked: Asked) -> list[Cohort]:
    if asked.new_group or any(
        each is not None for each in (asked.outcome, asked.weights, asked.weight_type)
    ):
        raise ModelError("outcome, weights and new_group describe another cohort: give its data=.")
    if len({len(problem.cohort) for problem in batch.problems}) > 1:
        raise ModelError("These fits analysed different rows. Give the ones to score as data=.")
    return [problem.cohort for problem in batch.components[0].problems]


def _risk_draws(
    batch: Batch, asked: Asked, cohort: Cohort, question: predicted.Question
) -> Iterator[predicted.RiskDraws]:
    """For each imputation, or each averaged model."""
    subjects = cohort.first_rows()
    for number, component in enumerate(batch.components):
        draws = predicted.draws_of(component, len(subjects))
        if asked.data is None:
            arrays = [problem.arrays(subjects) for problem in component.problems]
        else:
            frame = cohort.covariates.iloc[subjects]
            arrays = [problem.encode(frame, asked.new_group) for problem in component.problems]
        if asked.new_group:
            pairs = enumerate(zip(component.problems, draws, strict=True))
            draws = [p.terms.in_new_group(own, number, k) for k, (p, own) in pairs]
        yield predicted.RiskDraws(component, draws, arrays, question)


def _was_fitted(given: Cohort, fitted: Cohort) -> bool:
    """Whether nearly all of the given rows, with their times and covariates, are fitted ones."""
    names = [name for name in given.covariates if name in fitted.covariates]

    def rows(cohort: Cohort) -> pd.Series:
        values = cohort.covariates[names].set_axis(range(len(names)), axis=1)
        return pd.util.hash_pandas_object(values.assign(time=cohort.observations.lower))

    return bool(rows(given).isin(rows(fitted)).mean() > _NEARLY_ALL)


def _validation(batch: Batch, asked: Asked, cohort: Cohort, cause: int) -> Validation:
    if asked.data is not None:
        fitted = batch.components[0].problems[cause].cohort
        return Validation.APPARENT if _was_fitted(cohort, fitted) else Validation.EXTERNAL
    # Imputations have seen each subject's outcome, and so have an average's weights.
    is_one_posterior = batch.has_draws and len(batch.components) == 1
    return Validation.LEAVE_ONE_OUT if is_one_posterior else Validation.APPARENT


def of_a_fit(batch: Batch, asked: Asked) -> Scored:
    problem, cause = batch.problem, _cause(batch, asked)
    if isinstance(problem.specification.background_hazard, str):
        raise ModelError(
            "The deaths that were seen are from all causes, and a column of rates cannot predict "
            "those. Give the model a LifeTable as its background_hazard."
        )
    if asked.new_group and not any(each.terms.by_group for each in batch.problems):
        raise ModelError(
            "new_group=True needs a random effect, such as (1 | column), in a formula."
        )
    cohorts = _own_cohorts(batch, asked) if asked.data is None else _other_cohorts(batch, asked)
    cohort, outcomes = cohorts[cause], outcomes_of(cohorts, cause, asked.times)
    origin = max(cohort.observations.origin, *(p.basis.origin for p in batch.problems))
    start, spared = start_of(asked, origin), None
    notes = set_aside(cohort) if asked.data is not None else []
    if problem.life_table is not None and cohort.lives is not None:
        lives = cohort.lives[cohort.first_rows()]
        spared = life_table.survival_since(problem.life_table, lives, start, asked.times)
        notes.append("The risks are from all causes, with the life table's deaths.")
    notes.append(description.net_of_causes(batch).strip())
    each = _risk_draws(batch, asked, cohort, predicted.Question(asked.times, start, cause, spared))
    if (validation := _validation(batch, asked, cohort, cause)) is Validation.LEAVE_ONE_OUT:
        risks, order = next(each).left_out()
    else:
        shares = batch.record.weights if isinstance(batch.record, Group) else None
        means = [one.means(len(outcomes.weights)) for one in each]
        risks = order = np.average(means, axis=0, weights=shares)
    labels = problem.specification.labels
    event = asked.cause or labels.event or "the event"
    return Scored(outcomes, risks, order, validation, start, labels, event, notes)
