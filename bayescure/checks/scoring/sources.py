"""The subjects who are scored and their risks, from a fit or from another model's predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayescure.checks.scoring import risks as predicted
from bayescure.checks.scoring.weighting import Outcomes
from bayescure.core.fits import Group
from bayescure.data import columns, life_table
from bayescure.data.cohort import Cohort, announce, read_cohort
from bayescure.data.concerns import curve_concerns
from bayescure.data.labels import Labels
from bayescure.data.observations import IN_WORDS, Kind
from bayescure.data.outcome import Outcome
from bayescure.errors import (
    DataError,
    IdentifiabilityWarning,
    ModelError,
    check_choice,
    listing,
    name_rows,
)
from bayescure.results import description
from bayescure.results.batches.batch import Batch, batch_of
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.population_checks import changing
from bayescure.results.kinds.fit import Fit


class Asked(NamedTuple):
    """The arguments of `accuracy` that say what is scored."""

    times: np.ndarray
    data: Any
    outcome: Outcome | None
    cause: str | None
    competing_events: Sequence[Any]
    given: float | None
    weights: str | None
    weight_type: str | None
    new_group: bool


@dataclass(frozen=True)
class Scored:
    outcomes: Outcomes
    risks: np.ndarray
    """Of shape (subjects, times)."""
    validation: str
    """One of "leave-one-out", "apparent", "external" and "supplied"."""
    start: float
    labels: Labels
    event: str
    notes: list[str]
    """Sentences for a caption."""


def _outcomes(cohorts: Sequence[Cohort], cause: int, times: np.ndarray) -> Outcomes:
    """From each cause's reading of the same rows."""
    if names := changing(cohorts[cause]):
        raise ModelError(
            f"A risk from the origin would need the later values of {listing(names)}, which change "
            "within a subject. Score from a fixed time instead: give as data= one row for each "
            "subject at risk then, with its covariates and its entry at that time."
        )
    whole = [cohort.by_subject() for cohort in cohorts]
    each = [cohort.observations for cohort in whole]
    for rows in each:
        if rows.has(Kind.WINDOW) and not rows.on_grid:
            raise DataError(
                "Scoring needs exact or rounded times, but the event is known only within an "
                f"interval in {name_rows(whole[0].covariates.index[rows.kind == Kind.WINDOW])}. "
                "Compare models with compare(), and check one with checks.predictive."
            )
    rows, events = each[cause], np.array([rows.event for rows in each])
    if (grid := rows.grid) is not None and not (is_edge := grid.is_edge(times)).all():
        raise ModelError(
            f"The times are rounded, so nobody's state at time {times[~is_edge][0]:g} is known. "
            f"Take the end of a unit, such as {grid.end_after(times[~is_edge])[0]:g}."
        )
    exits = np.where(events.any(axis=0), np.min([own.upper for own in each], axis=0), rows.lower)
    for time in times if rows.resolution else ():  # Round-off must not part a time from its unit.
        exits = np.where(np.isclose(exits, time, rtol=1e-9, atol=0), time, exits)
    is_competing = events.any(axis=0) & ~events[cause]
    weights, counted = whole[cause].weights, whole[cause].counted
    return Outcomes(
        rows.entry, exits, events[cause], is_competing, weights, counted, rows.resolution
    )


def _read(asked: Asked, outcomes: list[Outcome], **reading: Any) -> list[Cohort]:
    """``asked.data`` as each cause has it. The first's warnings stand for all."""
    read = [
        read_cohort(asked.data, outcome, competing_events=outcomes, **reading)
        for outcome in outcomes
    ]
    cohort, notes = read[0]
    # Whether the cure fraction is identified does not matter to a risk by a time.
    concerns = [
        n for n in curve_concerns(cohort, outcomes[0]) if not isinstance(n, IdentifiabilityWarning)
    ]
    announce([*notes, *concerns], asked.data)
    return [cohort for cohort, _ in read]


def _set_aside(cohort: Cohort) -> list[str]:
    counts = cohort.observations.set_aside.items()
    return [f"Set aside: {count:,} {IN_WORDS.get(why, why)}." for why, count in counts]


def _start(asked: Asked, origin: float) -> float:
    if asked.given is not None and asked.given < origin:
        raise ModelError(f"given={asked.given:g} is before the origin, {origin:g}. Leave it out.")
    start = origin if asked.given is None else asked.given
    if (asked.times <= start).any():
        raise ModelError(f"The risks start at time {start:g}, so every time must be after that.")
    return start


def _from_the_start(scored: Scored, is_landmark: bool) -> Scored:
    """Those who are event-free at the start; for a landmark, only those who have entered too."""
    outcomes = scored.outcomes
    kept = (outcomes.exit > scored.start) & ((outcomes.entry <= scored.start) | (not is_landmark))
    if not kept.any():
        raise ModelError(f"Nobody is at risk at time {scored.start:g}. Give another.")
    outcomes = replace(outcomes, entry=np.maximum(outcomes.entry, scored.start)).take(kept)
    return replace(scored, outcomes=outcomes, risks=scored.risks[kept])


