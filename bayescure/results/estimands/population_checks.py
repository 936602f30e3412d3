"""Warnings about what a standardised average cannot allow for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.curves import Curves
from bayescure.core.selection import Selection
from bayescure.data.cohort import Cohort
from bayescure.errors import DataWarning, emit, listing
from bayescure.results.batches.batch import Batch
from bayescure.results.estimands.sums import shares_of


def changing(cohort: Cohort) -> list[str]:
    """The covariates that change within a subject."""
    if cohort.subjects is None:
        return []
    first, _, which = cohort.histories
    codes = {name: pd.factorize(column)[0] for name, column in cohort.covariates.items()}
    return [name for name, own in codes.items() if (own != own[first][which]).any()]


def judge_population(
    batch: Batch, contrasted: str | None = None, other: Cohort | None = None
) -> None:
    component = batch.components[0]
    cohorts = [problem.cohort for problem in component.problems] if other is None else [other]
    moving = dict.fromkeys(name for cohort in cohorts for name in changing(cohort))
    if held := [name for name in moving if name != contrasted]:
        emit(
            DataWarning(
                f"This average holds {listing(held)} at each subject's first value, so it is of a "
                "cohort in which nothing changed, not of the cohort as it was. For that, use "
                "kaplan_meier; or contrast what changes, or predict along a path.",
                see=Section.STANDARDISING,
            )
        )
    selections = [Selection(cause.problem, other=other) for cause in component.selecting_causes]
    if selections[0].delayed:
        _judge_selection(component, selections, [*moving])


def _judge_selection(component: Batch, selections: list[Selection], moving: list[str]) -> None:
    cohort = selections[0].cohort
    typical = [
        {k: np.median(v, axis=0, keepdims=True) for k, v in c.parameters.items()}
        for c in component.selecting_causes
    ]
    first = cohort.histories[0]
    shares = shares_of(selections, typical, cohort.weights[first])[0]
    effective = 1 / (shares**2 / cohort.counts[first]).sum()
    if effective < cohort.effective_weights[first].sum() / 4:
        without = ""
        if component.problem.specification.entry_model:
            without = f", with {syntax.setting('entry_model', None)}"
        emit(
            DataWarning(
                "A few subjects who were unlikely to be event-free at entry carry the "
                f"standardisation: the {cohort.subject_counts.sum():,.0f} count as "
                f"{effective:,.0f}. The intervals do not allow for that. Set a later "
                f"origin{without}, or predict for chosen subjects instead.",
                see=Section.STANDARDISING,
            )
        )
    before = cohort.take(first).quantiles(selections[0].background, [0.1, 0.9])
    if cohort.lives is None and np.ptp(before) > 0.2:
        emit(
            DataWarning(
                "Standardising weights each subject by its chance of surviving other causes "
                "until entry, and only the background rate at exit is known. If the rates "
                "were much lower before entry, those who entered late at high rates weigh too "
                "much. "
                "Give a LifeTable, set a later origin, or predict for chosen subjects instead.",
                see=Section.STANDARDISING,
            )
        )
    if moving:
        _judge_unseen_past(selections, typical, shares, effective, moving)


def _judge_unseen_past(
    selections: list[Selection], typical: list, shares: np.ndarray, size: float, moving: list[str]
) -> None:
    """The weights take a late entrant's covariates to have held since the origin. Try the other
    extreme, that until entry they were those of the earliest entrants."""
    first, entries, logs = selections[0].cohort.histories[0], selections[0].entries, 0.0
    for selection, draws in zip(selections, typical, strict=True):
        problem = selection.problem
        frame = selection.cohort.covariates.iloc[first]
        early = frame[entries <= np.quantile(entries, 0.05)]
        frame = frame.assign(**{name: early[name].mode()[0] for name in moving if name in frame})
        selection.arrays = problem.encode(frame)
        curves = Curves(problem, draws, selection.arrays, len(first))
        logs = logs + curves.log_survival(np.array([problem.observations.last_event]))[0, :, 0]
    other = shares_of(selections, typical, selections[0].cohort.weights[first])[0]
    one, two = shares @ np.exp(logs), other @ np.exp(logs)
    if abs(one - two) > 2 * np.sqrt(one * (1 - one) / size):
        emit(
            DataWarning(
                f"Weighting for delayed entry assumes {listing(moving)} had not changed before "
                "entry. "
                f"If it had, the standardised risks are off by up to {abs(one - two):.2g}. "
                "Predictions for chosen subjects or paths need no such weights.",
                see=Section.STANDARDISING,
            )
        )