def _supplied_risks(values: Any, rows: int, times: int) -> np.ndarray:
    try:
        risks = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"This takes a fit, or predicted risks as numbers; not {type(values).__name__}."
        ) from None
    risks = risks[:, None] if risks.ndim == 1 else risks
    if risks.shape != (rows, times):
        raise DataError(
            f"The risks have the shape {np.shape(values)}. They need a row for each of the data's "
            f"{rows:,} rows, in order, and a column for each of the {times} times."
        )
    if (bad := ~((risks >= 0) & (risks <= 1)).all(axis=1)).any():
        raise DataError(
            f"The risks are not probabilities in {name_rows(np.flatnonzero(bad))}. Give each "
            "subject's chance of the event by each time, which is 1 less its survival."
        )
    return risks


def _of_supplied(values: Any, asked: Asked) -> Scored:
    if asked.data is None or not isinstance(asked.outcome, Outcome):
        raise ModelError("This takes a fit; or another model's risks, with data= and outcome=.")
    if asked.cause is not None or asked.new_group:
        raise ModelError(
            "cause and new_group are for a fit. With risks of your own, the Outcome's event_value "
            "is their cause, and competing_events lists the codes of the others."
        )
    if asked.outcome.id is not None:
        raise ModelError(
            "With risks of your own, give one row a subject, and an Outcome without id."
        )
    frame, outcomes = columns.as_frame(asked.data), [asked.outcome]
    if len(asked.competing_events):
        outcomes.append(replace(asked.outcome, event_value=list(asked.competing_events)))
    risks = _supplied_risks(values, len(frame), len(asked.times))
    if hasattr(values, "iloc") and not values.index.equals(frame.index):
        raise DataError(
            "The risks and the data have different indexes. Align them, or give an array."
        )
    cohorts = _read(asked, outcomes, weights=asked.weights, weight_type=asked.weight_type)
    cohort, notes = cohorts[0], _set_aside(cohorts[0])
    if (np.sum([each.observations.event for each in cohorts], axis=0) > 1).any():
        raise ModelError("competing_events holds the Outcome's own event. List only the others.")
    codes = [
        c
        for c in cohort.observations.censored_by_code
        if all(c in each.observations.censored_by_code for each in cohorts)
    ]
    if len(codes) > 1:
        notes.append(f"Taken as censoring: {'; '.join(codes)}.")
    assert cohort.source is not None
    start = _start(asked, cohort.observations.origin)
    found = _outcomes(cohorts, 0, asked.times)
    return Scored(found, risks[cohort.source.rows], "supplied", start, Labels(), "the event", notes)


def _cause(batch: Batch, asked: Asked) -> int:
    if len(asked.competing_events):
        raise ModelError(
            "competing_events is for risks of your own. A fit's risk allows for them only if it is "
            "of CompetingRisks."
        )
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
    cohorts = _read(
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


def _risks(
    batch: Batch, asked: Asked, cohort: Cohort, question: predicted.Question, validation: str
) -> np.ndarray:
    """Over the imputations, or the averaged models."""
    subjects, each = cohort.first_rows(), []
    for number, component in enumerate(batch.components):
        draws = predicted.draws_of(component, len(subjects))
        size = len(draws[0]["baseline"])
        weights = np.broadcast_to(1 / size, (size, len(subjects)))
        if validation == "leave-one-out":
            weights = predicted.leave_one_out_weights(component, draws)
        if validation == "external":
            frame = cohort.covariates.iloc[subjects]
            arrays = [problem.encode(frame, asked.new_group) for problem in component.problems]
        else:
            arrays = [problem.arrays(subjects) for problem in component.problems]
        if asked.new_group:
            pairs = enumerate(zip(component.problems, draws, strict=True))
            draws = [p.terms.in_new_group(own, 100 * number + k) for k, (p, own) in pairs]
        each.append(predicted.mean_risks(component, draws, arrays, weights, question))
    shares = batch.record.weights if isinstance(batch.record, Group) else None
    return np.average(each, axis=0, weights=shares)


def _of_a_fit(batch: Batch, asked: Asked) -> Scored:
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
    if asked.data is not None:
        cohorts, validation = _other_cohorts(batch, asked), "external"
    else:
        # Imputations have seen each subject's outcome, and so have an average's weights.
        is_one_posterior = batch.has_draws and len(batch.components) == 1
        cohorts = _own_cohorts(batch, asked)
        validation = "leave-one-out" if is_one_posterior else "apparent"
    cohort, outcomes = cohorts[cause], _outcomes(cohorts, cause, asked.times)
    start = _start(
        asked, max(cohort.observations.origin, *(p.basis.origin for p in batch.problems))
    )
    risks = _risks(batch, asked, cohort, predicted.Question(asked.times, start, cause), validation)
    notes = _set_aside(cohort) if asked.data is not None else []
    if problem.life_table is not None and cohort.lives is not None:
        lives = cohort.lives[cohort.first_rows()]
        risks = 1 - (1 - risks) * life_table.survival_since(
            problem.life_table, lives, start, asked.times
        )
        notes.append("The risks are from all causes, with the life table's deaths.")
    notes.append(description.net_of_causes(batch).strip())
    labels = problem.specification.labels
    event = asked.cause or labels.event or "the event"
    return Scored(outcomes, risks, validation, start, labels, event, notes)


def scored(predictions: Any, asked: Asked) -> Scored:
    if isinstance(predictions, Fit):
        found = _of_a_fit(batch_of(predictions), asked)
        if not getattr(predictions, "converged", True):
            raise ModelError("This estimate did not converge, so it has no predictions to score.")
    else:
        found = _of_supplied(predictions, asked)
    return _from_the_start(found, is_landmark=asked.given is not None)
